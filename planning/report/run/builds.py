"""A plan's builds as a reader wants them: what each is, where it goes, and which limit it relieves."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from math import inf

from planning.analyses.assessment.relief import relieved_limits
from planning.data.grid import Branch
from planning.devices.upgrade import Upgrade
from planning.report.run_view import RunView, TableRow, is_line
from planning.words import counted, quantity, sized

RECORD_COLUMNS = (  # that `Build.record` has after the year and the futures
    "asset",
    "technology",
    "units",
    "size",
    "size_unit",
    "length_km",
    "type",
    "capex",
    "bus",
    "branch",
    "from_bus",
    "to_bus",
    "relieves",
)


@dataclass(frozen=True)
class Build:
    """The units of one asset that are added in one stage."""

    stage: int
    year: int  # counted from 1
    asset: str
    technology: str
    bus: str
    units: int
    size: float
    size_unit: str
    capex: float
    conductor: Branch | None  # of an upgrade: the branch as it then is
    is_line: bool  # whether that is a cable or an overhead line
    relieves: str  # empty if nothing can be said

    @property
    def length_km(self) -> float | None:
        return self.conductor.length_km if self.conductor and self.is_line else None

    def record(self, view: RunView) -> TableRow:
        """A row for another program. A cell that does not apply is None."""
        when = view.year_columns(self.year)
        if len(view.futures) > 1:
            when["futures"] = view.futures_of(self.stage)
        cells = vars(self) | {"length_km": self.length_km, "relieves": self.relieves or None}
        if branch := self.conductor:
            cells |= {"type": branch.type, "branch": branch.name, "from_bus": branch.from_bus, "to_bus": branch.to_bus}
        return when | {column: cells.get(column) for column in RECORD_COLUMNS}


def builds_of(view: RunView) -> list[Build]:
    """The builds of all stages, the earliest year first. Finding what they relieve takes AC power flows."""
    study = view.study
    conductors = {upgrade.name: upgrade.conductor(study) for upgrade in study.rows(Upgrade)}
    relieved = relieved_limits(study, view.plan)
    builds = []
    for stage in range(len(view.timeline.stages)):
        for row in view.rows("plan", stage):
            if not row["units"]:  # it only gives the state of a switch
                continue
            conductor = conductors.get(row["asset"])
            build = Build(
                stage=stage,
                **{name: row[name] for name in ("year", "asset", "technology", "bus", "units", "size", "size_unit")},
                capex=row["capex"],
                conductor=conductor,
                is_line=conductor is not None and is_line(study, conductor),
                relieves=relieved.get((stage, row["asset"]), ""),
            )
            builds.append(build)
    return sorted(builds, key=lambda build: build.year)


def in_brief(builds: Iterable[Build]) -> str:
    """Sums up some builds, as in "3 lines (4.2 km), 1 transformer, 2 MW of pv". Branches' ratings do not add up."""
    lines = []
    transformers = 0
    sizes: dict[tuple[str, str], float] = defaultdict(float)  # by technology and unit
    for build in builds:
        if build.is_line:
            lines.append(build.length_km)
        elif build.conductor:
            transformers += _units_in_parallel(build)
        else:
            sizes[build.technology, build.size_unit] += build.size

    parts = []
    if lines:
        lengths_km = [length_km for length_km in lines if length_km is not None]
        length = f" ({quantity(sum(lengths_km))} km)" if len(lengths_km) == len(lines) else ""
        parts.append(counted(len(lines), "line") + length)
    if transformers:
        parts.append(counted(transformers, "transformer"))
    parts += [f"{sized(size, unit)} of {technology}" for (technology, unit), size in sizes.items()]
    return ", ".join(parts) or "nothing"


def _units_in_parallel(build: Build) -> int:
    """The new units of an upgrade, which its name gives, as in "2 x 630 kVA for T1". Its type may count old ones."""
    found = re.match(r"([1-9]\d?) x ", build.asset)
    return int(found[1]) if found else 1


def specification(conductor: Branch) -> str:
    """A conductor's type and rating, as far as the study gives them."""
    rating = f"{quantity(conductor.max_mva)} MVA" if conductor.max_mva < inf else None
    return ", ".join(filter(None, (conductor.type, rating)))
