"""Who is there, and edits of that under a running dashboard."""

import pytest

from calib_app.dashboard import create_app
from calib_monitor.errors import ConfigError
from tests.app.dashboard.test_pages import words
from tests.stored import write_config

TEAM = {
    "token": "shared",
    "proxy": {"token": "proof", "user_header": "X-User"},
    "users": {
        "kim": {"token": "kims", "role": "owner"},
        "lee": {"token": "lees"},
        "max": {"role": "owner"},
    },
}
PROOF = {"X-Calibwatch-Proxy-Token": "proof"}


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def edit(config, **settings):
    return write_config(config.folder, {"motor": {}}, dashboard=settings)


@pytest.fixture
def team(config, client_for):
    return client_for(edit(config, **TEAM))


@pytest.mark.parametrize(
    ("asking", "name"),
    [
        ({"headers": bearer("kims")}, "kim"),
        ({"auth": ("max", "kims")}, "kim"),
        ({"headers": PROOF | {"X-User": "max"}}, "max"),
        ({"headers": PROOF | bearer("kims")}, "kim"),
        ({"headers": {"X-User": "max"} | bearer("kims")}, "kim"),
        ({"auth": ("kim", "shared")}, "kim (shared token)"),
    ],
)
def test_an_owners_action_is_recorded_under_the_proven_name(team, asking, name):
    alert = team.post("/api/alerts/1/resolve", **asking).json()
    assert alert["changes"][-1]["changed_by"] == name


@pytest.mark.parametrize("headers", [bearer("lees"), PROOF | {"X-User": "anyone"}])
def test_viewers_read_and_are_offered_and_allowed_no_action(team, headers):
    team.headers.update(headers)
    for path in ("/alerts", "/monitors/motor"):
        page = team.get(path).raise_for_status().text
        assert 'method="post"' not in page
        assert "/decide/" not in page
    for path in ("/api/alerts/1/resolve", "/alerts/2/reopen", "/decide/reset/motor"):
        assert "a viewer" in words(team.post(path), 403)
    assert team.get("/decide/reset/motor").status_code == 403
    assert team.get("/api/decisions").json() == []


@pytest.mark.parametrize(
    "headers",
    [
        {"X-User": "max"},
        {"X-User": "max", "X-Calibwatch-Proxy-Token": "kims"},
        PROOF,
        bearer("proof"),
    ],
)
def test_a_name_needs_the_proxys_proof_and_the_proof_a_name(team, headers):
    assert team.get("/", headers=headers).status_code == 401


def test_a_proxy_that_adds_to_the_browsers_header_is_refused(team):
    headers = [*PROOF.items(), ("X-User", "max"), ("X-User", "lee")]
    assert "one name" in words(team.get("/", headers=headers), 400)


def test_a_proven_name_cannot_be_changed(team):
    team.headers.update(bearer("kims"))
    assert 'name="by"' not in team.get("/alerts").text
    assert "signed in as kim" in words(team.post("/api/alerts/1/resolve", json={"by": "max"}), 400)


@pytest.mark.parametrize(
    ("settings", "cure"),
    [
        ({"users": {"kim": {"role": "owner"}}}, "needs a token"),
        ({"users": {"kim": {"token": "a", "role": "admin"}}}, "owner"),
        ({"token": "a", "users": {"kim": {"token": "a"}}}, "give each its own"),
        ({"proxy": {"user_header": "X-User"}}, "token"),
        ({"proxy": {"token": "${UNSET_PROOF}"}}, "UNSET_PROOF"),
    ],
)
def test_settings_that_cannot_work_are_refused(config, settings, cure):
    with pytest.raises(ConfigError, match=cure):
        create_app(edit(config, **settings))


def test_tokens_take_effect_and_are_withdrawn_without_a_restart(client, config):
    edit(config, **TEAM)
    assert client.get("/").status_code == 401
    assert client.get("/", headers=bearer("lees")).status_code == 200
    edit(config, token="shared", port=9)
    assert client.get("/", headers=bearer("lees")).status_code == 401
    assert "Restart the dashboard" in words(client.get("/", headers=bearer("shared")))


def test_an_edit_of_who_may_come_in_that_cannot_be_followed_shuts_the_door(config, client_for):
    client = client_for(edit(config, token="shared"), host="0.0.0.0")
    edit(config)
    assert "needs a token" in words(client.get("/"), 503)
    edit(config, token="${UNSET_TOKEN}")
    assert "UNSET_TOKEN" in words(client.get("/", headers=bearer("shared")), 503)
    assert client.get("/healthz").status_code == 503
    edit(config, token="shared")
    assert client.get("/", headers=bearer("shared")).status_code == 200
