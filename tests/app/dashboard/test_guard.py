"""Requests here never leave the process, and nothing listens beyond loopback."""

import socket

import pytest

from calib_app.dashboard import create_app, serve
from calib_monitor.errors import ConfigError, OperationalError
from tests.stored import write_config

TOKEN = "a-long-random-tökén"
PATHS = ["/", "/alerts", "/monitors/motor", "/reports/motor", "/api/monitors", "/metrics"]
PATHS += ["/openapi.json", "/static/base.css"]


@pytest.fixture
def shared(config, client_for, monkeypatch):
    """The dashboard as a team would run it, behind a proxy."""
    monkeypatch.setenv("DASHBOARD_TOKEN", TOKEN)
    settings = {
        "token": "${DASHBOARD_TOKEN}",
        "public_url": "https://risk.test/watch/",
        "allowed_hosts": ["Calibwatch"],
    }
    config = write_config(config.folder, {"motor": {}}, dashboard=settings)
    return client_for(config, host="0.0.0.0")


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "192.0.2.1", "risk.test"])
def test_listening_beyond_loopback_needs_a_token(config, host):
    with pytest.raises(ConfigError, match="needs a token"):
        create_app(config, host=host)


def test_a_blank_token_guards_nothing_and_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("DASHBOARD_TOKEN", " ")
    with pytest.raises(ConfigError, match="needs a token"):
        create_app(write_config(tmp_path, {"m": {}}, dashboard={"token": "${DASHBOARD_TOKEN}"}))


@pytest.mark.parametrize("path", PATHS)
def test_the_token_guards_every_path(shared, path):
    for offered in ("", "Bearer wrong", "Basic !!", "Basic /w=="):
        response = shared.get(path, headers={"Authorization": offered})
        assert response.status_code == 401
        assert "motor" not in response.text
    response = shared.get(path, auth=("kim", TOKEN))
    assert response.status_code == 200
    assert TOKEN not in response.text


def test_programs_send_the_token_as_a_bearer_even_on_loopback(tmp_path, client_for):
    client = client_for(write_config(tmp_path, {"m": {}}, dashboard={"token": "sesame"}))
    assert client.get("/metrics").status_code == 401
    assert client.get("/metrics", headers={"Authorization": "Bearer sesame"}).status_code == 200


def test_only_the_health_check_is_open(shared):
    assert shared.get("/healthz").json() == {"status": "ok"}
    assert shared.get("/monitors/motor/healthz").status_code == 401
    assert shared.post("/api/alerts/1/resolve").status_code == 401


def test_behind_a_proxy_links_keep_its_path_and_actions_the_readers_name(shared):
    shared.auth = ("kim", TOKEN)
    for path in ("/", "/watch/"):
        assert 'href="/watch/monitors/motor"' in shared.get(path).text
    response = shared.post("/api/alerts/1/resolve", headers={"Origin": "https://risk.test"})
    assert response.json()["changes"][-1]["changed_by"] == "kim"


@pytest.mark.parametrize(
    ("host", "private", "exposed"),
    [
        ("localhost:8050", 200, 200),
        ("[::1]:8050", 200, 200),
        ("192.0.2.1:8050", 400, 200),
        ("risk.test", 400, 200),
        ("calibwatch:8050", 400, 200),
        ("other.test", 400, 400),
        ("127.0.0.1.other.test", 400, 400),
        ("", 400, 400),
    ],
)
def test_unexpected_host_headers_are_refused(shared, client_for, tmp_path, host, private, exposed):
    (folder := tmp_path / "private").mkdir()
    client = client_for(write_config(folder, {"motor": {}}))
    assert client.get("/healthz", headers={"Host": host}).status_code == private
    assert shared.get("/healthz", headers={"Host": host}).status_code == exposed


@pytest.mark.parametrize("path", ["/alerts/1/resolve", "/api/alerts/1/resolve"])
@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.test"},
        {"Origin": "http://127.0.0.1:9999"},
        {"Origin": "null"},
        {"Referer": "https://other.test/http://127.0.0.1/"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_actions_refuse_other_sites(client, path, headers):
    assert client.post(path, headers=headers).status_code == 403
    assert client.get("/api/alerts").json()[0]["state"] == "open"


def test_oversized_notes_change_nothing(client):
    assert client.post("/alerts/1/resolve", data={"note": "x" * 3000}).status_code == 400
    assert client.post("/alerts/1/resolve", data={"note": "x" * 100_000}).status_code == 413
    assert client.get("/api/alerts").json()[0]["state"] == "open"


def test_pages_forbid_frames_and_other_hosts(client):
    policy = client.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert "frame-ancestors 'none'" in policy


def test_a_taken_port_is_named(config):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(OperationalError, match=f"port {port} is taken"):
            serve(config, port=port)
