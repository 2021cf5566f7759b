"""Network reinforcement: a new conductor for an existing branch, or a new branch.

An upgrade has no operating equations of its own. `planning.study.topology` turns it into arcs that the network can use
only while the upgrade is in service.
"""

from dataclasses import dataclass, field, replace
from math import inf

from planning.data.grid import Branch
from planning.data.schema import NOT_NEGATIVE, RATING, Faults, Range, column
from planning.data.settings import NetworkModel
from planning.data.study_data import StudyData
from planning.devices.base import Asset


@dataclass(frozen=True, kw_only=True)
class Upgrade(Asset):
    """Reinforcements of the network that the plan may build. Each row is a single unit.

    To offer a new conductor for an existing branch, give `branch`. The conductor replaces the old one while it is in
    service. To offer a new branch, give `from_bus` and `to_bus`. A new branch is always switchable. The network stays
    radial, so the plan can close it only if it opens another branch, or if no other branch reaches its far end.
    For a transformer, refer the impedance and the admittance to the side with the lower nominal voltage.
    """

    TABLE = "upgrades"
    KEY = "upgrade"
    TECHNOLOGY = "branch"

    upgrade: str = column("The name of the upgrade.")
    r_ohm: float = column("The series resistance of the new conductor or branch, in ohms.", within=NOT_NEGATIVE)
    x_ohm: float = column("The series reactance of the new conductor or branch, in ohms.", within=NOT_NEGATIVE)
    branch: str | None = column(
        "The existing branch whose conductor is replaced. The branch keeps its taps.", None, refers="branches"
    )
    from_bus: str | None = column("The bus at one end of a new branch.", None, refers="buses")
    to_bus: str | None = column("The bus at the other end of a new branch.", None, refers="buses")
    max_mva: float = column(
        "The new current limit, given as MVA at nominal voltage. Blank means no limit.", inf, RATING
    )
    g_us: float | None = column(
        "The new shunt conductance, in microsiemens. Blank means that of the existing branch, or 0 for a new branch.",
        None,
        NOT_NEGATIVE,
    )
    b_us: float | None = column(
        "The new shunt susceptance, in microsiemens. Blank means that of the existing branch, or 0 for a new branch.",
        None,
    )
    max_units: int = column("At 1, the plan may build the upgrade. At 0, it may not.", 1, Range("0 or 1", 0, 1))
    length_km: float | None = column(
        "The length of a line, in km. Blank means that of the existing branch. Only results show it.",
        None,
        NOT_NEGATIVE,
    )
    type: str | None = column("The type of the new conductor or transformer. Only results show it.", None)

    # These columns of other assets have no meaning here. As plain fields, they are not columns of this table.
    bus: str = field(default="")
    last_year: int | None = field(default=None)

    @property
    def unit_size(self) -> tuple[float, str]:
        if self.max_mva < inf:
            return self.max_mva, "MVA"
        return 1.0, "units"

    @property
    def branch_name(self) -> str:
        """The name of the branch that it replaces or adds. A new branch is named after its upgrade."""
        return self.branch or self.name

    @property
    def strength(self) -> tuple[float, float, str]:
        """Orders the upgrades of a branch: by their rating, and then by how low their resistance is."""
        return self.max_mva, -self.r_ohm, self.name

    def site(self, study: StudyData) -> str:
        return self.conductor(study).to_bus

    def conductor(self, study: StudyData) -> Branch:
        """Returns the branch as it is while this upgrade is in service."""
        if self.branch:
            base = study.branches[self.branch]
        else:
            base = Branch(
                branch=self.name,
                from_bus=self.from_bus or "",
                to_bus=self.to_bus or "",
                r_ohm=0,
                x_ohm=0,
                closed=False,
                switchable=True,
            )
        g_us = base.g_us if self.g_us is None else self.g_us
        b_us = base.b_us if self.b_us is None else self.b_us
        return replace(
            base,
            r_ohm=self.r_ohm,
            x_ohm=self.x_ohm,
            max_mva=self.max_mva,
            g_us=g_us,
            b_us=b_us,
            length_km=base.length_km if self.length_km is None else self.length_km,
            type=self.type,
        )

    def faults(self) -> Faults:
        yield from super().faults()
        ends = [bus for bus in (self.from_bus, self.to_bus) if bus is not None]
        ends_needed = 0 if self.branch else 2
        if len(ends) != ends_needed:
            yield "branch", "give either the branch that it replaces, or both from_bus and to_bus."
        elif not self.branch and self.from_bus == self.to_bus:
            yield "to_bus", f'both ends are at bus "{self.to_bus}". Change one.'

    def conflicts(self, study: StudyData) -> Faults:
        if self.branch:
            existing = study.branches[self.branch]
            if not existing.closed and not existing.switchable:
                yield "branch", f'"{self.branch}" is always open, so this would change nothing. Make it switchable.'
        elif self.name in study.branches:
            yield "upgrade", f'branches.csv has a "{self.name}" too. Rename one.'
        if study.settings.network.model == NetworkModel.BLOCK_LOSSES and self.max_mva == inf:
            yield "max_mva", 'block-losses spaces its blocks over the rating. Give one, or use "branch-flow".'
