"""However a time series is written, it gives the same days, or it is refused."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from feederplan.cli.main import run
from tests.cases.sampling.helpers import measurements, sampled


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
    expected = sampled("clean.csv", "--full-year", out="clean")
    assert sampled("s.csv", "--full-year", "--timezone", "Europe/Berlin") == expected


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
