"""A made-up value is named until it has been replaced."""

from pathlib import Path

import pandapower as pp
import pytest

import feederplan
from feederplan.cli.main import run
from planning.study.per_unit import in_per_unit
from planning.study.placeholders import placeholders_in_use
from tests.cases.importers.helpers import imported, one_line
from tests.cases.sampling.helpers import measurements

pytestmark = pytest.mark.filterwarnings("ignore")


def in_use(folder="study", **settings):
    return set(placeholders_in_use(in_per_unit(feederplan.read_study(folder, settings=settings))))


def test_what_is_replaced_drops_out():
    net = one_line()
    pp.create_sgen(net, 1, 2, type="PV")
    imported(net)
    at_first = in_use()
    assert len(at_first) == len(feederplan.read_study("study").tables["placeholders"])
    assert at_first - in_use(years=3) == {"a horizon of 10 years"}
    assert at_first - in_use(growth={"solar": 0.1}) == {"no growth of generation"}

    series = measurements(days=3).rename(columns={"sun": "solar"})
    series.iloc[0, series.columns.get_loc("price")] = 80  # by chance
    series.to_csv("series.csv")
    feederplan.scenarios("series.csv", "study", full_year=True, out="sampled")
    Path("sampled/trends.csv").write_text("year,all_loads\n5,2\n")
    assert at_first - in_use("sampled") == {"the made-up day", "the price of energy", "no growth of load"}

    Path("study/placeholders.csv").unlink()  # as an earlier release has left it
    assert in_use() == {"the made-up day"}


def test_the_operator_is_not_warned_of_a_missing_price(capsys):
    imported(one_line(), "--reinforce")
    measurements(days=3)[["demand"]].to_csv("series.csv")
    assert run(["scenarios", "series.csv", "--study", "study", "--full-year"]) == 0
    assert "price" not in capsys.readouterr().err
    assert "the made-up day" not in in_use()
