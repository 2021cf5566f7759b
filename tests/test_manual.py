"""The manual says what is so: its commands run, and print what it shows. `make docs` checks the links within it."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import feederplan
from feederplan.cli.arguments import COMMANDS, parser
from feederplan.cli.flags import MEASURES, METHODS
from feederplan.cli.main import run
from feederplan.tasks import METHODS as KNOWN_METHODS
from planning.study.epsilon_constraint import Measure
from tests import commands

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
BLOCK = re.compile(r'```(?P<language>\w+)(?: title="(?P<file>[^"]+)")?\n(?P<text>.*?)```', re.DOTALL)
PAGES_WITH_EXAMPLES = [ROOT / "README.md", DOCS / "start/tutorial.md", *sorted((DOCS / "guides").glob("*.md"))]


def save_the_files_of_the_guides():
    """A guide may build on the files of another."""
    for page in PAGES_WITH_EXAMPLES:
        for block in BLOCK.finditer(page.read_text()):
            if block["file"]:
                Path(block["file"]).parent.mkdir(exist_ok=True)
                Path(block["file"]).write_text(block["text"])


def run_commands(text):
    for line in text.splitlines():
        if line.startswith("feederplan "):
            arguments = shlex.split(line, comments=True)[1:]
            code = commands.run(*arguments).returncode if "--ranks" in arguments else run(arguments)
            assert code == (75 if "--max-iterations" in arguments else 0), line


def without_figures(text):
    """Figures may move within the gap, so only the words are compared."""
    return " ".join(re.sub(r"(?<!\S)[-+]?\d[\d,.e+-]*", "#", text).split())


@pytest.mark.long
@pytest.mark.parametrize("page", PAGES_WITH_EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_of_a_page_run_and_print_what_it_shows(page, capsys):
    save_the_files_of_the_guides()
    variables = {}
    previous_language = None
    for block in BLOCK.finditer(page.read_text()):
        if block["language"] == "python":
            exec(block["text"], variables)
        elif block["language"] == "sh":
            run_commands(block["text"])
        elif block["language"] == "text" and previous_language == "sh":
            printed = without_figures("\n".join(capsys.readouterr()))
            for line in block["text"].splitlines():
                assert without_figures(line.removesuffix("...")) in printed
        previous_language = block["language"]


def test_the_column_reference_is_that_of_the_schema():
    script = runpy.run_path(str(DOCS / "columns.py"))
    assert script["PAGE"].read_text() == script["page"](), "run: python docs/columns.py"


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: feederplan\.(\w+)", (DOCS / "reference/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == feederplan.__all__


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md"])
def test_a_page_outside_the_manual_has_no_dead_link(page):
    links = re.findall(r"\]\(([^)#]+)", (ROOT / page).read_text())
    assert [link for link in links if not (ROOT / link).exists()] == []


def test_the_architecture_names_only_files_that_exist():
    paths = re.findall(r"`(\w+/[\w/.]*)`", (DOCS / "methods/architecture.md").read_text())
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.name)
def test_a_command_has_an_example_that_parses(command):
    assert parser().parse_args([command.name, *shlex.split(command.example)]).command == command


def test_the_flags_offer_every_method_and_measure():
    assert list(METHODS) == KNOWN_METHODS
    assert list(MEASURES) == list(Measure)
