"""Following a walk-through of the manual from top to bottom."""

import doctest
import re
import shlex
from pathlib import Path

PAGES = sorted((Path(__file__).parents[1] / "docs").glob("walk-through-*.md"))


def steps(page):
    """Each config, and each command with the output that is shown for it."""
    for language, block in re.findall(r"(?ms)^```(yaml|console)\n(.*?)^```", page.read_text()):
        if language == "yaml":
            yield None, block
        for step in re.split(r"(?m)^\$ calibwatch ", block)[1:]:
            command, _, shown = step.partition("\n")
            yield shlex.split(command), shown


def follow(page, folder, run):
    """`run` takes a command's words, and gives its exit status, its output and its errors."""
    loose = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for command, text in steps(page):
        if command is None:
            (folder / "calibwatch.yaml").write_text(text)
            continue
        status, output, errors = run(command)
        assert status in (0, 3), output + errors
        assert doctest.OutputChecker().check_output(text, output, loose), output
