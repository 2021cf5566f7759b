"""The public functions give what their commands give."""

import inspect
import json
import logging
from pathlib import Path

import numpy as np
import pandapower
import pandapower.networks
import pandas
import pytest

import feederplan
from feederplan.cli.main import run
from tests.commands import saved
from tests.studies import tiny

PV = {"generator": "pv", "bus": "b", "unit_mw": 0.2, "max_units": 4, "capex_per_unit": 2e5, "lifetime_years": 1}


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_hosting():
    study = saved(tiny(branches={"r_ohm": 2}, substations={"max_export_mw": 9}))
    assert run(["hosting", str(study), "--buses", "b", "--power-factor", "0.9", "--out", "survey"]) == 0
    found = feederplan.hosting(study, buses="b", power_factor=np.float64(0.9))
    assert found == json.loads(Path("survey/hosting.json").read_text())
    assert sorted(path.name for path in Path().iterdir()) == ["study", "survey"]


def test_tradeoff():
    study = saved(tiny(generators=PV))
    assert run(["tradeoff", str(study), "--against", "renewable-share", "--points", "3", "--out", "curve"]) == 0
    found = feederplan.tradeoff(study, "renewable-share", points=np.int64(3))
    assert found == json.loads(Path("curve/tradeoff.json").read_text())
    assert [point["reached"] for point in found["points"]] == pytest.approx([0, 0.4, 0.8])


def test_import_network_and_scenarios():
    pandapower.to_json(pandapower.networks.case33bw(), "grid.json")
    times = pandas.date_range("2030-01-01", periods=8760, freq="h")
    sun = np.maximum(0, np.sin((times.hour - 6) * np.pi / 12))
    demand = 0.5 + 0.3 * np.cos(times.dayofyear * 2 * np.pi / 365)
    pandas.DataFrame({"time": times, "demand": demand, "solar": sun}).to_csv("year.csv", index=False)
    assert run(["import", "grid.json", "--out", "by-command", "--pv", "17,32"]) == 0
    assert run(["scenarios", "year.csv", "--study", "by-command", "--days", "4"]) == 0

    study = feederplan.import_network("grid.json", "by-python", pv=[17, 32])
    assert study.size.startswith("33 buses, 2 sites")
    with pytest.warns(UserWarning, match='no column "price"'):
        errors = feederplan.scenarios("year.csv", "by-python", days=4)
    assert abs(errors["demand"]["energy"]) < 0.01
    assert files_in("by-python") == files_in("by-command")


@pytest.mark.parametrize("ranks", [1, 2])
def test_progress_goes_to_the_logger(ranks, caplog, capfd):
    with caplog.at_level(logging.INFO, logger="feederplan"):
        feederplan.solve(tiny({"name": "100 %s"}), ranks=ranks)
    assert caplog.messages[0].startswith("100 %s: 2 buses")
    assert any("438,000" in message for message in caplog.messages)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("call", "fault"),
    [
        (lambda: feederplan.hosting(tiny(), power_factor=95), "power_factor: 95 is not a number from 0.1 to 1."),
        (lambda: feederplan.hosting(tiny(), buses=["x"], out="out"), 'the study has no bus "x"'),
        (lambda: feederplan.tradeoff(tiny(), "emission"), 'Did you mean "emissions"?'),
        (lambda: feederplan.tradeoff(tiny(), "emissions", points=2.5), "points: 2.5 is not a whole number"),
        (lambda: feederplan.worth(tiny(), out="out"), "has one future"),
        (lambda: feederplan.scenarios("year.csv", tiny()), "exactly one of days, blocks and full_year"),
        (lambda: feederplan.scenarios("year.csv", tiny(), days=3), "a study in memory has no folder"),
        (lambda: feederplan.import_network("grid.xml", "out"), "this kind of file is not read"),
    ],
)
def test_a_bad_argument_is_named_and_nothing_is_written(call, fault):
    with pytest.raises(feederplan.InputError) as raised:
        call()
    assert fault in str(raised.value)
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize("name", [name for name in feederplan.__all__ if name.islower()])
def test_a_public_function_explains_each_of_its_arguments(name):
    function = getattr(feederplan, name)
    assert [one for one in inspect.signature(function).parameters if f"{one}: " not in function.__doc__] == []
