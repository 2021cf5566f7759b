"""Mends a plan whose dispatch fails the AC check, because the relaxation has cheated.

In a step that fails, each branch's current is pinned to that of the AC flow, so that inventing losses
gains nothing. Storage that charges while it discharges is held to the direction that prevailed. The
dispatch is then found again, and pinned again, until the check passes. That restricted model also
gives new plans to try, but never a bound.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from decomposition import benders, infeasibility
from decomposition.arrays import Floats
from decomposition.cuts import Cuts
from decomposition.options import Accelerations, Gap, Watch
from decomposition.ranks import Ranks
from decomposition.search import Ending, Phase, Search
from decomposition.subproblems import Subproblems
from planning.ac_check import Checked
from planning.inspection import Inspection
from planning.model import Dispatch, Model
from planning.networks.envelope import envelope
from planning.series import Series

_MOST_PLANS = 12
_MOST_ROUNDS = 40
_PATIENCE = 8  # rounds, after which a dispatch that swings between two flows is given the lower losses
_MATCH, _MATCH_MW = 0.002, 1e-6  # how closely a pinned step's losses follow the AC flow's


@dataclass(frozen=True)
class Repaired:
    best: Inspection | None  # None if no plan passed the check
    lower: float
    complaints: list[str]  # if the restricted model has no plan at all


class _Unlogged(Watch):
    """Lets a watch stop an inner search, whose iterations are not those of the run."""

    def __init__(self, watch: Watch) -> None:
        self.folder, self._watch = watch.folder, watch

    def check(self) -> None:
        self._watch.check()

    def advanced(self, done: int, total: int) -> None:
        self._watch.advanced(done, total)


class Repair:
    """Every method is called by all ranks together. A rank pins only the subproblems that it solves."""

    def __init__(self, model: Model, ranks: Ranks, fast: Accelerations, watch: Watch) -> None:
        assert model.program.own_data is not None
        self._model, self._own = model, model.program.own_data
        self._ranks, self._fast, self._watch = ranks, fast, _Unlogged(watch)
        self._note = watch.note
        self._subproblems = Subproblems(model.program, ranks, fast, self._watch)

    def of_plan(self, point: Floats) -> Repaired:
        """Mends the dispatch alone."""
        inspection = self._settle(point)
        if inspection.passes:
            return Repaired(inspection, -np.inf, [])
        inspection.file.discard()
        self._lift_bars()
        return Repaired(None, -np.inf, self._subproblems.complaints(point))

    def of_search(self, search: Search, gap: Gap) -> Repaired:
        """Mends the best plan of a finished search, and looks for better ones while the gap is open."""
        assert search.best is not None
        best: Inspection | None = None
        point, lower, tried = search.best, search.lower, set[bytes]()
        pins_of_best = self._own
        while point.tobytes() not in tried and len(tried) < _MOST_PLANS:
            tried.add(point.tobytes())
            earlier, inspection = self._own.copy(), self._settle(point)
            verdict = f"costs {inspection.objective:,.0f}" if inspection.passes else "cannot be repaired"
            self._note(f"Plan {len(tried)} {verdict}.")
            gain = (best.objective if best else np.inf) - inspection.objective if inspection.passes else np.nan
            loser = inspection if not gain > 0 else best
            if gain > 0:
                best, pins_of_best = inspection, self._own.copy()
            if loser:
                loser.file.discard()
            if len(tried) == 1 and not (best and gap.closed(best.objective, lower)):
                lower = max(lower, self._tightened_bound(search, gap))
            if best and (gap.closed(best.objective, lower) or gain <= 0.1 * gap.allowed(best.objective)):
                break
            self._recall(earlier)
            ending, restricted = self._search(self._subproblems, search.cuts[:0], point, gap)
            if restricted.best is None:
                if ending is Ending.INFEASIBLE and not best:
                    return Repaired(None, lower, self._complaints(point, gap))
                break
            point = restricted.best
        self._own[:] = pins_of_best
        return Repaired(best, lower, [])

    def _settle(self, point: Floats) -> Inspection:
        """Starts with nothing pinned, so that a plan costs the same however it was come by."""
        self._own[:] = 0
        inspection = Inspection(self._model, self._subproblems, point, self._watch.folder)
        stages = None
        for done in range(_MOST_ROUNDS):
            stages = inspection.run(stages, partial(self._restrict, done >= _PATIENCE))
            if not stages:
                break
        return inspection

    def _recall(self, earlier: Floats) -> None:
        """Pins again the steps that only earlier plans have cheated in, or the search would go back to those."""
        places = self._model.own_data
        for kind in ("floor", "trim", "pinned") if "pinned" in places else ():
            pinned = self._own[:, :, places["pinned"]] > 0
            self._own[:, :, places[kind]] = np.where(pinned, self._own[:, :, places[kind]], earlier[:, :, places[kind]])

    def _restrict(self, cautious: bool, stage: int, dispatch: Dispatch, checked: Checked) -> bool:
        own, places = self._own[stage, dispatch.scenarios], self._model.own_data
        steps = self._model.study.steps

        def view(kind: str) -> Floats:
            """By scenario, step and row."""
            return own[:, places[kind]].reshape(len(own), len(places[kind]) // steps, steps).swapaxes(1, 2)

        def put(kind: str, values: Floats) -> None:
            own[:, places[kind]] = values.swapaxes(1, 2).reshape(len(own), len(places[kind]))

        if "pinned" in places:
            pinned, floor = view("pinned") > 0, view("floor")
            lost = checked.quantities["branches/ac_loss_mw"].sum(axis=2)
            adrift = checked.excess_loss_mw if cautious else np.abs(checked.excess_loss_mw)
            wrong = checked.broken | (pinned[:, :, 0] & (adrift > _MATCH * lost + _MATCH_MW))
            # Where one step moves, all pinned steps of the scenario take the latest flow.
            moved = wrong[:, :, None] | (pinned & wrong.any(axis=1)[:, None, None])
            current = np.where(cautious & pinned, np.fmin(checked.current, floor), checked.current)
            current = np.fmin(current, self._model.most_current)
            put("trim", np.where(moved, self._model.most_current - current, view("trim")))
            put("floor", np.where(moved, current, floor))
            put("pinned", pinned | moved)
        if "barred" in places:
            net = dispatch.exclusive[..., 0] - dispatch.exclusive[..., 1]
            caught = checked.both.any(axis=(1, 2), keepdims=True)
            bars = np.stack([caught & (net < -1e-6), (caught & (net > 1e-6)) | (checked.both & (net >= -1e-6))], axis=3)
            put("barred", np.maximum(view("barred"), bars.reshape(view("barred").shape)))
        changed = not np.array_equal(own, self._own[stage, dispatch.scenarios])
        self._own[stage, dispatch.scenarios] = own
        return changed

    def _search(self, subproblems: Subproblems, cuts: Cuts, start: Floats, gap: Gap) -> tuple[Ending, Search]:
        subproblems.forget()
        search, finer = Search(cuts), gap.times(0.5)
        benders.learn(subproblems, search, start, finer)
        search.phase = Phase.RELAXED
        return benders.solve(subproblems, search, finer, self._watch), search

    def _tightened_bound(self, search: Search, gap: Gap) -> float:
        """The bound of the relaxation in which no current exceeds the most that its own step allows."""
        assert search.best is not None
        model, study = self._model, self._model.study
        own, first = np.zeros_like(self._own), np.unique(model.place, return_index=True)[1]

        def level(stage: int, series: Series) -> Floats:
            values = series.by_scenario(study)[first] * series.by_stage(study)[stage]
            return np.broadcast_to(values, (len(first), study.steps)).ravel()

        for stage in range(len(own)) if "trim" in model.own_data else ():
            most = envelope(study, model.reaches, partial(level, stage)).current[
                [line.far for line in study.tree.lines]
            ]
            trim = np.maximum(model.most_current[:, None] - most, 0).reshape(len(most), len(first), study.steps)
            own[stage][:, model.own_data["trim"]] = trim.swapaxes(0, 1).reshape(len(first), -1)
        subproblems = Subproblems(replace(model.program, own_data=own), self._ranks, self._fast, self._watch)
        cuts = search.cuts if subproblems.parts == search.cuts.part.max() + 1 else search.cuts[:0]
        ending, tightened = self._search(subproblems, cuts, search.best, gap)
        return -np.inf if ending is Ending.INFEASIBLE else tightened.lower

    def _lift_bars(self) -> None:
        """A direction that was only guessed may not be the cause of an infeasibility that is reported."""
        if "barred" in self._model.own_data:
            self._own[:, :, self._model.own_data["barred"]] = 0

    def _complaints(self, start: Floats, gap: Gap) -> list[str]:
        self._lift_bars()
        ending, search = self._search(self._subproblems, Cuts.none(len(self._model.study.candidates)), start, gap)
        return infeasibility.complaints(self._subproblems, search, self._watch) if ending is Ending.INFEASIBLE else []
