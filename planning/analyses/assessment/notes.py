"""What an assessment assumes about the devices of a study, in sentences for its reader."""

from collections.abc import Iterator, Sequence

from planning.ac.conditions import Conditions
from planning.data.schema import Row
from planning.devices.base import Asset
from planning.devices.capacitor import Capacitor
from planning.devices.flexibility.base import Flexible
from planning.devices.generator import FREE, Generator
from planning.devices.genset import Genset
from planning.devices.island import Island
from planning.devices.storage import Storage
from planning.devices.substation import Substation
from planning.study.plan import Plan
from planning.study.study import Study
from planning.words import calendar_year, some_of

_FULL_YEAR_SHARE = 0.9  # Steps that last this share of the hours that they stand for are a full year, with some gaps.


def shown_year(study: Study, year: int) -> str:
    """A year of the horizon as a reader knows it: "2031" if the study has a `start_year`, and otherwise "year 5"."""
    start_year = study.settings.start_year
    return f"year {year}" if start_year is None else str(calendar_year(year, start_year))


def caution_on_hours(study: Study) -> str:
    """Warns of the hours of a violation if the scenarios are a reduction of the year. Otherwise it is empty."""
    assessed_hours = int((study.hours > 0).sum()) * study.steps * study.settings.step_hours
    if assessed_hours >= _FULL_YEAR_SHARE * study.hours.sum():
        return ""
    return (
        "The hours come from scenarios that only stand for the year, and can be far too low, "
        "so assess a study of the whole year to count them."
    )


def notes(study: Study, plan: Plan) -> Iterator[str]:
    """Yields a sentence for each kind of device that is left idle, and for each part that is not assessed."""
    built = {name for (_, name), units in plan.built.items() if units}

    def present(asset: Asset) -> bool:
        return asset.name in built or bool(getattr(asset, "existing_units", 0))

    generators = [generator for generator in study.rows(Generator) if present(generator)]
    running = [generator for generator in generators if not generator.is_dispatchable]
    gensets = [genset for genset in study.rows(Genset) if present(genset)]
    flexible = [asset for asset in study.assets if isinstance(asset, Flexible)]
    groups: dict[str, Sequence[Row]] = {
        "Storage is idle": [store for store in study.rows(Storage) if present(store)],
        "Gensets are off": [genset for genset in gensets if not genset.must_run],
        "Gensets that must run give their least output": [genset for genset in gensets if genset.must_run],
        "Generators that may be curtailed and have no profile are off": [
            generator for generator in generators if generator.is_dispatchable
        ],
        "Generators whose reactive power is free stay as near to a power factor of 1 as they may": [
            generator
            for generator in running
            if generator.q_control == FREE and generator.min_q_ratio < generator.max_q_ratio
        ],
        "Switched capacitors are off": [bank for bank in study.rows(Capacitor) if bank.switched and present(bank)],
        "Flexible demand draws as if it were not flexible": [
            group for group in flexible if group.flexible_already or group.name in built
        ],
        "An island is balanced at the bus that holds its voltage, whether or not its plant suffices": study.rows(
            Island
        ),
    }
    for sentence, rows in groups.items():
        if rows:
            yield f"{sentence}: {some_of([row.name for row in rows])}."
    yield from _outage_notes(study, plan)


def _outage_notes(study: Study, plan: Plan) -> Iterator[str]:
    for source, substation in enumerate(study.rows(Substation)):
        if substation.has_outage(study):
            stages = [Conditions(study, plan, stage) for stage in range(len(study.timeline.stages))]
            hours = max(stage.hours @ ~stage.is_energised[:, source] for stage in stages)
            yield f"The feeder of {substation.label} is not assessed while that is out, for up to {hours:g} h a year."
