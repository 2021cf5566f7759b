"""Typical days and blocks keep the peaks and the energies of a year."""

import pytest

import feederplan
from feederplan.cli.main import run
from tests.cases.sampling.helpers import measurements, sampled


def test_days_are_real_keep_the_peaks_and_match_the_energies(study, capsys):
    year = measurements()
    year.to_csv("year.csv")
    assert run(["scenarios", "year.csv", "--study", "study", "--days", "8"]) == 0
    assert "error in energy" in capsys.readouterr().out
    made = feederplan.read_study(study)
    periods = {scenario.period: scenario.name for scenario in made.tables["scenarios"]}
    assert (len(made.hours), periods["peak demand"], periods["peak surplus"]) == (8, "day 2024-01-21", "day 2024-06-19")
    for name, values in made.profiles.items():
        assert made.hours @ values.mean(axis=1) / 8760 == pytest.approx(year[name].mean(), rel=5e-3)
        assert values[0] == pytest.approx(year.loc[made.tables["scenarios"][0].name[4:], name].to_numpy())
    assert "all" in (study / "replaced/1/scenarios.csv").read_text()
    assert sampled("year.csv", "--days", "8", out="one") == sampled("year.csv", "--days", "8", out="other")

    sampled("year.csv", "--full-year")
    assert feederplan.solve(study).total_cost == pytest.approx(feederplan.solve("new").total_cost, rel=0.01)


def test_blocks_combine_levels_and_keep_each_energy(study):
    year = measurements()
    year.to_csv("year.csv")
    sampled("year.csv", "--blocks", "4", "--levels", "3")
    made = feederplan.read_study("new")
    assert (len(made.hours), made.steps, made.hours.sum()) == (4 * 3 * 3, 1, pytest.approx(8760))
    assert made.profiles["price"] == pytest.approx(100 * made.profiles["demand"], abs=0.01)
    assert [made.hours @ made.profiles[name][:, 0] / 8760 for name in year] == pytest.approx(list(year.mean()))
