"""The flow on a team's own infrastructure: a work pool."""

import shutil
from pathlib import Path

from calib_monitor.config import load_config
from tests.pipeline import policies
from tests.processes import command

DEPLOYMENTS = Path(__file__).parents[2] / "deployments"


def test_the_example_config_is_valid():
    assert list(load_config(DEPLOYMENTS / "calibwatch.yaml").monitors) == ["motor-frequency"]


def test_prefect_yaml_runs_on_a_process_worker(book, prefect_server, tmp_path):
    book.load(policies(range(2)))
    shutil.copy(DEPLOYMENTS / "prefect.yaml", tmp_path)
    for line in (
        "work-pool create calibwatch --type process",
        "deploy --all --prefect-file prefect.yaml",
        "deployment run calibwatch/all-monitors",
        "worker start --pool calibwatch --run-once",
    ):
        variables = {"PREFECT_API_URL": prefect_server, "CALIBWATCH_CONFIG": book.path}
        result = command("prefect", *line.split(), cwd=tmp_path, **variables)
        assert result.returncode == 0, result.stdout + result.stderr
    assert book.column("periods", "period") == ["2020-01", "2020-02"], result.stderr
