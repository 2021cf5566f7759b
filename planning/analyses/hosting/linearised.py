"""One step towards larger sizes: an LP on the slopes of the AC power flow."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from decomposition import highs
from decomposition.arrays import Floats
from decomposition.problem.linear import LinearProgram
from planning.analyses.hosting.feeder import Feeder, Setting, Sites

_MARGIN = 2e-6  # that a linear step leaves to each limit
_EXCESS_COST = 1e3  # in shares of the total size
_MOVE_COST = 1e-5  # keeps the steps in which no limit binds still


@dataclass(frozen=True)
class Freedom:
    """What may be done to make room."""

    q_ratio: float = 0.0
    taps: bool = False
    switching: bool = False
    curtailed_share: float = 0.0


@dataclass(frozen=True)
class Step:
    setting: Setting
    promise: float  # its total size, less a charge for any excess that is left
    binding: list[tuple[int, int]]  # the limits that hold it back, the dearest first, each with its dearest step


def step(feeder: Feeder, sites: Sites, at: Setting, freedom: Freedom, reach: float) -> Step | None:
    """One LP, in which each decision moves by `reach` of its range at most. None where a flow has no solution."""
    (steps, count) = sites.on_offer.shape
    scale = max(float(at.size_mw.sum()), 1e-3)
    excess = feeder.excess(sites, at)
    each = sparse.eye_array(steps * count)

    def slopes(name: str, nudge: float) -> Floats:
        """Step x limit x column of that array."""
        values = getattr(at, name)
        nudged = (replace(at, **{name: values + nudge * unit}) for unit in np.eye(values.shape[1]))
        return np.stack([(feeder.excess(sites, one) - excess) / nudge for one in nudged], axis=2)

    # The decisions are changes, each with the slopes of the excess, and the least and the most that it may be.
    by_cut = slopes("curtailed_mw", 1e-4 * scale)
    power = reach * scale
    moves: dict[str, tuple[Floats, Floats]] = {
        "size_mw": (np.maximum(-at.size_mw, -power), np.minimum(sites.most_mw - at.size_mw, power))
    }
    effects: dict[str, Floats] = {"size_mw": -by_cut * sites.on_offer[:, None]}
    if freedom.curtailed_share:
        effects["curtailed_mw"] = by_cut
        moves["curtailed_mw"] = np.maximum(-at.curtailed_mw, -power), np.full((steps, count), power)
    if freedom.q_ratio:
        effects["q_mvar"] = slopes("q_mvar", 1e-4 * scale)
        moves["q_mvar"] = np.full((steps, count), -power), np.full((steps, count), power)
    if freedom.taps:
        lowest, highest = np.array([taps[[0, -1]] for taps in feeder.year.taps]).T
        effects["held_pu"] = slopes("held_pu", 1e-4)
        span = reach * (highest - lowest)
        moves["held_pu"] = np.maximum(lowest - at.held_pu, -span), np.minimum(highest - at.held_pu, span)
    if not all(np.isfinite(effect).all() for effect in effects.values()):
        return None

    rises = (np.abs(effects[name]) * np.maximum(-low, high)[..., None, :] for name, (low, high) in moves.items())
    when, which = np.nonzero(excess + sum(rise.sum(axis=2) for rise in rises) > -_MARGIN)
    rows = [
        (
            {name: _of_steps(effects[name][when, which], when, steps, name) for name in moves},
            -excess[when, which] - _MARGIN,
        )
    ]
    offer = sparse.vstack([sparse.eye_array(count)] * steps).multiply(sites.on_offer.reshape(-1, 1))
    output = at.output_mw(sites)
    for sign in (1, -1) if freedom.q_ratio else ():
        blocks = {"size_mw": -freedom.q_ratio * offer, "curtailed_mw": freedom.q_ratio * each, "q_mvar": sign * each}
        rows.append((blocks, (freedom.q_ratio * output - sign * at.q_mvar).ravel()))
    if freedom.curtailed_share:
        shares = feeder.year.hours / feeder.year.hours.sum()
        allowed = freedom.curtailed_share * shares @ sites.on_offer
        yearly = {
            "size_mw": sparse.diags_array(-allowed),
            "curtailed_mw": sparse.kron(shares[None], sparse.eye_array(count)),
        }
        rows.append(({"size_mw": -offer, "curtailed_mw": each}, output.ravel()))
        rows.append((yearly, allowed * at.size_mw - shares @ at.curtailed_mw))
    if (found := _solved(rows, moves, scale)) is None:
        return None
    changes, left, prices = found
    setting = replace(at, **{name: getattr(at, name) + change for name, change in changes.items()})
    worth = np.bincount(which, prices, excess.shape[1])
    limits = [int(limit) for limit in np.argsort(-worth) if worth[limit] > 0.02 * worth.max()]
    binding = [(int(when[np.where(which == limit, prices, 0).argmax()]), limit) for limit in limits]
    return Step(setting, float(setting.size_mw.sum()) - 10 * scale * left, binding)


def _of_steps(slopes: Floats, when: np.ndarray, steps: int, name: str) -> sparse.csr_array:
    """Rows of slopes, each at the columns of its own step. A size is the same in all."""
    if name == "size_mw":
        return sparse.csr_array(slopes)
    width = slopes.shape[1]
    columns = (width * when[:, None] + np.arange(width)).ravel()
    return sparse.csr_array((slopes.ravel(), columns, width * np.arange(len(when) + 1)), (len(when), width * steps))


def _solved(
    rows: list[tuple[dict[str, sparse.csr_array], Floats]], moves: dict[str, tuple[Floats, Floats]], scale: float
) -> tuple[dict[str, Floats], float, Floats] | None:
    """The changes, each a rise less a fall; and of the first rows, the excess that is left and the prices."""
    matrix = sparse.block_array([[blocks.get(name) for name in moves] for blocks, _ in rows], format="csr")
    low, high = (np.concatenate([move[side].ravel() for move in moves.values()]) for side in (0, 1))
    gain = np.zeros(len(low))
    ceilings = np.concatenate([ceiling for _, ceiling in rows])
    gain[: len(moves["size_mw"][0])] = 1.0
    is_limit = np.arange(len(ceilings))[:, None] < len(rows[0][1])
    problem = LinearProgram(
        cost=np.concatenate([_MOVE_COST - gain, _MOVE_COST + gain, [_EXCESS_COST * scale]]),
        col_lower=np.zeros(2 * len(low) + 1),
        col_upper=np.concatenate([np.maximum(high, 0), np.maximum(-low, 0), [np.inf]]),
        integer=np.zeros(2 * len(low) + 1, dtype=bool),
        matrix=sparse.hstack([matrix, -matrix, sparse.csr_array(-1.0 * is_limit)]),
        row_lower=np.full(len(ceilings), -np.inf),
        row_upper=ceilings,
    )
    solver = highs.load(problem, primal_feasibility_tolerance=1e-9)
    if highs.run(solver) is not highs.SolveStatus.OPTIMAL:
        return None
    *changes, left = solver.getSolution().col_value
    net = np.subtract(*np.reshape(changes, (2, -1)))
    pieces = np.split(net, np.cumsum([move[0].size for move in moves.values()])[:-1])
    prices = -np.array(solver.getSolution().row_dual)[is_limit[:, 0]]
    return {name: piece.reshape(moves[name][0].shape) for name, piece in zip(moves, pieces, strict=True)}, left, prices
