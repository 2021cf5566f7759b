"""A plan's builds as GeoJSON (RFC 7946): a LineString for each cable, and a Point for each site or transformer.

The standard knows only longitude and latitude in WGS 84, so other coordinates are refused.
"""

import json
from typing import Any

from planning.errors import InputError
from planning.export.content import Export
from planning.report.drawing import MAX_EXTENT_DEGREES, in_degrees
from planning.report.run.builds import Build, builds_of
from planning.report.run_view import RunView
from planning.study.study import Study
from planning.words import counted, some_of

_Positions = dict[str, tuple[float, float]]  # longitude and latitude, by bus

_REMEDY = "Put each bus's longitude in x and its latitude in y, and run `feederplan evaluate` on the plan."


def geojson(view: RunView, stage: int) -> Export:
    """All that is built up to a stage. A build at a bus without coordinates is kept, but has no geometry."""
    positions = _positions(view.study)
    so_far = view.timeline.lineage(stage, len(view.years))
    builds = [build for build in builds_of(view) if build.stage in so_far]
    features = [_feature(view, build, positions) for build in builds]

    warnings = []
    if unplaced := [build.asset for build, feature in zip(builds, features, strict=True) if not feature["geometry"]]:
        warnings.append(f"These builds have no geometry, as a bus of theirs has no x and y: {some_of(unplaced)}.")
    text = json.dumps({"type": "FeatureCollection", "features": features}, indent=1, allow_nan=False)
    description = f"{counted(len(builds), 'build')}, up to {view.stage_name(stage)}."
    return Export(f"{text}\n".encode(), description, warnings)


def _positions(study: Study) -> _Positions:
    positions = {name: (bus.x, bus.y) for name, bus in study.buses.items() if bus.x is not None and bus.y is not None}
    is_one_point = len(positions) > 1 and len(set(positions.values())) == 1
    if not positions or is_one_point:
        raise InputError(f"buses.csv: the study has no coordinates, which GeoJSON needs. {_REMEDY}")
    x, y = zip(*positions.values(), strict=True)
    if not in_degrees(x, y):
        raise InputError(
            f"buses.csv: x runs from {min(x):.10g} to {max(x):.10g}, and y from {min(y):.10g} to {max(y):.10g}. These "
            f"are not the longitude and latitude of a distribution grid, which spans under {MAX_EXTENT_DEGREES} "
            f"degrees, and GeoJSON allows no other coordinates. {_REMEDY}"
        )
    return positions


def _feature(view: RunView, build: Build, positions: _Positions) -> dict[str, Any]:
    properties = build.record(view) | {"currency": view.result.currency}
    return {"type": "Feature", "geometry": _geometry(build, positions), "properties": properties}


def _geometry(build: Build, positions: _Positions) -> dict[str, Any] | None:
    if build.conductor and build.is_line:
        ends = [positions.get(build.conductor.from_bus), positions.get(build.conductor.to_bus)]
        return {"type": "LineString", "coordinates": ends} if all(ends) else None
    return {"type": "Point", "coordinates": positions[build.bus]} if build.bus in positions else None
