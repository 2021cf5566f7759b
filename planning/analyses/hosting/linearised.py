"""One iteration of successive linear programming: the hosting problem, linearised at an operating point.

The point x holds each site's size s, and in each step t its curtailment c, its reactive power q and the settings of
the taps. A site's output is p_t = a_t s - c_t, where a_t is the output available from each MW. With g(x) the excess
over each limit in each step, and J its Jacobian by finite differences of the AC power flow, the LP finds the change d:

    maximise    sum(change of s) - move_cost * |d|_1 - excess_cost * e
    subject to  g(x) + J d <= e - margin                    the network's limits
                |q_t| <= q_ratio * p_t                      the power factor
                p_t >= 0                                    no more is curtailed than is available
                sum_t w_t c_t <= share * s * sum_t w_t a_t  the yearly curtailment, with w_t the steps' weights
                lower <= d <= upper                         the trust region, and the decisions' own bounds
                e >= 0

The rows on p, q and c are linear already, and hold for the new point x + d. The elastic variable e keeps
the LP feasible at a point that breaks a limit, as in the penalty SLP of Zhang, Kim and Lasdon, "An improved successive
linear programming algorithm", Management Science, 1985. The dual prices of the first rows say which limits bind.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats, Ints, Sparse
from decomposition.problem.linear import LinearProgram
from planning.analyses.hosting.feeder import Feeder, Freedom, OperatingPoint, Sites

_MARGIN = 2e-6  # the room that the LP leaves to each limit, for the error of the linearisation
_FEASIBILITY_TOLERANCE = 1e-9  # of the LP solver; far below the margin, which it would otherwise use up
_EXCESS_COST = 1e3  # times the total size; so high that the LP removes an excess before it adds generation
_EXCESS_CHARGE = 10  # times the total size; weighs a remaining excess against size when iterates are compared
_MOVE_COST = 1e-5  # keeps the decisions still in the steps in which no limit binds
_POWER_DIFFERENCE = 1e-4  # for finite differences, as a share of the total size; trades curvature against round-off
_VOLTAGE_DIFFERENCE_PU = 1e-4  # the same for the setting of a tap
_MIN_SCALE_MW = 1e-3  # stands in for a smaller total size, so that a point without generation can move
_BINDING_SHARE = 0.02  # a limit whose price is below this share of the highest is not worth naming


class BindingLimit(NamedTuple):
    limit: int  # a column of `Feeder.excess`
    step: int  # the step in which its price is highest


@dataclass(frozen=True)
class SlpIterate:
    """The solution of one LP."""

    point: OperatingPoint
    merit_mw: float  # the total size, less a charge for any excess that the LP could not remove
    binding: list[BindingLimit]  # the one with the highest price first


class _Decision(Enum):
    """The kinds of decision. Each value names a field of `OperatingPoint`."""

    SIZE = "size_mw"
    CURTAILMENT = "curtailed_mw"
    REACTIVE_POWER = "q_mvar"
    TAPS = "taps"

    def changed(self, point: OperatingPoint, change: Floats) -> OperatingPoint:
        """The point with a change added to this decision."""
        return replace(point, **{self.value: getattr(point, self.value) + change})


class _ChangeColumns(NamedTuple):
    """The LP's columns for the change of one kind of decision. An element is a site, or a regulator."""

    decision: _Decision
    slopes: Floats  # step x limit x element: the derivative of the excess
    lower: Floats  # step x element, or only element for the sizes, which all steps share
    upper: Floats  # likewise


class _Inequalities(NamedTuple):
    """Some rows of the LP: the sum over the decisions of coefficients @ change is at most `upper`."""

    coefficients: dict[_Decision, Sparse]  # row x column; a decision that may not change is ignored
    upper: Floats  # by row


class _LpOptimum(NamedTuple):
    changes: dict[_Decision, Floats]  # each in the shape of its decision
    remaining_excess: float  # e
    limit_prices: Floats  # one for each row of a network limit


def solve_linearised(
    feeder: Feeder, sites: Sites, point: OperatingPoint, freedom: Freedom, radius: float
) -> SlpIterate | None:
    """Solves the LP at a point. Returns None if a power flow there, or the LP, has no solution.

    A power may change by `radius` times the total size, and the setting of a tap by `radius` times its range.
    """
    scale_mw = max(point.total_mw, _MIN_SCALE_MW)
    excess = feeder.excess(sites, point)  # step x limit
    columns = _change_columns(feeder, sites, point, freedom, excess, radius, scale_mw)
    if not all(np.isfinite(block.slopes).all() for block in columns):
        return None

    row_steps, row_limits = _reachable_limits(excess, columns)
    limit_rows = _Inequalities(
        {block.decision: _jacobian(block, row_steps, row_limits) for block in columns},
        upper=-excess[row_steps, row_limits] - _MARGIN,
    )
    site_rows = []
    if freedom.q_ratio:
        site_rows += _power_factor_rows(sites, point, freedom.q_ratio)
    if freedom.curtailed_share:
        site_rows += _curtailment_rows(sites, point, freedom.curtailed_share, feeder.year.hours)

    optimum = _solve(columns, limit_rows, site_rows, scale_mw)
    if optimum is None:
        return None
    for decision, change in optimum.changes.items():
        point = decision.changed(point, change)
    return SlpIterate(
        point,
        merit_mw=point.total_mw - _EXCESS_CHARGE * scale_mw * optimum.remaining_excess,
        binding=_binding_limits(optimum.limit_prices, row_steps, row_limits, limit_count=excess.shape[1]),
    )


