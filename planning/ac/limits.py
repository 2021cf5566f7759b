"""The network's operating limits, and the amounts by which an AC power flow exceeds them.

    V_min <= |V| <= V_max       at each bus
    |I| <= rating               on each line, where a rating in MVA is a current at 1 pu of voltage
    |P + jQ| <= capacity        at each source, which supplies P + jQ to its feeder
    -P <= max_export_mw         at each source
    Q <= max_q_ratio * P        at each source that has a max_q_ratio

The AC check, the assessment and the hosting search all start from these amounts, and each applies its own margins.

The optimisation model states the same limits in `planning.formulation`. The two share the input data, such as
`Bus.band`, but on purpose no equations: a mistake in the model's must not be repeated in their check.
"""

from dataclasses import dataclass

import numpy as np

from decomposition.arrays import Floats
from planning.ac.power_flow import PowerFlowResult
from planning.study.study import Study
from planning.study.tree import Tree

TOLERANCE = 1e-6  # an excess up to this, in its own unit, may be the flow's round-off. An assessment allows no more


@dataclass(frozen=True)
class LimitExcess:
    """How far a flow lies beyond each limit: positive where the limit is broken, and negative where there is room.

    A step in which the power flow has no solution is NaN throughout.
    """

    undervoltage_pu: Floats  # step x bus
    overvoltage_pu: Floats  # step x bus
    overload: Floats  # step x line, as a share of the rating; -1 where a line has no rating
    over_capacity_mva: Floats  # step x source
    over_export_mw: Floats  # step x source
    over_q_ratio_mvar: Floats  # step x source; NaN where a source has no max_q_ratio


class OperatingLimits:
    """The limits of one radial configuration, in the order of its buses and lines and of the study's sources."""

    def __init__(self, study: Study, tree: Tree) -> None:
        bands = np.array([bus.band(study.settings.network) for bus in tree.buses])  # bus x 2
        self.min_vm_pu = bands[:, 0]
        self.max_vm_pu = bands[:, 1]
        self.rating_mva = np.array([line.branch.max_mva for line in tree.lines])  # infinite where there is none
        self.max_export_mw = np.array([source.max_export_mw for source in study.sources])
        self.max_q_ratio = np.array(
            [np.nan if source.max_q_ratio is None else source.max_q_ratio for source in study.sources]
        )

    def excess(self, flow: PowerFlowResult, capacity_mva: Floats) -> LimitExcess:
        """Compares a flow with the limits.

        The sources' capacity (step x source) is an argument, since it depends on the plan, the year and outages.
        """
        supplied = flow.supplied
        return LimitExcess(
            undervoltage_pu=self.min_vm_pu - flow.vm_pu,
            overvoltage_pu=flow.vm_pu - self.max_vm_pu,
            overload=np.sqrt(flow.current_squared) / self.rating_mva - 1,
            over_capacity_mva=np.abs(supplied) - capacity_mva,
            over_export_mw=-supplied.real - self.max_export_mw,
            over_q_ratio_mvar=supplied.imag - self.max_q_ratio * supplied.real,
        )
