"""All that a release has offered is still there. `released.json` lists it, and entries are only ever added."""

import inspect
import json
from pathlib import Path

import pytest

import feederplan
from cases.parsing.keys import KEYS
from feederplan.cli.arguments import parser
from planning.data.schema import columns_of
from planning.study.study import TABLES

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text())


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_takes_the_same_arguments_with_the_same_defaults(name):
    parameters = inspect.signature(getattr(feederplan, name)).parameters.values()
    found = [f"{parameter.name} {parameter.kind.name} {parameter.default!r}" for parameter in parameters]
    assert [parameter for parameter in found if parameter in RELEASED["functions"][name]] == RELEASED["functions"][name]


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_takes_the_same_flags_with_the_same_defaults(name):
    command = parser()._subparsers._group_actions[0].choices[name]
    found = {(action.option_strings or [action.metavar])[-1]: repr(action.default) for action in command._actions}
    assert RELEASED["commands"][name].items() <= found.items()


def test_a_study_may_have_the_same_keys_and_columns():
    assert set(RELEASED["keys"]) <= set(KEYS)
    columns = {kind.TABLE: {column.name for column in columns_of(kind)} for kind in TABLES}
    for table, released in RELEASED["tables"].items():
        assert set(released) <= columns[table]


def test_a_run_has_the_same_attributes_files_and_columns():
    stored = Path(__file__).parents[1] / "hpc/stored/format-1-day-long/checkpoint.h5"
    Path("run").mkdir()
    Path("run", stored.name).write_bytes(stored.read_bytes())
    instances = {
        "Result": feederplan.resume("run"),
        "Study": feederplan.read_study("storage-2bus"),
        "InputError": feederplan.InputError("a fault"),
        "FeederplanError": feederplan.InputError("a fault"),
    }
    for name, attributes in RELEASED["classes"].items():
        assert isinstance(instances[name], getattr(feederplan, name))
        assert [attribute for attribute in attributes if not hasattr(instances[name], attribute)] == []
    for file, released in RELEASED["results"].items():
        header = Path("run", file).read_text().splitlines()[0].split(",")
        assert [column for column in header if column in released] == released
