"""Chooses the upgrades that a reinforcement study offers for each line and transformer.

An *option* is a number of equal units from the catalogue, which either replace a branch or run in parallel with it.
Its *gain* is its rating over that of the branch. For a branch without a rating, it is the ratio of their admittances.

Each upgrade is a binary variable in every year, so a branch gets only a short ladder of options: for each of a few
gains, the cheapest option that reaches it. A transformer is also offered a further unit of its own type, since the
catalogue's units seldom have the same short-circuit voltage, and then cannot share the load with it.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import NamedTuple

from cases.importers.catalogue import Equipment, read_catalogue
from cases.importers.network import (
    ImportedBranch,
    ImportedNetwork,
    Record,
    Records,
    Technology,
    electrical_columns,
    in_parallel,
    listed,
    several,
)
from planning.errors import InputError

_GAINS = (1.2, 1.9, 3.5)  # The rungs of the ladder: the next size, about twice the branch, and room for strong growth.
_LEAST_STEP = 1.2  # An option is worth its variables only if its gain is this multiple of that of the one below.
_FEWEST_OPTIONS = 2  # The ladder ends early if it has this many, and has reached the highest gain.
_EVEN_SHARING = 0.95  # New units may join the old only if together they carry this share of the sum of their ratings.
_SAME = 1e-3  # Ratings and impedances that differ by less than this share count as equal.
_DIGITS = 6  # The catalogue's figures have no more.


class _Option(NamedTuple):
    name: str
    branch: ImportedBranch  # as it is with this option
    gain: float
    capex: float
    lifetime_years: int


def upgrades_on_offer(source: Path, network: ImportedNetwork, rows: Records, catalogue_file: Path) -> Records:
    """Returns the rows of upgrades.csv. `rows` are those of branches.csv, in the order of the network's branches."""
    catalogue = read_catalogue(catalogue_file)
    upgrades = []
    without_length = []
    without_entry = defaultdict(list)  # the names of the branches, by the entry that they lack
    without_option = []
    for branch, row in zip(network.branches, rows, strict=True):
        name = row["branch"]
        is_rated_at_substation = row["max_mva"] == inf and branch.max_mva < inf  # by --transformers
        if not branch.conducts or is_rated_at_substation:
            continue
        if branch.technology is None:
            without_option.append(name)
            continue
        low_kv, high_kv = sorted(network.buses[bus]["vn_kv"] for bus in branch.ends)
        suitable = [equipment for equipment in catalogue if equipment.suits(branch.technology, low_kv, high_kv)]
        is_line = branch.technology == Technology.CABLE
        if not suitable:
            level = f"{low_kv:g}" if is_line else f"{high_kv:g}/{low_kv:g}"
            without_entry[f"{branch.technology} at {level} kV"].append(name)
        if is_line and not branch.length_km:
            without_length.append(name)
        elif offered := _offered(branch, name, suitable, network):
            upgrades += [_record(option, name, network) for option in offered]
        else:
            without_option.append(name)

    faults = [
        f"{catalogue_file}: no row is for a {entry}, as needed for {listed(names)}. "
        "Add one to a copy of this file, and give that as --catalogue."
        for entry, names in without_entry.items()
    ]
    if without_length:
        faults.append(
            f"{source}: --reinforce prices cables by length, and these lines have none: {listed(without_length)}. "
            "Give each its length_km in a pandapower file, or import without --reinforce and write upgrades.csv."
        )
    if faults:
        raise InputError(*faults)
    network.assume(without_option, "The catalogue has nothing that is a fifth stronger, so no upgrade is offered, for")
    return upgrades


def _offered(old: ImportedBranch, name: str, suitable: Sequence[Equipment], network: ImportedNetwork) -> list[_Option]:
    """Returns the ladder, and a further unit of the existing type unless an option of the ladder is as good."""
    ladder = _ladder(list(_options(old, name, suitable, network)))
    further = _further_unit(old, name, suitable)
    if further is None or any(_is_as_good(option, further) for option in ladder):
        return ladder
    return [*ladder, further]


