"""Peak days and worst cases, on four days whose extremes can be seen by eye."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import feederplan
from tests.commands import saved
from tests.studies import tiny

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(autouse=True)
def four_days():
    """Homes peak on day 1, and the works on day 2. The sun is highest on day 3, and demand is lowest on day 4."""
    series = pd.DataFrame(
        {"homes": [0.9, 0.3, 0.5, 0.1], "works": [0.2, 1.0, 0.5, 0.2], "sun": [0.1, 0.2, 0.6, 0.3]},
        pd.date_range("2030-01-01", periods=4, name="time"),
    )
    series.reindex(pd.date_range("2030-01-01", periods=96, freq="h", name="time"), method="ffill").to_csv("s.csv")
    loads = [{"load": name, "bus": "b", "p_mw": 1, "profile": name} for name in ("homes", "works")]
    pv = {"generator": "pv", "bus": "b", "unit_mw": 1, "profile": "sun", "existing_units": 1}
    saved(tiny(loads=loads, generators=pv, profiles={"homes": 1, "works": 1, "sun": 1}))


def worst_cases():
    """The values of homes, works and sun in each worst case, which must be the same in every step."""
    study = feederplan.read_study("study")
    assert study.hours.sum() == pytest.approx(8760)
    return {
        scenario.name: [np.unique(study.profiles[name][i]).item() for name in ("homes", "works", "sun")]
        for i, scenario in enumerate(study.tables["scenarios"])
        if scenario.worst_case and not scenario.hours
    }


def test_loads_are_taken_as_they_coincide_and_worst_cases_outlast_new_scenarios():
    expected = {"high feed-in": [0.1, 0.2, 0.6], "high load": [0.3, 1.0, 0.0]}
    feederplan.scenarios("s.csv", "study", days=3, worst_cases=True)
    assert worst_cases() == expected
    assert Path("study/profiles.csv").read_text().count("high load") == 1
    feederplan.scenarios("s.csv", "study", full_year=True, step_hours=6)
    assert worst_cases() == expected
    feederplan.scenarios("s.csv", "study", blocks=1, levels=1, worst_cases=True)
    assert worst_cases() == expected


@pytest.mark.parametrize(
    ("growth", "peaks"),
    [({}, [2, 4]), ({"homes": 0.1}, [1, 4]), ({"all_generation": 0.2}, [2, 3])],
)
def test_the_peak_days_are_those_after_growth(growth, peaks):
    study = feederplan.read_study("study", settings={"years": 10, "growth": growth})
    feederplan.scenarios("s.csv", study, days=3, out="new")
    day_of = {row.period: int(row.name[-1]) for row in feederplan.read_study("new").tables["scenarios"]}
    assert [day_of["peak demand"], day_of["peak surplus"]] == peaks


def write_scenarios(worst_case, rows):
    Path("study/scenarios.csv").write_text(f"scenario,hours,worst_case\nday 2030-01-01,60,{worst_case}\nz,8700,\n")
    usual = "z,5,50,1,1,1\nz,6,50,1,1,1\n"
    Path("study/profiles.csv").write_text(f"scenario,step,price,homes,works,sun\n{usual}{rows}")


def test_only_a_worst_case_may_have_a_single_row():
    write_scenarios("false", "day 2030-01-01,1,0,2,3,0\n")
    with pytest.raises(feederplan.InputError, match="Only one that is a worst_case may have a single row"):
        feederplan.read_study("study")
    write_scenarios("true", "day 2030-01-01,1,0,2,3,0\n")
    study = feederplan.read_study("study")
    assert (study.step_numbers, study.profiles["works"].tolist()) == ((5, 6), [[3, 3], [1, 1]])
    feederplan.scenarios("s.csv", "study", full_year=True)
    assert worst_cases() == {"day 2030-01-01 (worst case)": [2, 3, 0]}


def test_a_worst_case_of_other_steps_is_not_dropped():
    write_scenarios("true", "day 2030-01-01,1,0,2,3,0\nday 2030-01-01,2,0,1,3,0\n")
    with pytest.raises(feederplan.InputError, match="has 2 steps of 1 h, and the new scenarios have 24"):
        feederplan.scenarios("s.csv", "study", full_year=True)
