"""The manual's Python examples run, its configs load, its commands parse and its links hold."""

import doctest
import re
import shlex
from operator import attrgetter
from pathlib import Path

import pytest
from typer.main import get_command

import calib_core
from calib_app.cli import app
from calib_monitor import config as sections
from calib_monitor.config import load_config

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    """Each fenced block of a language, as a test's parameter."""
    return [
        pytest.param(match[1], id=f"{page.name}-{number}")
        for page in PAGES
        for number, match in enumerate(
            re.finditer(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
        )
    ]


@pytest.mark.parametrize("page", [page for page in PAGES if ">>>" in page.read_text()], ids=str)
def test_python_examples_print_what_they_show(page):
    text = re.sub(r"^```.*$", "", page.read_text(), flags=re.MULTILINE)
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted
    assert not result.failed


@pytest.mark.parametrize("text", blocks("yaml"))
def test_configs_load(text, tmp_path):
    (tmp_path / "calibwatch.yaml").write_text(text)
    assert load_config(tmp_path / "calibwatch.yaml").monitors


@pytest.mark.parametrize("text", blocks("sh"))
def test_commands_exist_with_their_options(text):
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:2] == ["python", "-m"]:
            assert (ROOT / f"{words[2].replace('.', '/')}.py").exists()
        if words[:1] != ["calibwatch"]:
            continue
        found = get_command(app).commands[words[1]]
        found = getattr(found, "commands", {}).get("".join(words[2:3]), found)
        known = {option for parameter in found.params for option in parameter.opts}
        assert {word for word in words if word.startswith("-")} <= known, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_hold(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_command_and_function_is_explained():
    reference, library = ((ROOT / "docs" / f"{x}.md").read_text() for x in ("reference", "library"))
    rows = " ".join(line.split(" | ")[0] for line in reference.splitlines() if line[:1] == "|")
    assert set(get_command(app).commands) - set(re.findall(r"`(\w+)", rows)) == set()
    functions = {name for name in calib_core.__all__ if name.islower()}
    assert functions - set(re.findall(r"(?:`|cc\.)(\w+)", library)) == set()


def test_every_key_is_shown_as_code_and_the_listed_defaults_are_the_real_ones():
    manual = "\n".join(page.read_text() for page in PAGES)
    code = set(re.findall(r"\w+", " ".join(re.findall(r"```.*?```|`[^`\n]+`", manual, re.DOTALL))))
    models = [getattr(sections, name) for name in sections.__all__ if name != "FileMonitor"]
    fields = [item for model in models for item in getattr(model, "model_fields", {}).items()]
    assert {field.alias or name for name, field in fields} - code == set()
    listed = re.findall(
        r"(?m)^\| `([\w.]+)`(?: •)? \| `?([\d.]+|\w+(?=`)|\d+ \w+(?=`))`? \|", manual
    )
    usual = sections.Monitor.model_construct(family="poisson")
    places = [usual.null, usual, sections.EarlyConfig()]
    checked = 0
    for key, shown in listed:
        if place := next((one for one in places if hasattr(one, key.partition(".")[0])), None):
            default = str(attrgetter(key)(place)).replace("0 days", "0").removesuffix(".0")
            assert default == shown, key
            checked += 1
    assert checked >= 10
