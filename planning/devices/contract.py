"""What a device may ask of the rest of the program. Start here to add a device.

A device is a frozen dataclass that extends `Device`, `Asset` or `Flexible`, and is listed in `DEVICES`. Its fields are
the columns of its table. It meets the rest of the program twice:

1. `Device.operate` writes its variables, constraints and costs through a `DeviceBuilder`.
2. `Device.energies` and `Device.figures` read its yearly results from a `YearTotals`.

`operate` is called once, for a scenario in the abstract. Profiles and the number of new units are symbols, whose
values are filled in for each subproblem. A device therefore cannot branch on them. Each quantity is a NumPy array
with one expression for each step, so an equation is written once for all steps:

    units = builder.capacity(1, self.existing_units)
    p = builder.variable("p", 0, self.unit_mw * units)
    builder.at_most(p - np.roll(p, 1), self.ramp_mw * units)

`np.roll(p, 1)` is the value in the step before. It wraps round, so every scenario is treated as periodic.

Constraints and costs must be linear in the variables, except in `cone` and `circle`. New units may multiply a series,
but never a variable. A series may multiply a variable, but in a constraint that makes the matrix differ between
subproblems, which are then slower to solve.

Power is in MW and Mvar, energy in MWh, and costs in currency per hour. Power that flows into a bus is positive. A run
converts all of them to per unit, and back, by the unit in the name of each column and result. So the equations may hold
no constant that has such a unit. See `planning.data.units`.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, Protocol, TypeAlias

from decomposition.arrays import Floats
from planning.data.schema import Row
from planning.data.series import InjectionBounds, Series
from planning.data.settings import Settings
from planning.data.study_data import StudyData
from planning.data.timeline import Stage

# A quantity over the steps of a scenario: an array with one expression for each step. A number, or an array of one
# expression, stands for the same value in all steps.
Steps: TypeAlias = Any


class Account(Enum):
    """The totals that devices add to. Reserves and yearly limits are written in terms of these."""

    DEMAND = auto()  # MW before any flexibility or shedding, so it contains no variable
    SERVED = auto()  # MW that consumers receive
    SHED = auto()  # MW of demand that is not served
    LOST = auto()  # MW of losses, which are deducted from the renewable output
    RENEWABLE = auto()  # MW of renewable output
    EMITTED = auto()  # kg per hour
    SPINNING = auto()  # MW of unused capacity in running gensets
    ON_OFFER = auto()  # MW that generators and gensets have available
    STORAGE_POWER = auto()  # MW that storage can discharge
    STORED = auto()  # MWh that storage could deliver at the end of the step


class DeviceBuilder(Protocol):
    """Writes one device's share of the operating model. `planning.formulation.builder.BlockBuilder` implements it."""

    # Inputs

    @property
    def study(self) -> StudyData: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def block_losses(self) -> bool:
        """Whether the study uses the `block-losses` network model, which simplifies reactive power."""

    @property
    def voltage(self) -> Steps:
        """The squared voltage at the device's bus, in pu. The radial solver is faster where no device uses it."""

    def susceptance(self, mvar: Steps) -> Steps:
        """Returns what a susceptance supplies, `mvar` times the squared voltage. No decision may change `mvar`.

        The device must add the result to both its injection and its reported `q_mvar`. The radial solver takes this
        into its power flow, which is much faster than reading `voltage`.
        """

    def series(self, series: Series) -> Steps:
        """Returns the value of a series in each step."""

    @property
    def may_be_cut_off(self) -> bool:
        """Whether an outage of a substation can reach the device's bus."""

    def unless_cut_off(self, amount_of: Callable[[Series], Steps], series: Series, most: float) -> Steps:
        """Returns `amount_of(series)`, or 0 or less while an outage has cut off the device's bus.

        It is the lower bound of what cannot be turned down, but trips in an outage. Under no plan may the amount exceed
        `most` times the series.
        """

    def capacity(
        self, per_unit: float, existing: float, series: Series | None = None, existing_trend: str | None = None
    ) -> Steps:
        """Returns (existing + per_unit * new units in service) * series. Only an `Asset` may call it.

        The existing capacity drops out after the asset's `last_year`, and follows the growth or trend that
        `existing_trend` names. `capacity(1, existing_units)` is the number of units in service.
        """

    # Variables

    def variable(self, name: str, lower: Steps = None, upper: Steps = None, integral: bool = False) -> Steps:
        """Adds a variable for each step.

        Args:
            name: A name that is unique within the device.
            lower: The lower bound. None means that there is none.
            upper: The upper bound. None means that there is none.
            integral: Whether it is an integer. Its bounds must then be numbers, and `at_most` can tighten them.
        """

    def single(self, name: str) -> Steps:
        """Returns a non-negative variable that has one value for the entire scenario, such as a peak.

        The first call with a name adds the variable, and later calls return the same one.
        """

    # Constraints

    def equal(self, left: Steps, right: Steps) -> object:
        """Requires left = right in each step."""

    def at_most(self, left: Steps, right: Steps, violation: str = "", unit: str = "", weight: float = 1.0) -> object:
        """Requires left <= right in each step.

        Give a message to each constraint that can make a study infeasible. The constraint is then elastic: to explain
        an infeasible study, the solver minimises the weighted violation of all elastic constraints, and names those
        that remain violated.

        Args:
            left: The smaller side.
            right: The larger side.
            violation: The message, which follows the device's label, as in "exceeds its capacity".
            unit: The unit of the violation, such as "MW".
            weight: The penalty on the violation. Constraints with a low weight are the first to be named.
        """

    def force(self, least: Steps, output: Steps, violation: str, unit: str) -> None:
        """Requires an output that cannot be turned down, as an elastic `at_most` does.

        Where it makes a study infeasible, the message also names the limit that it runs into.
        """

    def seldom_at_most(self, left: Steps, right: Steps) -> None:
        """Requires left <= right in each step, where that is seldom in doubt. A solver may then add it only on need."""

    def overall(self, lower: float | None, steps: Steps, upper: float | None) -> None:
        """Requires lower <= the mean of `steps` <= upper. None leaves a side open."""

    def limit_yearly(self, excess: Steps, violation: str, unit: str) -> None:
        """Requires that the integral of `excess` over each year is at most 0. The rest is as in `at_most`."""

    def cone(self, x: Steps, y: Steps, z: Steps, contacts: Floats, factor: float = 1.0) -> None:
        """Requires x**2 <= factor * y * z in each step, approximated by its tangents at x / z = `contacts`."""

    def circle(self, p: Steps, q: Steps, s: Steps) -> None:
        """Requires p**2 + q**2 <= s**2 in each step, approximated by a polygon of tangents."""

    def never_both(
        self,
        one: Steps,
        other: Steps,
        capacity: Steps,
        most: float,
        fault: str = "charges while it discharges",
        implied: Sequence[tuple[Steps, Steps]] = (),
    ) -> None:
        """Declares that two non-negative variables may not both be positive in the same step.

        No linear constraint can express this complementarity. The solvers enforce it, and the AC check tests it.

        Args:
            one: The first variable, such as charging power.
            other: The second variable, such as discharging power.
            capacity: An upper bound on each of them, and therefore on their sum.
            most: A number that neither exceeds under any plan.
            fault: The AC check's message where both are positive. It follows the device's label.
            implied: Further inequalities left <= right that follow from the complementarity. They tighten the linear
                relaxation.
        """

    # The connection to the network

    def inject(self, p: Steps, q: Steps, bounds: InjectionBounds, real_q: Steps = None) -> None:
        """Feeds power into the device's bus. Both the power and the bounds of several calls add up.

        Args:
            p: The active power. It is negative for a consumer.
            q: The reactive power.
            bounds: Limits that `p` and `q` keep under every plan.
            real_q: The reactive power for the AC check, where `q` is a simplification of it.
        """

    def supply(self, p: Steps, q: Steps) -> None:
        """Feeds in the slack power at the root of a feeder. The AC check computes its own value for it."""

    # Costs and results

    def pay(self, kind: str, per_hour: Steps) -> None:
        """Adds a cost to the objective. The results show it under `<kind>_cost`, as in `wear_cost`."""

    def count(self, account: Account, amount: Steps) -> None:
        """Adds to one of the totals on which reserves and yearly limits rest."""

    def shed(self, mw: Steps, price: float | None) -> None:
        """Counts demand as unserved, and pays for it per MWh. A price of None means that of the study."""

    def fall_short(self, what: str, amount: Steps, price: float | None = None) -> None:
        """Lists an amount that is missing, such as heat or reserve, among the shortfalls in the results.

        `what` describes it and ends in its unit, as in "heat that is missing, MW". With a `price`, each unit of it
        costs that much per hour.
        """

    def report(self, **quantities: Steps) -> None:
        """Stores quantities in the results, from where `YearTotals` reads them.

        Each name ends in its unit, as in `charge_mw`. All rows of a table must report the same names.
        """


class YearTotals(Protocol):
    """The operation of one year, summed over its scenarios. `planning.evaluation.totals.StageTotals` implements it.

    A `quantity` is a name that the row gave to `DeviceBuilder.report`, or one that the AC check adds.
    """

    @property
    def stage(self) -> Stage:
        """The year, and the future to which it belongs."""

    def energy(self, row: Row, quantity: str) -> float:
        """Returns the integral of a quantity over the hours of the year, which turns MW into MWh."""

    def positive_energy(self, row: Row, quantity: str) -> float:
        """Returns the integral over only those steps in which the quantity is positive."""

    def lowest(self, row: Row, quantity: str) -> float:
        """Returns the lowest value in any step of the year."""

    def highest(self, row: Row, quantity: str) -> float:
        """Returns the highest value in any step of the year."""
