from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import feederplan
from feederplan.cli.main import run
from tests.commands import saved
from tests.studies import tiny

PV = {"generator": "pv", "bus": "b", "unit_mw": 2, "profile": "sun", "existing_units": 1}


def measurements(start="2024-01-01", days=366, per_hour=1):
    """In the winter time of Berlin. The peak of demand is on day 20, and that of surplus on day 170."""
    times = pd.date_range(start, periods=24 * per_hour * days, freq=f"{60 // per_hour}min", tz="Etc/GMT-1")
    rng = np.random.default_rng(0)
    day = np.arange(len(times)) // (24 * per_hour)
    hour = times.hour.to_numpy()
    season = np.cos(2 * np.pi * day / 366)
    demand = 0.5 + 0.1 * season + 0.2 * np.sin(hour / 24 * np.pi) * rng.uniform(0.5, 1, days)[day] + 0.3 * (day == 20)
    sun = np.sin((hour - 6) / 12 * np.pi).clip(0) * np.where(
        day == 170, 1, (0.5 - 0.3 * season) * rng.uniform(0.2, 1, days)[day]
    )
    return pd.DataFrame({"demand": demand, "sun": sun, "price": 100 * demand}, times.rename("time")).round(4)


@pytest.fixture
def study():
    return saved(tiny(loads={"profile": "demand"}, generators=PV, profiles={"demand": 1, "sun": 1}))


def sampled(series, *flags, out="new"):
    assert run(["scenarios", series, "--study", "study", "--out", out, *flags]) == 0
    return Path(out, "scenarios.csv").read_text(), Path(out, "profiles.csv").read_text()


def test_days_are_real_keep_the_peaks_and_match_the_energies(study, capsys):
    (year := measurements()).to_csv("year.csv")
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
    (year := measurements()).to_csv("year.csv")
    sampled("year.csv", "--blocks", "4", "--levels", "3")
    made = feederplan.read_study("new")
    assert (len(made.hours), made.steps, made.hours.sum()) == (4 * 3 * 3, 1, pytest.approx(8760))
    assert made.profiles["price"] == pytest.approx(100 * made.profiles["demand"], abs=0.01)
    assert [made.hours @ made.profiles[name][:, 0] / 8760 for name in year] == pytest.approx(list(year.mean()))


def local(year):
    return year.tz_convert("Europe/Berlin")


def naive(year):
    return year.tz_localize(None)


FORMS = {
    "offsets": lambda year: local(year).to_csv("s.csv"),
    "shuffled": lambda year: local(year).sample(frac=1, random_state=1).to_csv("s.csv"),
    "wall clock": lambda year: naive(local(year)).to_csv("s.csv"),
    "newest first": lambda year: naive(local(year))[::-1].to_csv("s.csv"),
    "german": lambda year: naive(local(year)).to_csv("s.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "american": lambda year: naive(year).to_csv("s.csv", date_format="%m/%d/%y %I:%M %p"),
    "british": lambda year: naive(year).to_csv("s.csv", date_format="%d/%m/%Y %H:%M:%S", index_label=""),
    "named months": lambda year: naive(year).to_csv("s.csv", date_format="%d-%b-%Y %H:%M"),
    "ends of steps": lambda year: naive(year).shift(1, "h").to_csv("s.csv"),
    "quarter hours": lambda _: naive(local(measurements(per_hour=4))).to_csv("s.csv"),
    "excel": lambda year: naive(year).to_excel("s.xlsx"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_a_series_gives_the_same_days(study, form):
    naive(measurements()).to_csv("clean.csv")
    FORMS[form](measurements())
    assert sampled(str(next(Path().glob("s.*"))), "--full-year") == sampled("clean.csv", "--full-year", out="clean")


def test_utc_is_cut_into_the_days_of_a_zone(study):
    naive(measurements()).to_csv("clean.csv")
    measurements().tz_convert("UTC").to_csv("s.csv")
    assert sampled("s.csv", "--full-year", "--timezone", "Europe/Berlin") == sampled(
        "clean.csv", "--full-year", out="clean"
    )


def test_gaps_are_reported_and_not_filled(study, capsys):
    year = measurements(days=60).drop(pd.Timestamp("2024-01-05 13:00+01:00"))
    year.loc["2024-02-29 01:00", "sun"] = np.nan
    year.to_csv("s.csv")
    assert sampled("s.csv", "--full-year")[0].count("day 2024") == 58
    assert "have gaps and are left out, and the others weigh more: 2024-01-05, 2024-02-29" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (
            lambda year: naive(year)[:240].to_csv("s.csv", date_format="%d/%m/%Y %H:%M"),
            "the day or the month may come first",
        ),
        (
            lambda year: naive(local(year)).sample(frac=1, random_state=1).to_csv("s.csv"),
            "nothing tells which is the earlier",
        ),
        (lambda year: pd.concat([year, 2 * year[:1]]).to_csv("s.csv"), "row 2 has this time too"),
        (lambda year: year[::2].to_csv("s.csv"), "120 minutes apart"),
        (lambda year: year.assign(sun=-year.sun).to_csv("s.csv"), "output cannot be negative"),
        (lambda year: year.drop(year.index[100:2000]).to_csv("s.csv"), "Fill them first"),
    ],
)
def test_what_is_ambiguous_is_refused_and_changes_nothing(study, capsys, write, words):
    before = sorted(study.iterdir())
    write(measurements())
    assert run(["scenarios", "s.csv", "--study", "study", "--days", "6"]) == 2
    assert words in capsys.readouterr().err
    assert sorted(study.iterdir()) == before
