import pytest
from typer.main import get_command

from calib_app.cli import app
from calib_app.commands import status
from tests.pipeline import policies
from tests.processes import command

#: Prints the heavy libraries that a piece of code has loaded.
LOADED = """
import atexit, os, sys
heavy = {"scipy.stats", "prefect", "great_expectations"} | set(os.environ.get("HEAVY", "").split())
atexit.register(lambda: print("loaded:", *sorted(heavy & set(sys.modules))))
"""
NUMERICS = "pandas pyarrow numba scipy.special scipy.optimize plotly apprise alembic"
MAIN = "from calib_app.cli import main; main()"


def all_commands(group=None, path=()):
    group = group or get_command(app)
    yield path
    for name, child in getattr(group, "commands", {}).items():
        yield from all_commands(child, (*path, name))


@pytest.mark.parametrize("path", list(all_commands()), ids=" ".join)
def test_every_help_has_an_example(cli, path):
    result = cli(*path, "--help")
    assert result.exit_code == 0
    assert " ".join(("Example: calibwatch", *path)) in " ".join(result.stdout.split())


@pytest.mark.parametrize("code", ["import calib_core", MAIN])
def test_the_library_and_the_help_load_nothing_heavy(code):
    result = command("python", "-c", LOADED + code, "--help", HEAVY=f"{NUMERICS} sqlalchemy")
    assert result.stdout.splitlines()[-1] == "loaded:"


@pytest.mark.parametrize("flags", [[], ["--json"]])
def test_status_loads_nothing_heavy(book, flags):
    book.load(policies(range(3), factor=2))
    book.configure(segments=["region"], features=["region"]).run(3)
    arguments = ("status", "-c", book.path, *flags)
    result = command("python", "-c", LOADED + MAIN, *arguments, HEAVY=NUMERICS)
    assert "drift" in result.stdout.lower()
    assert result.stdout.splitlines()[-1] == "loaded:"


def test_check_of_clean_rows_loads_nothing_heavy_and_prints_any_label(tmp_path):
    rows = policies([0], factor=2).rename(columns={"frequency": "prediction", "claims": "outcome"})
    rows.assign(region="Rhône").to_csv(tmp_path / "rows.csv")
    arguments = ("check", "rows.csv", "--family", "poisson", "--segment", "region")
    result = command(
        "python", "-c", LOADED + MAIN, *arguments, cwd=tmp_path, PYTHONIOENCODING="ascii"
    )
    assert result.stdout.splitlines()[-1] == "loaded:"
    assert (result.returncode, r"Rh\xf4ne" in result.stdout) == (3, True)


def test_an_unexpected_error_is_one_line_without_its_secret(cli, book, monkeypatch):
    def fail(*_):
        raise KeyError("postgresql://user:hunter2@host")

    monkeypatch.setattr(status, "show_status", fail)
    result = cli("status", "-c", book.path)
    assert result.exit_code == 1
    (line,) = result.stderr.splitlines()
    assert line.startswith("Error: unexpected KeyError in test_cli.py")
    traced = cli("status", "-c", book.path, env={"CALIBWATCH_TRACEBACK": "1"})
    assert "Traceback" in traced.stderr
    assert "hunter2" not in result.stderr + traced.stderr
