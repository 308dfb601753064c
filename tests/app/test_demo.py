import json

import pandas as pd
import pytest

from calib_app.demo import write_demo
from calib_core.errors import InputError


def test_the_demo_shows_its_cases_and_can_be_run_twice(cli, tmp_path, prefect_server):
    config = tmp_path / "calibwatch.yaml"
    for _ in range(2):
        result = cli("demo", "--folder", tmp_path)
        assert result.exit_code == 0, result.output
        assert "simulated" in result.stdout
        alerts = json.loads(cli("alerts", "-c", config, "--json").stdout)
        kinds = [(alert["monitor"], alert["kind"]) for alert in alerts]
        assert kinds.count(("motor-frequency", "drift")) == 1
        assert [kind for name, kind in kinds if name == "car-frequency"] == ["pocket"]
        assert sorted({pair for pair in kinds if "frequency" not in pair[0]}) == [
            ("card-default/business", "audit"),
            ("card-default/business", "drift"),
            ("home-severity", "quality"),
        ]
    cards = json.loads(cli("status", "card-default", "-c", config, "--json").stdout)
    assert [[(x["version"], x["state"]) for x in one["versions"]] for one in cards] == [
        [("v2", "no_evidence"), ("v1", "drift")],
        [("v2", "no_evidence"), ("v1", "no_evidence")],
    ]
    assert "red" not in [one["light"] for one in cards]
    vans = {alert["kind"]: alert["period"] for alert in alerts if "van" in alert["monitor"]}
    warned, closed = (pd.Period(vans[kind]) for kind in ("early", "drift"))
    assert (closed + 15 - warned).n >= 6
    [lgd] = json.loads(cli("status", "loan-lgd", "-c", config, "--json").stdout)
    assert (lgd["periods"], lgd["early"]["periods"]) == (24, 24)
    lengths = {
        name: len(json.loads(cli("history", name, "-c", config, "--json").stdout))
        for name in ("motor-frequency", "loan-default", "home-severity")
    }
    assert lengths == {"motor-frequency": 36, "loan-default": 36, "home-severity": 33}


def test_an_adapted_config_is_kept(tmp_path):
    write_demo(tmp_path).write_text("# mine")
    write_demo(tmp_path)
    assert [path.read_text() for path in tmp_path.glob("calibwatch.*.yaml")] == ["# mine"]


def test_it_never_replaces_a_real_store(tmp_path):
    (tmp_path / "calibwatch.db").write_text("evidence")
    with pytest.raises(InputError, match="not the demo's"):
        write_demo(tmp_path)
    assert (tmp_path / "calibwatch.db").read_text() == "evidence"
