"""The value of the stochastic solution and that of perfect information, against a hand calculation."""

import json
from pathlib import Path

import pytest

from tests.commands import run, saved
from tests.planning.test_futures import BILL, fork


def test_worth():
    process = run("worth", saved(fork()), "--out", "worth", "--ranks", 2)
    assert process.returncode == 0
    worth = json.loads(Path("worth/worth.json").read_text())

    # The best plan costs 1.3 bills. In the mean future, energy costs 1.2 bills in year 2, so its plan builds at
    # once, for 1.5 bills. The value and both ends of its range are the difference.
    assert list(worth["value_of_stochastic_solution"].values()) == pytest.approx([(1.5 - 1.3) * BILL] * 3)

    # Known from the start, "dear" builds at once, for 1.5 bills, and "free" never builds, for 1 bill.
    assert worth["value_of_perfect_information"]["value"] == pytest.approx((1.3 - 0.4 * 1.5 - 0.6) * BILL)

    # Building nothing costs 1 + 3 bills in "dear".
    assert worth["costs"]["for free"] == pytest.approx([4 * BILL, BILL])
