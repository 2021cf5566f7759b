"""The data by which a repair restricts subproblems: pinned currents, and barred directions of storage."""

from collections.abc import Sequence

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from planning.ac.ac_check import Checked
from planning.formulation.model import Dispatch, Model

_MATCH = 0.002
_MATCH_MW = 1e-6  # how closely a pinned step's losses follow the AC flow's
_IDLE_MW = 1e-6


class Restrictions:
    """`data` is a repairable model's own data. All zeros restrict nothing."""

    def __init__(self, model: Model, data: Floats) -> None:
        self.data = data
        self._model = model
        self._places = model.own_data

    def get(self, kind: str, stage: int, scenarios: Ints) -> Floats:
        """By scenario, step and row."""
        places = self._places[kind]
        steps = self._model.study.steps
        values = self.data[stage][np.ix_(scenarios, places)]
        return values.reshape(len(scenarios), len(places) // steps, steps).swapaxes(1, 2)

    def put(self, kind: str, stage: int, scenarios: Ints, values: np.ndarray) -> None:
        places = self._places[kind]
        self.data[stage][np.ix_(scenarios, places)] = values.swapaxes(1, 2).reshape(len(scenarios), len(places))

    def mend(self, stage: int, dispatch: Dispatch, checked: Checked, cautious: bool) -> bool:
        """Restricts only what has failed, and says whether anything changed.

        `cautious` is for a dispatch that swings between two flows: its pins may then only fall.
        """
        at = (stage, dispatch.scenarios)
        before = self.data[stage, dispatch.scenarios]
        if "pinned" in self._places:
            pinned = self.get("pinned", *at) > 0
            floor = self.get("floor", *at)
            lost = checked.quantities["branches/ac_loss_mw"].sum(axis=2)
            adrift = checked.excess_loss_mw if cautious else np.abs(checked.excess_loss_mw)
            wrong = checked.broken | (pinned[:, :, 0] & (adrift > _MATCH * lost + _MATCH_MW))
            # Where one step moves, all pinned steps of the scenario take the latest flow.
            moved = wrong[:, :, None] | (pinned & wrong.any(axis=1)[:, None, None])
            self._pin(
                *at,
                moved,
                np.where(cautious & pinned, np.fmin(checked.current_squared, floor), checked.current_squared),
            )
        if "barred" in self._places:
            net = dispatch.exclusive[..., 0] - dispatch.exclusive[..., 1]
            caught = checked.both.any(axis=(1, 2), keepdims=True)
            only_second = caught & (net < -_IDLE_MW)
            self._bar(*at, only_second, (caught & (net > _IDLE_MW)) | (checked.both & ~only_second), keep=True)
        return not np.array_equal(before, self.data[at])

    def clamp(self, stage: int, dispatch: Dispatch, checked: Checked) -> None:
        """Restricts every step of each scenario that has ever failed, so that no plan at all can cheat there."""
        failed = checked.broken | checked.both.any(axis=2)
        chosen = failed.any(axis=1) | self.data[stage, dispatch.scenarios].any(axis=1)
        at = (stage, dispatch.scenarios[chosen])
        if "pinned" in self._places:
            self._pin(*at, np.ones_like(failed[chosen, :, None]), checked.current_squared[chosen])
        if "barred" in self._places:
            # All stores go the way that their sum went. Idle ones may charge where energy was wasted.
            net = (dispatch.exclusive[chosen, ..., 0] - dispatch.exclusive[chosen, ..., 1]).sum(axis=2)
            earlier = self.get("barred", *at)
            idle_way = np.where(earlier.any(axis=2), earlier[:, :, 1] > 0, failed[chosen])
            first = np.where(np.abs(net) > _IDLE_MW, net > 0, idle_way)
            first = np.broadcast_to(first[:, :, None], checked.both[chosen].shape)
            self._bar(*at, ~first, first, keep=False)

    def recall(self, earlier: Floats) -> None:
        """Pins again the steps that only earlier plans have cheated in."""
        places = self._places
        for kind in ("floor", "trim", "pinned") if "pinned" in places else ():
            pinned = self.data[:, :, places["pinned"]] > 0
            self.data[:, :, places[kind]] = np.where(pinned, self.data[:, :, places[kind]], earlier[:, :, places[kind]])

    def scale_pins(self, factor: float) -> None:
        if "pinned" in self._places:
            floor = self._places["floor"]
            trim = self._places["trim"]
            self.data[:, :, trim] += (1 - factor) * self.data[:, :, floor]
            self.data[:, :, floor] *= factor

    def lift_floors(self, stages: Sequence[int]) -> None:
        """For stages in which nothing can supply the pinned losses, as when an island's last genset has to stop."""
        for stage in stages if "pinned" in self._places else ():
            self.data[stage][:, self._places["floor"]] = 0

    def lift_bars(self) -> None:
        if "barred" in self._places:
            self.data[:, :, self._places["barred"]] = 0

    def _pin(self, stage: int, scenarios: Ints, steps: Mask, current_squared: Floats) -> None:
        most = self._model.max_current_squared
        current_squared = np.fmin(current_squared, most)
        for kind, values in (("floor", current_squared), ("trim", most - current_squared), ("pinned", 1.0)):
            self.put(kind, stage, scenarios, np.where(steps, values, self.get(kind, stage, scenarios)))

    def _bar(self, stage: int, scenarios: Ints, first: Mask, second: Mask, keep: bool) -> None:
        earlier = self.get("barred", stage, scenarios)
        bars = np.stack([first, second], axis=3).reshape(earlier.shape)
        self.put("barred", stage, scenarios, np.maximum(keep * earlier, bars))