def _change_columns(
    feeder: Feeder,
    sites: Sites,
    point: OperatingPoint,
    freedom: Freedom,
    excess: Floats,
    radius: float,
    scale_mw: float,
) -> list[_ChangeColumns]:
    """The slopes and the bounds of each decision that may change. The sizes come first."""

    def slopes(decision: _Decision, difference: float) -> Floats:
        """The steps do not affect each other, so one element is changed in all of them at once."""
        element_count = getattr(point, decision.value).shape[1]
        nudged_points = [decision.changed(point, difference * unit) for unit in np.eye(element_count)]
        return np.stack([(feeder.excess(sites, nudged) - excess) / difference for nudged in nudged_points], axis=2)

    max_change_mw = radius * scale_mw
    max_change_by_step = np.full(sites.available_per_mw.shape, max_change_mw)
    curtailment_slopes = slopes(_Decision.CURTAILMENT, _POWER_DIFFERENCE * scale_mw)

    # One more MW of size acts like curtailing less by the output that is available from it.
    size_slopes = -curtailment_slopes * sites.available_per_mw[:, None]
    lower = np.maximum(-point.size_mw, -max_change_mw)
    upper = np.minimum(sites.max_mw - point.size_mw, max_change_mw)
    columns = [_ChangeColumns(_Decision.SIZE, size_slopes, lower, upper)]

    if freedom.curtailed_share:
        lower = np.maximum(-point.curtailed_mw, -max_change_mw)
        study = feeder.year.study
        is_worst_case = np.repeat(study.is_worst_case, study.steps)  # it has no hours, so curtailment would be free
        upper = np.where(is_worst_case[:, None], 0.0, max_change_by_step)
        columns.append(_ChangeColumns(_Decision.CURTAILMENT, curtailment_slopes, lower, upper))
    if freedom.q_ratio:
        q_slopes = slopes(_Decision.REACTIVE_POWER, _POWER_DIFFERENCE * scale_mw)
        columns.append(_ChangeColumns(_Decision.REACTIVE_POWER, q_slopes, -max_change_by_step, max_change_by_step))
    if freedom.taps:
        lowest_pu = np.array([settings[0] for settings in feeder.network.settings])
        highest_pu = np.array([settings[-1] for settings in feeder.network.settings])
        max_change_pu = radius * (highest_pu - lowest_pu)
        tap_slopes = slopes(_Decision.TAPS, _VOLTAGE_DIFFERENCE_PU)
        lower = np.maximum(lowest_pu - point.taps, -max_change_pu)
        upper = np.minimum(highest_pu - point.taps, max_change_pu)
        columns.append(_ChangeColumns(_Decision.TAPS, tap_slopes, lower, upper))
    return columns


def _reachable_limits(excess: Floats, columns: list[_ChangeColumns]) -> tuple[Ints, Ints]:
    """The step and the limit of each row that can bind within the trust region. The LP needs no others."""
    max_rise = np.zeros(excess.shape)  # step x limit
    for block in columns:
        max_change = np.maximum(-block.lower, block.upper)[..., None, :]  # the new axis is that of the limits
        max_rise += (np.abs(block.slopes) * max_change).sum(axis=2)
    steps, limits = np.nonzero(excess + max_rise > -_MARGIN)
    return steps, limits


def _jacobian(block: _ChangeColumns, row_steps: Ints, row_limits: Ints) -> Sparse:
    """One decision's coefficients in the limit rows. A row has entries only in the columns of its own step."""
    slopes = block.slopes[row_steps, row_limits]  # row x element
    if block.decision is _Decision.SIZE:
        return sparse.csr_array(slopes)
    row_count, element_count = slopes.shape
    column_indices = (element_count * row_steps[:, None] + np.arange(element_count)).ravel()
    row_starts = element_count * np.arange(row_count + 1)
    return sparse.csr_array((slopes.ravel(), column_indices, row_starts), shape=(row_count, block.lower.size))


def _power_factor_rows(sites: Sites, point: OperatingPoint, q_ratio: float) -> list[_Inequalities]:
    """The rows q <= q_ratio * p and -q <= q_ratio * p, for each step and site."""
    identity = sparse.eye_array(sites.available_per_mw.size)
    output_by_size = _output_by_size(sites)
    max_q_mvar = q_ratio * point.output_mw(sites)
    return [
        _Inequalities(
            {
                _Decision.SIZE: -q_ratio * output_by_size,
                _Decision.CURTAILMENT: q_ratio * identity,
                _Decision.REACTIVE_POWER: sign * identity,
            },
            upper=(max_q_mvar - sign * point.q_mvar).ravel(),
        )
        for sign in (1, -1)
    ]


