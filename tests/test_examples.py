"""Each example shows what the manual says that it does."""

import runpy
from pathlib import Path

EXAMPLES = Path(__file__).parents[1] / "examples"


def run_example(name, *arguments):
    """Calls an example's `main`, and returns what that returns."""
    script = runpy.run_path(str(EXAMPLES / f"{name}.py"))
    return script["main"](*arguments)


def test_smart_charging_puts_off_a_transformer():
    build_years = run_example("smart_charging")
    assert build_years["smart"][0] >= build_years["uncontrolled"][0] + 5
    assert build_years["two-way"] == []


def test_storage_lowers_an_islands_diesel_and_emissions():
    no_storage, with_storage = run_example("island_storage", (0, 6))
    assert with_storage.diesel_mwh < 0.9 * no_storage.diesel_mwh
    assert with_storage.emitted_tonnes < 0.9 * no_storage.emitted_tonnes


def test_the_prices_decide_between_a_cable_and_a_battery():
    assert run_example("cable_or_battery") == ["1 x cable", "3 x battery", "1 x cable"]
