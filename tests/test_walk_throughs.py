"""The walk-throughs print what they show."""

import pytest

from tests.walk_throughs import PAGES, follow


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_it_prints_what_it_shows(page, cli, prefect_server, tmp_path, monkeypatch):
    def run(words):
        result = cli(*words)
        return result.exit_code, result.stdout, result.stderr

    monkeypatch.chdir(tmp_path)
    follow(page, tmp_path, run)
