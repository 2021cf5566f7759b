"""The project's own rules, and its manual."""

import re
import runpy
import shlex
import subprocess
from pathlib import Path

import pytest

import feederplan
from feederplan.cli.arguments import parser
from feederplan.cli.flags import MEASURES, METHODS
from feederplan.tasks import METHODS as KNOWN_METHODS
from planning.study.epsilon_constraint import Measure
from tests.commands import run

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]


def test_the_column_reference_is_that_of_the_schema():
    script = runpy.run_path(str(ROOT / "docs/columns.py"))
    assert script["PAGE"].read_text() == script["page"](), "run: python docs/columns.py"


def test_the_manual_names_every_public_name_and_has_no_dead_link():
    page = (ROOT / "docs/python.md").read_text()
    assert [name for name in feederplan.__all__ if f"`{name}" not in page or not getattr(feederplan, name)] == []
    links = [page.parent / link for page in PAGES for link in re.findall(r"\]\((?!#)([^)#]+)", page.read_text())]
    assert [link for link in links if not link.exists()] == []


def test_each_command_has_an_example_that_parses():
    top = parser()
    for name, command in top._subparsers._group_actions[0].choices.items():
        assert top.parse_args(shlex.split(command.epilog)[2:]).command.name == name
    assert list(METHODS) == KNOWN_METHODS
    assert list(MEASURES) == list(Measure)


@pytest.mark.parametrize("page", ["README.md", "docs/tutorial.md", "docs/python.md", "docs/hosting.md"])
def test_the_examples_of_a_page_run(page):
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        if language == "python":
            exec(code, {})
        for line in code.splitlines() if language == "sh" else ():
            if line.startswith("feederplan "):
                done = run(*shlex.split(line, comments=True)[1:])
                assert done.returncode == (75 if "--max-iterations" in line else 0), done.stderr
            elif line.startswith("printf "):
                assert subprocess.run(line, shell=True).returncode == 0