def _curtailment_rows(sites: Sites, point: OperatingPoint, share: float, hours: Floats) -> list[_Inequalities]:
    """The rows p >= 0 for each step and site, and the limit on each site's curtailed energy."""
    output_not_negative = _Inequalities(
        {
            _Decision.SIZE: -_output_by_size(sites),
            _Decision.CURTAILMENT: sparse.eye_array(sites.available_per_mw.size),
        },
        upper=point.output_mw(sites).ravel(),
    )
    weights = hours / hours.sum()  # by step
    allowed_per_mw = share * weights @ sites.available_per_mw  # by site: the mean curtailment allowed per MW of size
    yearly_energy = _Inequalities(
        {
            _Decision.SIZE: sparse.diags_array(-allowed_per_mw),
            _Decision.CURTAILMENT: sparse.kron(weights[None], sparse.eye_array(len(sites.buses))),
        },
        upper=allowed_per_mw * point.size_mw - weights @ point.curtailed_mw,
    )
    return [output_not_negative, yearly_energy]


def _output_by_size(sites: Sites) -> Sparse:
    """The derivative of the outputs by the sizes, with a row for each step and site, and a column for each site."""
    step_count, site_count = sites.available_per_mw.shape
    return sparse.vstack([sparse.eye_array(site_count)] * step_count).multiply(sites.available_per_mw.reshape(-1, 1))


def _solve(
    columns: list[_ChangeColumns], limit_rows: _Inequalities, site_rows: list[_Inequalities], scale_mw: float
) -> _LpOptimum | None:
    problem = _linear_program(columns, limit_rows, site_rows, scale_mw)
    solver = highs.load(problem, primal_feasibility_tolerance=_FEASIBILITY_TOLERANCE)
    if highs.run(solver) is not highs.SolveStatus.OPTIMAL:
        return None
    solution = solver.getSolution()
    *rises_and_falls, remaining_excess = solution.col_value
    rises, falls = np.reshape(rises_and_falls, (2, -1))
    block_ends = np.cumsum([block.lower.size for block in columns])
    changes = {
        block.decision: change.reshape(block.lower.shape)
        for block, change in zip(columns, np.split(rises - falls, block_ends[:-1]), strict=True)
    }
    limit_prices = -np.array(solution.row_dual)[: len(limit_rows.upper)]
    return _LpOptimum(changes, remaining_excess, limit_prices)


def _linear_program(
    columns: list[_ChangeColumns], limit_rows: _Inequalities, site_rows: list[_Inequalities], scale_mw: float
) -> LinearProgram:
    """The LP as a minimisation. Each change is a rise less a fall, so that its absolute value can have a cost.

    The columns are all rises, then all falls, then the elastic variable. The limit rows come first.
    """
    all_rows = [limit_rows, *site_rows]
    blocks = [[rows.coefficients.get(block.decision) for block in columns] for rows in all_rows]
    matrix = sparse.block_array(blocks, format="csr")
    row_upper = np.concatenate([rows.upper for rows in all_rows])
    elastic_column = np.zeros((len(row_upper), 1))
    elastic_column[: len(limit_rows.upper)] = -1.0

    lower = np.concatenate([block.lower.ravel() for block in columns])
    upper = np.concatenate([block.upper.ravel() for block in columns])
    site_count = columns[0].lower.size
    size_reward = np.zeros(len(lower))
    size_reward[:site_count] = 1.0
    column_count = 2 * len(lower) + 1
    return LinearProgram(
        cost=np.concatenate([_MOVE_COST - size_reward, _MOVE_COST + size_reward, [_EXCESS_COST * scale_mw]]),
        col_lower=np.zeros(column_count),
        col_upper=np.concatenate([np.maximum(upper, 0), np.maximum(-lower, 0), [np.inf]]),
        integer=np.zeros(column_count, dtype=bool),
        matrix=sparse.hstack([matrix, -matrix, sparse.csr_array(elastic_column)]),
        row_lower=np.full(len(row_upper), -np.inf),
        row_upper=row_upper,
    )


def _binding_limits(prices: Floats, row_steps: Ints, row_limits: Ints, limit_count: int) -> list[BindingLimit]:
    """Ranks the limits by the sum of their rows' dual prices."""
    total_price = np.bincount(row_limits, weights=prices, minlength=limit_count)
    threshold = _BINDING_SHARE * total_price.max()
    binding = []
    for limit in np.argsort(-total_price):
        if total_price[limit] > threshold:
            costliest_row = np.where(row_limits == limit, prices, 0).argmax()
            binding.append(BindingLimit(int(limit), int(row_steps[costliest_row])))
    return binding
