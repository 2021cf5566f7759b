"""The base of the per-unit system in which a study is solved, and the dimension of each named quantity.

A quantity of the dimension power**a * money**b is divided by  base.power**a * base.money**b.  Time and voltage keep
their units. So an energy scales as a power does, and so do emissions, which follow from energies.

The dimension is read from the name of a column, a key or a result, since each states its unit:

    unit_mw, battery_kwh, cap_kg, b_us      power          r_ohm                  1 / power
    capex_per_unit, start_cost              money          cost_per_mwh           money / power
    kg_per_mwh, vm_pu, step_hours           none           cost_per_mw2h          money / power**2
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np

_MONEY_WORDS = {"cost", "capex", "price", "fee", "budget", "value", "objective", "bound", "abs"}
_POWER_EXPONENTS = {
    **dict.fromkeys(("mw", "mvar", "mva", "mwh", "mvarh", "kw", "kwh", "kg", "us"), 1),
    "mw2h": 2,
    "ohm": -1,
}

# A per-unit input is rounded to so many binary digits, which is about twelve decimal ones. That removes the rounding
# errors of the conversion, so that a study gives the solvers the very same numbers in any currency and at any size.
_BINARY_DIGITS = 40


class Dimension(NamedTuple):
    """The exponents of power and of money."""

    power: int
    money: int


@cache
def dimension_of(name: str) -> Dimension:
    """Returns the dimension of a quantity such as `cost_per_mwh`, or of a unit such as `MVA`."""
    numerator, _, denominator = name.casefold().replace("_per_bus", "").partition("_per_")
    words = numerator.split("_")
    divided_by = _POWER_EXPONENTS.get(denominator.partition("_")[0], 0)
    if _MONEY_WORDS.intersection(words):
        return Dimension(power=-divided_by, money=1)
    return Dimension(power=_POWER_EXPONENTS.get(words[-1], 0) - divided_by, money=0)


@dataclass(frozen=True)
class Base:
    """What one unit of a study's numbers stands for. As a study is read, that is 1 MW and 1 of its currency."""

    power: float = 1.0  # in MW
    money: float = 1.0  # in currency

    def of(self, name: str) -> float:
        """Returns the base of a named quantity, which is the factor from per unit to the unit that its name states."""
        dimension = dimension_of(name)
        return self.power**dimension.power * self.money**dimension.money

    def per_unit(self, name: str, values: Any) -> Any:
        """Converts a number or an array to per unit. A quantity without a dimension stays as it is."""
        if self == Base() or not any(dimension_of(name)):
            return values
        mantissa, exponent = np.frexp(values / self.of(name))
        rounded = np.ldexp(np.round(np.ldexp(mantissa, _BINARY_DIGITS)), exponent - _BINARY_DIGITS)
        return rounded if np.ndim(values) else float(rounded)
