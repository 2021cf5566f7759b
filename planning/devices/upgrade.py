"""Reinforcement: a new conductor for a branch, or a new branch."""

from dataclasses import dataclass, field, replace
from math import inf
from typing import TYPE_CHECKING

from planning.data.grid import Branch
from planning.data.schema import NOT_NEGATIVE, RATING, Faults, Range, column
from planning.data.settings import NetworkModel
from planning.devices.base import Asset

if TYPE_CHECKING:
    from planning.study.study import Study


@dataclass(frozen=True, kw_only=True)
class Upgrade(Asset):
    """Give `branch` for a conductor that takes its place while in service, or both ends for a new branch.

    A new branch is switchable, since the network stays radial: to close it, the plan has to open another.
    """

    TABLE = "upgrades"
    KEY = "upgrade"
    TECHNOLOGY = "branch"

    upgrade: str = column("Its name.")
    r_ohm: float = column("As in `branches.csv`.", within=NOT_NEGATIVE)
    x_ohm: float = column("Likewise.", within=NOT_NEGATIVE)
    branch: str | None = column("The branch that it replaces. It keeps that one's tap.", None, refers="branches")
    from_bus: str | None = column("One end of a new branch.", None, refers="buses")
    to_bus: str | None = column("The other end.", None, refers="buses")
    max_mva: float = column("As in `branches.csv`.", inf, RATING)
    g_us: float | None = column("Likewise. Blank means that of the branch that it replaces.", None, NOT_NEGATIVE)
    b_us: float | None = column("Likewise.", None)
    max_units: int = column("0 sets the row aside.", 1, Range("0 or 1", 0, 1))

    # Columns of other assets that have no meaning here.
    bus: str = field(default="")
    last_year: int | None = field(default=None)

    @property
    def unit_size(self) -> tuple[float, str]:
        return (self.max_mva, "MVA") if self.max_mva < inf else (1.0, "units")

    def site(self, study: "Study") -> str:
        return self.conductor(study).to_bus

    def conductor(self, study: "Study") -> Branch:
        """The branch as it is with this in service."""
        if self.branch:
            old = study.branches[self.branch]
        else:
            one = self.from_bus or ""
            other = self.to_bus or ""
            old = Branch(branch=self.name, from_bus=one, to_bus=other, r_ohm=0, x_ohm=0, closed=False, switchable=True)
        g_us = old.g_us if self.g_us is None else self.g_us
        b_us = old.b_us if self.b_us is None else self.b_us
        return replace(old, r_ohm=self.r_ohm, x_ohm=self.x_ohm, max_mva=self.max_mva, g_us=g_us, b_us=b_us)

    def faults(self) -> Faults:
        yield from super().faults()
        if [self.from_bus, self.to_bus].count(None) != (2 if self.branch else 0):
            yield "branch", "give either the branch that it replaces, or both from_bus and to_bus."
        elif not self.branch and self.from_bus == self.to_bus:
            yield "to_bus", f'both ends are at bus "{self.to_bus}". Change one.'

    def conflicts(self, study: "Study") -> Faults:
        if not self.branch and self.name in study.branches:
            yield "upgrade", f'branches.csv has a "{self.name}" too. Rename one.'
        if self.branch and not ((old := study.branches[self.branch]).closed or old.switchable):
            yield "branch", f'"{self.branch}" is always open, so this would change nothing. Make it switchable.'
        if study.settings.network.model == NetworkModel.BLOCK_LOSSES and self.max_mva == inf:
            yield "max_mva", 'block-losses spaces its blocks over the rating. Give one, or use "branch-flow".'
