"""Each example shows what the manual says that it does."""

import runpy
from pathlib import Path


def example(name):
    return runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{name}.py"))["main"]


def test_smart_charging_puts_off_a_transformer():
    years = example("smart_charging")()
    assert years["uncontrolled"][0] + 5 <= years["smart"][0] and not years["two-way"]


def test_storage_lowers_an_islands_diesel_and_emissions():
    without, stored = example("island_storage")((0, 6))
    assert stored[0] < 0.9 * without[0] and stored[1] < 0.9 * without[1]


def test_the_prices_decide_between_a_cable_and_a_battery():
    assert example("cable_or_battery")() == ["1 x cable", "3 x battery", "1 x cable"]
