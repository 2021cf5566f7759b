"""A study that is written reads back unchanged."""

import csv
from pathlib import Path

import pytest

import feederplan
from cases.writer import study_files
from tests.commands import saved
from tests.studies import tiny

NAMES = ["007", "7", "NA", "Überlandwerk Süd", "=1+1", "'=x", "-3", "a,b", 'say "hi"', "a;b", "<b>", "none"]


def test_names_are_text_and_come_back_unchanged():
    loads = [{"load": name, "bus": "b", "p_mw": 0.1} for name in NAMES]
    folder = saved(tiny(loads=loads))
    assert sorted(load.name for load in feederplan.read_study(folder).tables["loads"]) == sorted(NAMES)
    assert not any(row[0].startswith(("=", "-")) for row in csv.reader((folder / "loads.csv").read_text().splitlines()))


@pytest.mark.parametrize("name", feederplan.list_cases())
def test_a_copy_of_a_bundled_case_is_that_case_with_its_credits(name):
    feederplan.new("copy", name)
    assert study_files(feederplan.read_study("copy")) == study_files(feederplan.read_study(name))
    assert "Sources" in Path("copy/SOURCES.md").read_text()
    with pytest.raises(feederplan.InputError, match="there already"):
        feederplan.new("copy", name)
