"""Makes a feasibility cut for each limit that a plan breaks, whatever the dispatch does.

The usual feasibility cut bounds the sum of the worst violations of all steps. That says little where hundreds of
conductors are on offer: it shows one bottleneck at a time, and room in one step makes up for a violation in another.
Here each limit gets a cut of its own, in the step in which it is violated most. Such a cut is close to the row that a
planner would write down, such as "the voltage rises along this path sum to at most the band", and is still a proof.

1. A power flow of every step, with each device as near to idle as it can be, shows the limits that are in doubt. With
   tap changers or worst cases that would point to the wrong steps, so those are first dispatched for least violation.
2. For each of those limits, the elastic subproblem minimises its violation alone. Tap changers could trade it for
   another, though. With them, an upper voltage limit is joined by the lower ones, and any other limit by the upper.
3. If a violation remains, the proving cut of that subproblem is a feasibility cut.

The subproblems of step 2 have their limits drawn in a little. Otherwise a violation that is smaller than the error of
the proof would end with no multipliers, and its cut would say nothing. The proof itself rests on the true limits.

The glossary in `planning/radial/__init__.py` defines member, case, function and the other terms used here.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from decomposition.arrays import Floats, Ints, Mask
from decomposition.cuts.from_duals import CutPair
from decomposition.second_stage.solver import Answers, Precision, Request, Tick
from planning.radial.cuts.proof import Prover
from planning.radial.dispatch.device_lp import OwnRows, SharedLp
from planning.radial.dispatch.dispatcher import Dispatcher, has_dispatch
from planning.radial.dispatch.linearisation import Peaks
from planning.radial.model import RadialModel
from planning.radial.network.grid import Configuration
from planning.radial.network.limits import FIRST_LIMIT, Kind

_ACCURACY = 1e-5  # of a violation. It trades the depth of a cut against the rounds that it takes
_LEAST_VIOLATION = 1e-8  # in pu or MVA: a smaller one is rounding noise
_DRAWN_IN = 2e-3  # in pu or MVA: more than the usual error of a proof. Much more would change which devices act
# A local cut claims a little more than the violation. Otherwise, where many plans are alike, the master would find
# one after another that just misses the limit. The margin doubles each time that the same limit is broken again.
_FIRST_MARGIN = 1e-4
_MOST_MARGIN = 2e-3
_BATCH_BUS_CASES = 250_000  # buses x cases that are held at once, which trades memory against time in Python


class BrokenLimits(NamedTuple):
    """The limits that one stage of a plan breaks under any dispatch."""

    function: Ints  # by limit
    excess: Floats  # by limit: the least by which it is broken in its worst step, in pu or MVA
    cuts: CutPair  # one row for each limit


class _Suspects(NamedTuple):
    """Limits that may be broken, each in its worst step."""

    function: Ints
    scenario: Ints
    step: Ints


class SingleLimitCuts:
    """Finds the limits that the plans of one model break. The plans must have whole units."""

    def __init__(self, model: RadialModel, tick: Tick) -> None:
        self._model = model
        self._tick = tick
        self._shared = SharedLp(model.program.recourse.elastic(keep_forcing=True), model.coupling.exclusive)
        self._times_broken = np.zeros((len(model.program.groups), len(Kind) * model.grid.buses))  # stage x function
        self._idle_statuses: dict[tuple[int, int], np.ndarray] = {}  # by stage and scenario
        self._has_taps = bool(model.study.tree.tap_changers)
        self._batch_size = max(1, _BATCH_BUS_CASES // (model.coupling.steps * model.grid.buses))

    def broken_limits(self, point: Floats, stage: int, only_peaks: bool = True) -> BrokenLimits:
        """With `only_peaks`, a voltage limit is left out if that of a neighbouring bus is violated more."""
        model = self._model
        linking_variables = model.program.linking_variables(point)[stage]
        configuration = model.grid.configuration(linking_variables[model.coupling.options], stage)
        assert configuration
        suspects = self._suspects(configuration, point, stage, only_peaks)

        bound = configuration.bound.copy()
        bound[FIRST_LIMIT:] -= _DRAWN_IN
        drawn_in = replace(configuration, bound=bound)

        cuts = np.zeros((2, len(suspects.function), len(linking_variables)))  # (proving, local) x suspect x variable
        excess = np.zeros(len(suspects.function))
        for batch in self._batches(len(suspects.function)):
            request = self._request(point, stage, suspects.scenario[batch])
            dispatcher = _SingleLimitDispatcher(self._shared, model.coupling, drawn_in, request, self._tick)
            dispatcher.watch(suspects.function[batch], suspects.step[batch], self._has_taps)
            margins = np.minimum(_FIRST_MARGIN * 2 ** self._times_broken[stage, suspects.function[batch]], _MOST_MARGIN)
            cuts[:, batch] = self._cuts_of(dispatcher, margins)
            excess[batch] = dispatcher.true_excess()
        is_broken = cuts[1] @ linking_variables > 0
        self._times_broken[stage, suspects.function[is_broken]] += 1
        return BrokenLimits(suspects.function[is_broken], excess[is_broken], CutPair(*cuts[:, is_broken]))

    def _suspects(self, configuration: Configuration, point: Floats, stage: int, only_peaks: bool) -> _Suspects:
        model = self._model
        buses = model.grid.buses
        # Each of these is a suspect wherever it is violated. The ratings are the last kind of function.
        first_function = (Kind.CURRENT if only_peaks else FIRST_LIMIT) * buses
        each = np.arange(first_function, len(Kind) * buses)
        found = []
        for scenarios in self._batches(len(model.program.scenarios.weights)):
            request = self._request(point, stage, scenarios)
            dispatcher = Dispatcher(self._shared, model.coupling, configuration, request, self._tick)
            lps = dispatcher.lps
            flows = dispatcher.flows
            self._start_idle(dispatcher)
            if self._has_taps or model.study.is_worst_case.any():
                dispatcher.optimise(lps.everyone)
            flows.update(lps.everyone, lps.primal)
            cases = flows.cases_of(lps.everyone)
            by_case = flows.value(cases[:, None], each) - flows.bound(each)  # case x function
            worst_of_each = Peaks(by_case.argmax(axis=0), each, by_case.max(axis=0))
            for peaks in (flows.peaks(cases, np.zeros(len(cases))), worst_of_each):
                member, step = np.divmod(peaks.case, flows.steps)
                found.append((peaks.violation, peaks.function, scenarios[member], step))

        violation, function, scenario, step = map(np.concatenate, zip(*found, strict=True))
        worst_first = np.argsort(-violation, kind="stable")[: np.count_nonzero(violation > _LEAST_VIOLATION)]
        _, first_of_each = np.unique(function[worst_first], return_index=True)
        chosen = worst_first[first_of_each]
        return _Suspects(function[chosen], scenario[chosen], step[chosen])

    def _cuts_of(self, dispatcher: "_SingleLimitDispatcher", margins: Floats) -> Floats:
        """Returns both cuts of each member, as 2 x member x linking variable. They are 0 where no violation remains."""
        lps = dispatcher.lps
        request = dispatcher.request
        self._start_idle(dispatcher)
        is_solved = has_dispatch(dispatcher.optimise(lps.everyone))
        excess = dispatcher.true_excess()
        members = np.flatnonzero(is_solved & (excess > _LEAST_VIOLATION) & dispatcher.is_own_limit_priced())
        cuts = np.zeros((2, *request.linking_variables.shape))
        if not len(members):
            return cuts

        answers = Answers.blank(request, columns=0, priced_rows=0)
        prover = Prover(dispatcher, self._model.grid, first_slack=self._model.program.recourse.columns)
        members = members[prover.write_cuts(members, answers)]
        proving = answers.proving_cut[members]
        # The local cut is the proving one, raised to the true violation plus the margin. So it rules this plan out.
        cost_per_excess = lps.objectives(members) / (excess[members] + _DRAWN_IN)
        depth = cost_per_excess * (excess + margins)[members]
        deficit = depth - np.einsum("ij,ij->i", proving, request.linking_variables[members])
        cuts[:, members] = proving
        cuts[1, members, 0] += np.maximum(deficit, 0)
        return cuts

    def _start_idle(self, dispatcher: Dispatcher) -> None:
        """Moves the devices from 0 only as far as their own rows ask, as those of must-run output do.

        That takes many pivots, and hardly any from the statuses that the same subproblem had under the last plan.
        """
        lps = dispatcher.lps
        request = dispatcher.request
        lps.start_cold(lps.everyone)
        keys = list(zip(request.groups.tolist(), request.scenarios.tolist(), strict=True))
        for member, (stage, scenario) in enumerate(keys):
            of_stage_before = self._idle_statuses.get((stage - 1, scenario))
            known = self._idle_statuses.get((stage, scenario), of_stage_before)
            if known is not None:
                lps.status[member] = known
        lps.solve(lps.everyone, OwnRows.none())
        self._idle_statuses.update(zip(keys, lps.status.copy(), strict=True))

    def _batches(self, count: int) -> list[Ints]:
        return [np.arange(start, min(start + self._batch_size, count)) for start in range(0, count, self._batch_size)]

    def _request(self, point: Floats, stage: int, scenarios: Ints) -> Request:
        program = self._model.program
        groups = np.full(len(scenarios), stage)
        ranges = program.linking_ranges(program.first_stage.col_lower, program.first_stage.col_upper)
        return Request(
            groups=groups,
            scenarios=scenarios,
            keys=scenarios,
            data=program.data(groups, scenarios),
            linking_variables=program.linking_variables(point)[groups],
            linking_ranges=ranges[groups],
            objective_weights=np.ones((len(scenarios), 1)),
            precision=Precision(_ACCURACY),
        )


class _SingleLimitDispatcher(Dispatcher):
    """A dispatcher whose members each heed one limit, in one step."""

    def watch(self, function: Ints, step: Ints, with_opposite: bool) -> None:
        """Gives each member its limit and its step. `with_opposite` adds the voltage limits that hold taps back."""
        self._function = function
        self._step = step
        self._with_opposite = with_opposite

    def true_excess(self) -> Floats:
        """Returns by how much each member misses its limit, as that was before it was drawn in."""
        return np.asarray(self.lps.primal[:, self.flows.coupling.excess_column].max(axis=1) - _DRAWN_IN)

    def is_own_limit_priced(self) -> Mask:
        """Marks the members whose own limit takes part in their violation."""
        member = self.rows.case // self.flows.steps
        is_own = (self.rows.function == self._function[member]) & (self.rows.multiplier > 0)
        return np.isin(self.lps.everyone, member[is_own])

    def _nearly_binding(self, cases: Ints) -> Peaks:
        flows = self.flows
        cases = cases[cases % flows.steps == self._step[cases // flows.steps]]
        function = self._function[cases // flows.steps]
        own = Peaks(cases, function, flows.value(cases, function) - flows.bound(function))
        if not self._with_opposite:
            return own

        others = super()._nearly_binding(cases)
        other_kind = others.function // flows.buses
        own_kind = self._function[others.case // flows.steps] // flows.buses
        is_opposite = other_kind == np.where(own_kind == Kind.HIGH_VOLTAGE, Kind.LOW_VOLTAGE, Kind.HIGH_VOLTAGE)
        return Peaks(*(np.append(mine, theirs[is_opposite]) for mine, theirs in zip(own, others, strict=True)))
