"""The data by which a repair restricts subproblems: pinned currents, and barred directions of storage.

A repairable model has four kinds of own data in each step. The first three are by arc, and restrict its squared
current (see `formulation/networks/branch_flow.py`):

    floor <= current_squared <= max_current_squared - trim.

Where `pinned` is 0, that current is the one in the relaxed cone. Where it is 1, the two are no longer tied, so that
inflating the cone gains nothing. To *pin* a step is to set `pinned`, and to close both bounds on the current of an AC
flow.

The fourth kind, `barred`, is by flow, for pairs of flows that exclude each other. Where it is 1, the flow has to be 0.
Here the first flow of a pair is called charging and the second discharging, though they may also be a building's
heating and cooling.
"""

from collections.abc import Sequence

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.ac.ac_check import IDLE_MW, CheckedDispatch
from planning.formulation.model import Dispatch, Model

# A pinned step's losses have to follow the AC flow's within the sum of these. A closer match takes more rounds.
_LOSS_MATCH = 0.002  # as a share of the losses
_LOSS_MATCH_MW = 1e-6  # for steps with next to no losses


class Restrictions:
    """An array of own data for a repairable model, which starts as all zeros and so restricts nothing.

    The array belongs to this object. Subproblems see a change only once they are given it by `set_own_data`.
    """

    def __init__(self, model: Model) -> None:
        assert model.program.own_data is not None
        self.data: Floats = np.zeros(model.program.own_data.shape)  # stage x scenario x data entry
        self._model = model
        self._entries = model.own_data_positions  # by kind: its data entries, over the steps of each row in turn
        self._has_pins = "pinned" in self._entries
        self._has_bars = "barred" in self._entries

    def restrict_failures(self, stage: int, dispatch: Dispatch, checked: CheckedDispatch, only_lower: bool) -> bool:
        """Restricts only what has failed the AC check, and says whether anything has changed.

        With `only_lower`, existing pins may only fall. That keeps a dispatch from oscillating between two flows.
        """
        before = self.data[stage, dispatch.scenarios].copy()
        if self._has_pins:
            self._pin_failed_steps(stage, dispatch.scenarios, checked, only_lower)
        if self._has_bars:
            self._bar_failed_scenarios(stage, dispatch, checked)
        return not np.array_equal(before, self.data[stage, dispatch.scenarios])

    def restrict_entirely(self, stage: int, dispatch: Dispatch, checked: CheckedDispatch) -> None:
        """Restricts every step of each scenario that has ever failed, so that no plan can waste energy there."""
        has_failed = checked.broken | checked.simultaneous.any(axis=2)  # scenario x step
        has_failed_before = self.data[stage, dispatch.scenarios].any(axis=1)
        chosen = has_failed.any(axis=1) | has_failed_before
        scenarios = dispatch.scenarios[chosen]
        if self._has_pins:
            every_step = np.ones_like(has_failed[chosen, :, None])
            self._pin(stage, scenarios, every_step, checked.current_squared[chosen])
        if self._has_bars:
            # All stores take the direction of their sum. Where that is idle, they keep the direction that they had.
            # If they had none, they may charge where the step has failed, and discharge elsewhere.
            net_charge = _net_charge(dispatch)[chosen].sum(axis=2)  # scenario x step
            bars = self._get("barred", stage, scenarios)
            could_charge = bars[:, :, 1] > 0  # the first store's discharging was barred
            may_charge_if_idle = np.where(bars.any(axis=2), could_charge, has_failed[chosen])
            may_charge = np.where(np.abs(net_charge) > IDLE_MW, net_charge > 0, may_charge_if_idle)
            may_charge = np.broadcast_to(may_charge[:, :, None], checked.simultaneous[chosen].shape)
            self._put("barred", stage, scenarios, _bars(no_charging=~may_charge, no_discharging=may_charge))

    def add_earlier_pins(self, earlier: Floats) -> None:
        """Pins the steps that are free here as they were in an earlier copy of `data`."""
        if not self._has_pins:
            return
        is_pinned = self.data[:, :, self._entries["pinned"]] > 0
        for kind in ("floor", "trim", "pinned"):
            entries = self._entries[kind]
            self.data[:, :, entries] = np.where(is_pinned, self.data[:, :, entries], earlier[:, :, entries])

    def scale_pins(self, factor: float) -> None:
        """Multiplies every pinned squared current by a factor."""
        if self._has_pins:
            floor = self._entries["floor"]
            trim = self._entries["trim"]
            self.data[:, :, trim] += (1 - factor) * self.data[:, :, floor]
            self.data[:, :, floor] *= factor

    def remove_floors(self, stages: Sequence[int]) -> None:
        """Lets the currents of these stages fall below their pins."""
        if self._has_pins:
            for stage in stages:
                self.data[stage][:, self._entries["floor"]] = 0

    def remove_bars(self) -> None:
        if self._has_bars:
            self.data[:, :, self._entries["barred"]] = 0

    def set_trim(self, stage: int, trim: Floats) -> None:
        """Lowers the upper bounds on a stage's squared currents by `trim`, which is scenario x step x arc."""
        self._put("trim", stage, np.arange(len(trim)), trim)

    def _pin_failed_steps(self, stage: int, scenarios: Ints, checked: CheckedDispatch, only_lower: bool) -> None:
        """Pins the steps that fail the check, and pins anew those whose losses have drifted from the AC flow's."""
        is_pinned = self._get("pinned", stage, scenarios) > 0  # scenario x step x arc
        ac_loss_mw = checked.quantities["branches/ac_loss_mw"].sum(axis=2)  # scenario x step
        drift_mw = checked.excess_loss_mw if only_lower else np.abs(checked.excess_loss_mw)
        has_drifted = is_pinned[:, :, 0] & (drift_mw > _LOSS_MATCH * ac_loss_mw + _LOSS_MATCH_MW)
        is_wrong = checked.broken | has_drifted  # scenario x step
        # Where one step is wrong, all pinned steps of its scenario take the latest flow.
        has_wrong_step = is_wrong.any(axis=1)  # by scenario
        to_pin = is_wrong[:, :, None] | (is_pinned & has_wrong_step[:, None, None])

        current_squared = checked.current_squared
        if only_lower:
            lower_current = np.fmin(current_squared, self._get("floor", stage, scenarios))
            current_squared = np.where(is_pinned, lower_current, current_squared)
        self._pin(stage, scenarios, to_pin, current_squared)

    def _bar_failed_scenarios(self, stage: int, dispatch: Dispatch, checked: CheckedDispatch) -> None:
        """Where a store charges while it discharges, holds every store of the scenario to its net direction."""
        net_charge = _net_charge(dispatch)
        has_failed = checked.simultaneous.any(axis=(1, 2), keepdims=True)  # scenario x 1 x 1
        discharges = has_failed & (net_charge < -IDLE_MW)
        charges = has_failed & (net_charge > IDLE_MW)
        does_both_equally = checked.simultaneous & ~discharges & ~charges
        new = _bars(no_charging=discharges, no_discharging=charges | does_both_equally)
        earlier = self._get("barred", stage, dispatch.scenarios)
        self._put("barred", stage, dispatch.scenarios, np.maximum(earlier, new))

    def _pin(self, stage: int, scenarios: Ints, to_pin: Mask, current_squared: Floats) -> None:
        """Pins the marked steps to these squared currents. Both arrays broadcast to scenario x step x arc."""
        most = self._model.max_current_squared
        current_squared = np.fmin(current_squared, most)  # NaN, where the AC flow has no solution, becomes the most
        for kind, values in (("floor", current_squared), ("trim", most - current_squared), ("pinned", 1.0)):
            earlier = self._get(kind, stage, scenarios)
            self._put(kind, stage, scenarios, np.where(to_pin, values, earlier))

    def _get(self, kind: str, stage: int, scenarios: Ints) -> Floats:
        """Returns the data of one kind: scenario x step x row, where a row is an arc or a flow."""
        entries = self._entries[kind]
        steps = self._model.study.steps
        values = self.data[stage][np.ix_(scenarios, entries)]
        return values.reshape(len(scenarios), len(entries) // steps, steps).swapaxes(1, 2)

    def _put(self, kind: str, stage: int, scenarios: Ints, values: Floats) -> None:
        """Sets the data of one kind, from an array such as `_get` returns."""
        entries = self._entries[kind]
        self.data[stage][np.ix_(scenarios, entries)] = values.swapaxes(1, 2).reshape(len(scenarios), len(entries))


def _net_charge(dispatch: Dispatch) -> Floats:
    """Returns the first flow of each pair less the second: scenario x step x pair."""
    return dispatch.exclusive[..., 0] - dispatch.exclusive[..., 1]


def _bars(no_charging: Mask, no_discharging: Mask) -> Floats:
    """Interleaves two masks, each scenario x step x pair, into the data of `barred`: scenario x step x flow."""
    scenarios, steps, pairs = no_charging.shape
    return np.stack([no_charging, no_discharging], axis=3).reshape(scenarios, steps, 2 * pairs).astype(float)