def _further_unit(old: ImportedBranch, name: str, suitable: Sequence[Equipment]) -> _Option | None:
    """Returns one more transformer like those in place, priced as the smallest in the catalogue that is as large."""
    if old.unit_mva is None:
        return None
    unit_mva = round(old.unit_mva, _DIGITS)
    large_enough = [equipment for equipment in suitable if equipment.sn_mva >= unit_mva]
    if not large_enough:
        return None
    priced_as = min(large_enough, key=lambda equipment: (equipment.sn_mva, equipment.capex_per_unit))
    size = f"{1000 * unit_mva:g} kVA" if unit_mva < 1 else f"{unit_mva:g} MVA"
    count = old.unit_count + 1
    gain = count / old.unit_count
    branch = replace(
        old,
        impedance=old.impedance / gain,
        shunt=old.shunt * gain,
        max_mva=old.max_mva * gain,
        type=several(count, size),
        unit_count=count,
    )
    capex = priced_as.capex(1, old)
    return _Option(f"another {size} beside {name}", branch, round(gain, _DIGITS), capex, priced_as.lifetime_years)


def _is_as_good(option: _Option, other: _Option) -> bool:
    """Says whether an option costs no more than another, is rated as high, and has no higher impedance."""
    is_rated_as_high = other.gain / option.gain <= 1 + _SAME
    has_no_higher_impedance = abs(option.branch.impedance / other.branch.impedance) <= 1 + _SAME
    return option.capex <= other.capex and is_rated_as_high and has_no_higher_impedance


def _options(
    old: ImportedBranch, name: str, suitable: Sequence[Equipment], network: ImportedNetwork
) -> Iterator[_Option]:
    """Yields the catalogue's options. For a line, these are only those that lower its resistance and its impedance.

    A larger transformer often has a higher impedance, and may still be the cheapest cure for an overload.
    """
    for equipment in suitable:
        for count in range(1, equipment.max_units + 1):
            new = equipment.in_place_of(old, count, network)
            variants = {f"{new.type} for {name}": new}
            both = in_parallel([replace(old, type=old.type or "existing"), new])
            if both.max_mva >= _EVEN_SHARING * (old.max_mva + new.max_mva):
                variants[f"{new.type} beside {name}"] = both
            for option_name, branch in variants.items():
                is_lossless = not old.impedance.real  # only in the file, so that no real unit could match it
                has_less_resistance = is_lossless or branch.impedance.real < old.impedance.real
                has_less_impedance = abs(branch.impedance) < abs(old.impedance)
                if old.technology == Technology.TRANSFORMER or (has_less_resistance and has_less_impedance):
                    gain = branch.max_mva / old.max_mva if old.max_mva < inf else abs(old.impedance / branch.impedance)
                    capex = equipment.capex(count, old)
                    yield _Option(option_name, branch, round(gain, _DIGITS), capex, equipment.lifetime_years)


def _ladder(options: Sequence[_Option]) -> list[_Option]:
    """Returns the cheapest option for each of the gains, or the strongest for a gain that none reaches."""
    ladder: list[_Option] = []
    reached = 1.0
    for wanted in _GAINS:
        stronger = [option for option in options if option.gain >= _LEAST_STEP * reached]
        if not stronger or (len(ladder) >= _FEWEST_OPTIONS and reached >= _GAINS[-1]):
            break
        needed = min(wanted, max(option.gain for option in stronger))
        sufficient = [option for option in stronger if option.gain >= needed]
        ladder.append(min(sufficient, key=lambda option: (option.capex, -option.gain)))
        reached = ladder[-1].gain
    return ladder


def _record(option: _Option, branch_name: str, network: ImportedNetwork) -> Record:
    figures = electrical_columns(option.branch, network) | {"capex_per_unit": option.capex}
    return {
        "upgrade": option.name,
        "branch": branch_name,
        "type": option.branch.type,
        "technology": str(option.branch.technology),
        "lifetime_years": option.lifetime_years,
        **{column: float(f"{value:.{_DIGITS}g}") for column, value in figures.items()},
    }
