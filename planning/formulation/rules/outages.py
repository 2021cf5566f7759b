"""What an outage switches off by itself.

The model keeps a feeder at its voltage through an outage, so that local plant can serve it. But a dead feeder
has no charging current and no no-load losses, and inverters trip. So the substation's bus makes up for those.
"""

import numpy as np

from planning.data.grid import Shunt
from planning.data.series import InjectionBounds, Series
from planning.devices.generator import Generator
from planning.devices.load import Load
from planning.devices.substation import Substation
from planning.formulation.operation import Operation


def allow_for_outages(operation: Operation) -> None:
    study = operation.study
    tree = operation.study.tree
    for feeder, substation in enumerate(study.rows(Substation)):
        if substation.profile is None:
            continue
        shunts = tree.admittances(study.rows(Shunt), (arc.line for arc in study.topology.arcs))
        drawn = (np.conj(shunts) * study.squared_voltages[1])[[bus for bus, f in tree.feeder.items() if f == feeder]]
        unsteered = [*drawn, *(mva for bus, mva in _unsteered(operation) if tree.feeder[tree.index[bus]] == feeder)]
        spans = [
            (float(np.minimum(axis, 0).sum()), float(np.maximum(axis, 0).sum()))
            for axis in (np.real(unsteered), np.imag(unsteered))
        ]
        lines = [arc.line for arc in study.topology.arcs if tree.feeder[arc.line.child] == feeder]
        losses = float(np.abs(drawn).sum() ** 2 / study.squared_voltages[0].min()) * sum(ln.r + ln.x for ln in lines)
        spans = [(low, high + losses) for low, high in spans]
        builder = operation.builder(substation)
        out = builder.series(Series(shape=substation.is_out))
        p, q = (builder.variable(name, low * out, high * out) for name, (low, high) in zip("pq", spans, strict=True))
        builder.inject(p, q, InjectionBounds(spans[0], spans[1]))


def _unsteered(operation: Operation) -> list[tuple[str, complex]]:
    """By bus, the most that is drawn and cannot be shed or curtailed."""
    study = operation.study
    found = [
        (d.bus, complex(-d.feed_in_mw, d.q_mvar * (not d.p_mw)) * d.series.highest(study)) for d in study.rows(Load)
    ]
    for generator in study.rows(Generator):
        if not generator.curtailable:
            mw = (
                generator.unit_mw
                * (generator.existing_units + generator.max_units)
                * Series(generator.profile).highest(study)
            )
            found.append((generator.bus, -mw * complex(1, generator.max_q_ratio)))
    return found
