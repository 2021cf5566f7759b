"""An imported study runs as it is, with the candidates and the switches that were asked for."""

import json
import re
from pathlib import Path

import pandapower as pp
import pandapower.networks as examples
import pytest

import feederplan
from feederplan.cli.main import run
from tests.cases.importers.helpers import MATPOWER, imported

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("name", ["4_dist", "18", "70da", "141"])
def test_an_import_runs_as_it_is(name):
    imported(MATPOWER / f"case{name}.m")
    assert feederplan.solve("study").status == "converged"


def test_new_transformers_add_to_the_one_that_is_there():
    assert imported(examples.simple_four_bus_system(), "--transformers", "bus2") == 0
    study = feederplan.read_study("study")
    assert [(s.existing_mva, s.unit_mva) for s in study.candidates] == [(0.25, 0.25)]


def test_a_mesh_is_refused_with_a_loop(capsys):
    net = examples.case33bw()
    net.line.loc[33, "in_service"] = True
    assert (imported(net), Path("study").exists()) == (2, False)
    _, _, loop = capsys.readouterr().err.partition("branches")
    lines = [int(number) for number in re.findall(r'"line(\d+)"', loop)]
    assert sorted(lines) == [*range(8, 14), 33]


def test_no_code_is_run(capsys):
    content = json.loads(pp.to_json(examples.case33bw()))
    content["_object"]["extra"] = {"_module": "os", "_class": "mkdir", "_object": "ran"}
    Path("net.json").write_text(json.dumps(content))
    Path("case.m").write_text((MATPOWER / "case33bw.m").read_text() + "mkdir('ran');\n")
    assert (imported(Path("case.m")), imported(Path("net.json")), Path("ran").exists()) == (2, 0, False)
    assert "mkdir is not a known number" in capsys.readouterr().err


@pytest.mark.parametrize(("flags", "switchable"), [([], 5), (["--switches"], 37)])
def test_open_branches_are_kept_as_options(flags, switchable):
    pp.to_json(examples.case33bw(), "net.json")
    assert run(["import", "net.json", "--out", "study", *flags]) == 0
    topology = feederplan.read_study("study").topology
    assert (len(topology.switches), bool(topology.options)) == (switchable, bool(flags))
