import json
import re
from pathlib import Path

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.pipeline import policies
from tests.stored import filling, write_config

RULES = Path(__file__).parents[3] / "deployments" / "prometheus-rules.yml"


def gauges(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {
        (sample.name, sample.labels["monitor"]): sample.value
        for family in families
        for sample in family.samples
    }


@pytest.mark.parametrize(
    ("path", "command"),
    [
        ("monitors", ["status"]),
        ("monitors/motor/history", ["history", "motor"]),
        ("alerts", ["alerts"]),
    ],
)
def test_lists_equal_what_the_commands_print(client, config, cli, path, command):
    printed = json.loads(cli(*command, "-c", config.path, "--json").stdout)
    assert len(printed) > 1
    assert client.get(f"/api/{path}").json() == printed


def test_overdue_shows_in_the_api_and_the_metrics(client):
    motor = client.get("/api/monitors/motor/status").json()
    assert (motor["overdue"], motor["due_at"]) == (True, "2025-03-04T06:00:00Z")
    found = gauges(client)
    assert (found["calibwatch_overdue", "motor"], found["calibwatch_overdue", "home"]) == (1, 0)


def test_links_lead_through_all_pages(tmp_path, client_for):
    config = write_config(tmp_path, {"é/?": {}})
    with filling(config, "é/?") as one:
        one.epoch([0, 1, 2, 3, 4])
    client, pages = client_for(config), []
    path = "/api/monitors/%C3%A9%2F%3F/history?limit=2&epoch=1"
    while path:
        response = client.get(path)
        assert response.headers["X-Total-Count"] == "5"
        pages.append([period["log_e"] for period in response.json()])
        path = response.links.get("next", {}).get("url")
    assert pages == [[0, 1], [2, 3], [4]]


def test_a_real_run_is_served_in_full(book, client_for):
    frame = policies(range(4))
    frame.loc[5, "years"] = -1
    book.configure(segments=["region"], audit={"splits": 10, "seed": 7}).load(frame).run(3)
    client = client_for(book.config)

    def get(part):
        return client.get(f"/api/monitors/motor/{part}").raise_for_status().json()

    assert [level["level"] for level in get("segments")] == ["north", "south"]
    assert [row["row_id"] for row in get("set-aside")] == ["0-5"]
    assert [run["periods"] for run in get("runs")] == [3]
    assert [epoch["settings"]["family"] for epoch in get("epochs")] == ["poisson"]
    (summary,) = get("audits")
    audit = get(f"audits/{summary['period']}")
    assert (audit["seed"], audit["rows"]) == (7, 1199)
    assert [point["prediction"] for point in audit["band"]] == book.column("bands", "prediction")


def test_alerts_are_changed_through_the_api(client):
    alert = client.post("/api/alerts/1/acknowledge", json={"note": "Seen", "by": "kim"}).json()
    assert (alert["state"], alert["changes"][-1]["note"]) == ("acknowledged", "Seen")
    assert client.post("/api/alerts/1/resolve").json()["state"] == "resolved"
    assert client.get("/api/alerts?state=unresolved").json() == []


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("monitors/nobody/history", 404),
        ("monitors/fleet/audits/2020", 404),
        ("monitors?limit=0", 422),
        (f"alerts?offset={10**30}", 422),
        ("alerts?state=shut", 422),
    ],
)
def test_errors_are_json(client, path, status):
    response = client.get(f"/api/{path}")
    assert response.status_code == status
    assert response.json()["detail"]


@pytest.mark.parametrize(
    "path", ["alerts?monitor=&kind=&state=", "monitors/motor/history?epoch=&limit="]
)
def test_a_blank_parameter_is_one_not_given(client, path):
    assert client.get(f"/api/{path}").json() == client.get(f"/api/{path.split('?')[0]}").json()


@pytest.mark.parametrize(
    ("body", "cure"),
    [
        ('{"notes": "Seen"}', "did you mean 'note'?"),
        (r'{"note": "\ud800"}', "broken character"),
        (r'{"by": "\ud800"}', "broken character"),
        (r'{"\ud800": ""}', "broken character"),
        ("{", "not valid JSON"),
    ],
)
def test_a_wrong_body_changes_nothing(client, body, cure):
    headers = {"Content-Type": "application/json"}
    response = client.post("/api/alerts/1/resolve", content=body, headers=headers)
    assert response.is_client_error
    assert cure in response.json()["detail"]
    assert client.post("/alerts/1/resolve", data={"notes": "Seen"}).status_code == 422
    assert client.get("/api/decisions").json() == []


def test_the_openapi_document_types_every_answer(client):
    document = client.get("/openapi.json").json()
    assert {"/api/monitors", "/api/monitors/{name}/history", "/api/alerts"} < set(document["paths"])
    for operations in document["paths"].values():
        for operation in operations.values():
            assert "#/components/schemas/" in json.dumps(operation["responses"]["200"])
    assert "log_e" in document["components"]["schemas"]["StoredPeriod"]["required"]


def test_the_metrics_give_each_monitor(client):
    found = gauges(client)
    assert [found["calibwatch_log_e", name] for name in ("motor", "home", "fleet")] == [4, -0.1, 0]
    for name in ("drift", "alerts", "alerts_undelivered"):
        assert found[f"calibwatch_{name}", "motor"] == 1
    assert ("calibwatch_last_run_timestamp_seconds", "fleet") not in found


def test_a_name_stays_one_label(tmp_path, client_for):
    name = 'a"} 1 \\n {b="'
    assert {key[1] for key in gauges(client_for(write_config(tmp_path, {name: {}})))} == {name}


def test_the_example_rules_use_metrics_that_exist(client):
    (group,) = yaml.safe_load(RULES.read_text())["groups"]
    used = {name for rule in group["rules"] for name in re.findall(r"calibwatch_\w+", rule["expr"])}
    assert "calibwatch_drift" in used
    assert used <= {name for name, _ in gauges(client)}
