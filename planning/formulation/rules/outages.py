"""Makes up for the power that an outage would switch off by itself.

The model keeps a feeder at its voltage through an outage, so that local plant can serve it. But a feeder that is
really dead has no charging current and no no-load losses, and its inverters trip. The model has no decision that
switches these off, so they could make an outage infeasible. In the steps of an outage, the substation's bus therefore
gets a free injection, whose bounds are wide enough to balance them.
"""

import numpy as np

from decomposition.arrays import Floats
from planning.data.grid import Shunt
from planning.data.series import InjectionBounds, Series
from planning.devices.generator import Generator
from planning.devices.load import Load
from planning.devices.substation import Substation
from planning.formulation.operation import Operation
from planning.study.study import Study


def allow_for_outages(operation: Operation) -> None:
    """Adds the free injection at each substation that has a profile, and so may be out."""
    for feeder, substation in enumerate(operation.study.rows(Substation)):
        if substation.profile is None:
            continue
        bounds = _balancing_bounds(operation.study, feeder)
        least_p, most_p = bounds.p_mw
        least_q, most_q = bounds.q_mvar
        builder = operation.builder(substation)
        outage = builder.series(Series(shape=substation.is_out))  # 1 in the steps of an outage, and 0 in the others
        p = builder.variable("p", least_p * outage, most_p * outage)
        q = builder.variable("q", least_q * outage, most_q * outage)
        builder.inject(p, q, bounds)


def _balancing_bounds(study: Study, feeder: int) -> InjectionBounds:
    """The range of power that balances a feeder's shunts, its uncontrollable devices, and the shunts' losses."""
    tree = study.tree
    lowest_v, highest_v = study.squared_voltages
    buses = [bus for bus, its_feeder in tree.feeder.items() if its_feeder == feeder]
    admittances = tree.admittances(study.rows(Shunt), (arc.line for arc in study.topology.arcs))
    by_shunts = (np.conj(admittances) * highest_v)[buses]  # MW + j Mvar
    by_devices = [mva for bus, mva in _uncontrollable_draws(study) if tree.feeder[tree.index[bus]] == feeder]
    draws = np.array([*by_shunts, *by_devices])

    # At worst, the current of all shunts flows through every line of the feeder.
    current_squared = float(np.abs(by_shunts).sum() ** 2 / lowest_v.min())
    lines = [arc.line for arc in study.topology.arcs if tree.feeder[arc.line.child] == feeder]
    losses = current_squared * sum(line.r + line.x for line in lines)
    return InjectionBounds(p_mw=_range_of_sum(draws.real, losses), q_mvar=_range_of_sum(draws.imag, losses))


def _range_of_sum(draws: Floats, losses: float) -> tuple[float, float]:
    """The least and the most that is drawn in all, if each draw and the losses lie between 0 and their given value."""
    return float(np.minimum(draws, 0).sum()), float(np.maximum(draws, 0).sum()) + losses


def _uncontrollable_draws(study: Study) -> list[tuple[str, complex]]:
    """Each device's bus, and the largest draw that it can neither shed nor curtail, in MW + j Mvar."""
    draws = []
    for load in study.rows(Load):
        q_mvar = 0.0 if load.p_mw else load.q_mvar  # reactive demand is shed only along with active demand
        draws.append((load.bus, complex(-load.feed_in_mw, q_mvar) * load.series.highest(study)))
    for generator in study.rows(Generator):
        if not generator.curtailable:
            units = generator.existing_units + generator.max_units
            mw = generator.unit_mw * units * Series(generator.profile).highest(study)
            draws.append((generator.bus, -mw * complex(1, generator.max_q_ratio)))
    return draws
