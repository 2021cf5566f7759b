"""Makes up what a study needs and a network file lacks, and lists each made-up value in placeholders.csv.

There are two kinds of study. A plain one buys and sells energy at one price, so that curtailment and losses cost what
their energy is worth. That of the network operator has no price of energy, and pays that worth for them directly.
"""

from collections.abc import Sequence
from math import ceil, floor, inf, log10
from typing import Any

import numpy as np

from cases.importers.network import SET_POINT, ImportedNetwork, Records
from planning.data.placeholders import PLACEHOLDER_DAY, PLACEHOLDER_SCENARIO
from planning.data.scenarios import HOURS_A_DAY, HOURS_A_YEAR
from planning.data.settings import ALL_GENERATION, ALL_LOADS

MIN_VM_PU = 0.9  # This holds at the buses for which the file gives no limit.
MAX_VM_PU = 1.1  # So does this.

_PRICE = 80.0  # The worth of a MWh: as energy that is traded, burnt as fuel, lost or curtailed.
_LOSS_SURCHARGE = 1.0  # Where a surplus cannot be exported, this makes curtailing it cheaper than burning it as losses.
_YEARS = 10
_DISCOUNT_RATE = 0.05
_OPERATOR_REL_GAP = 0.01  # With no energy bill in the cost, this is a share of what the plan can change.
_STEPS = 4  # The placeholder day is coarse, so that a first solve is quick.
_SERIES_STEPS_A_DAY = 96  # SimBench's profiles are in quarter hours.

# A substation's made-up capacity is more than all of these, and no larger than it need be, for the solvers' sake.
_GROWTH_MARGIN = 100  # times the sum of all the network's powers
_RATING_MARGIN = 10  # times the rating of a branch at its bus, which leaves room for upgrades that the user adds
_SHORT_CIRCUIT_MARGIN = 2.5  # times 1 / |z|. Between voltages of 1.1 pu, a branch passes at most 2.42 times that.
_MOST_UNRATED_SHARE = 1e4  # times that sum, or 1 MW, is the most that a branch without rating or impedance counts for

_STEADY = "set_point"  # the profile of the generators that feed in as the file says. It is 1 throughout.
_SIMBENCH_PREFIXES = {"solar": "pv", "wind": "wp"}  # how SimBench's names start for each kind of profile
_DAY = {"demand": (0.45, 0.7, 0.7, 1.0), "solar": (0, 0.22, 0.24, 0), "wind": (0.27, 0.23, 0.23, 0.27)}


def add_placeholders(tables: dict[str, Records], network: ImportedNetwork, reinforce: bool) -> dict[str, Any]:
    """Completes the tables, and returns the keys of study.toml. With `reinforce`, the study is the operator's."""
    tables["placeholders"] = []
    settings: dict[str, Any] = {
        "name": network.name,
        "years": _YEARS,
        "step_hours": HOURS_A_DAY // _STEPS,
        "finance.discount_rate": _DISCOUNT_RATE,
        "network.min_vm_pu": MIN_VM_PU,
        "network.max_vm_pu": MAX_VM_PU,
    }
    if reinforce:
        settings |= _operator_costs(tables, network)
    else:
        settings |= _energy_costs(tables, network)
    _add_day(tables, network, price=0.0 if reinforce else _PRICE)
    _complete_substations(tables, network)

    _list(tables, f"a horizon of {_YEARS} years", "years", _YEARS)
    _list(tables, f"a discount rate of {100 * _DISCOUNT_RATE:g} %", "finance.discount_rate", _DISCOUNT_RATE)
    _list(tables, "no growth of load", f"growth.{ALL_LOADS}", 0)
    if _existing_generators(tables):
        _list(tables, "no growth of generation", f"growth.{ALL_GENERATION}", 0)
    for limit, side in (("min_vm_pu", "lower"), ("max_vm_pu", "upper")):
        if any(limit not in bus for bus in tables["buses"]):
            _list(tables, f"the {side} voltage limit", f"network.{limit}", settings[f"network.{limit}"])
    return settings


def _list(tables: dict[str, Records], words: str, place: str, value: float | str) -> None:
    tables["placeholders"].append({"placeholder": words, "place": place, "value": value})


def _existing_generators(tables: dict[str, Records]) -> Records:
    return [row for row in tables.get("generators", []) if row.get("existing_units")]


def _energy_costs(tables: dict[str, Records], network: ImportedNetwork) -> dict[str, Any]:
    """Pays for export, and for the fuel of generators without a profile, which would otherwise run for free."""
    for substation in tables["substations"]:
        substation["export_price_profile"] = "price"
    _list(tables, "the price of energy", "profiles.price", _PRICE)
    _list(tables, "export at the price of import", "substations.export_price_profile", "price")
    _list(tables, "the surcharge on losses", "network.loss_cost_per_mwh", _LOSS_SURCHARGE)

    fuelled = []
    for generator in _existing_generators(tables):
        del generator[SET_POINT]
        if not generator.get("profile"):
            generator["cost_per_mwh"] = _PRICE
            fuelled.append(generator["generator"])
    if fuelled:
        _list(tables, "the cost of fuel", "generators.cost_per_mwh", _PRICE)
    network.assume(fuelled, "No profile or cost is known, so these generators are dispatched at the placeholder price")
    return {"network.loss_cost_per_mwh": _LOSS_SURCHARGE}


def _operator_costs(tables: dict[str, Records], network: ImportedNetwork) -> dict[str, Any]:
    """Lets every existing generator feed in unless the operator pays to curtail it.

    One without a profile gets a constant profile, so that results count it as curtailed where it gives less.
    """
    steady = []
    idle = []
    for generator in _existing_generators(tables):
        set_point_mw = generator.pop(SET_POINT)
        generator["curtailment_cost_per_mwh"] = _PRICE
        if generator.get("profile"):
            continue
        if set_point_mw > 0:
            generator.update(profile=_STEADY, unit_mw=set_point_mw)
            steady.append(generator["generator"])
        else:
            tables["generators"].remove(generator)
            idle.append(generator["generator"])
    network.assume(steady, f'These generators always feed in as the file says, by the constant profile "{_STEADY}"')
    network.note(idle, "Generators that have no output and no profile, since the operator does not dispatch them")

    if _existing_generators(tables):
        _list(tables, "the cost of curtailment", "generators.curtailment_cost_per_mwh", _PRICE)
    _list(tables, "the cost of losses", "network.loss_cost_per_mwh", _PRICE)
    return {
        "network.loss_cost_per_mwh": _PRICE,
        "network.repeat_upgrades": True,
        "solver.rel_gap": _OPERATOR_REL_GAP,
        f"growth.{ALL_LOADS}": 0,
        f"growth.{ALL_GENERATION}": 0,
    }


def _complete_substations(tables: dict[str, Records], network: ImportedNetwork) -> None:
    ample_mva = _ample_capacity_mva(tables, network)
    if any("existing_mva" not in row for row in tables["substations"]):
        _list(tables, "an unlimited upstream grid", "substations.existing_mva", ample_mva)
    for row in tables["substations"]:
        row["price_profile"] = "price"
        row.setdefault("existing_mva", ample_mva)
        row.setdefault("max_export_mw", inf)


def _ample_capacity_mva(tables: dict[str, Records], network: ImportedNetwork) -> float:
    """Returns a round capacity that no substation can reach, since the branches at its bus would fail first."""
    consumers = tables["loads"] + tables["shunts"]
    plant = tables.get("generators", []) + tables.get("storage", [])
    total_mw = sum(abs(row.get(column, 0)) for row in consumers for column in ("p_mw", "q_mvar", "feed_in_mw"))
    total_mw += sum(row["unit_mw"] * row.get("max_units", 1) for row in plant)

    roots = {row["bus"] for row in tables["substations"]}
    unrated_mva = _MOST_UNRATED_SHARE * max(total_mw, 1)
    passable_mva = {}  # by branch at a substation's bus
    for branch, row in zip(network.branches, tables["branches"], strict=True):
        if roots.isdisjoint(branch.ends):
            continue
        mva = _RATING_MARGIN * branch.max_mva if branch.max_mva < inf else unrated_mva
        if branch.impedance:
            mva = min(mva, _SHORT_CIRCUIT_MARGIN / abs(branch.impedance))
        passable_mva[row["branch"]] = mva
    for row in tables.get("upgrades", []):
        if row["branch"] in passable_mva:
            passable_mva[row["branch"]] += row["max_mva"]
    needed_mva = max(_GROWTH_MARGIN * total_mw + sum(passable_mva.values()), 1)
    power_of_ten = 10.0 ** floor(log10(needed_mva))
    return float(power_of_ten * ceil(needed_mva / power_of_ten))


def _add_day(tables: dict[str, Records], network: ImportedNetwork, price: float) -> None:
    """Adds one scenario of one day. If the network comes with a year of profiles, it is their mean day."""
    devices = tables["loads"] + tables.get("generators", [])
    used = {row["profile"] for row in devices if row.get("profile")}

    # The general solar and wind profiles are the means of the network's own of that kind.
    for name, prefix in _SIMBENCH_PREFIXES.items():
        alike = [values for other, values in network.series.items() if other.startswith(prefix)]
        if name in used and alike:
            network.series[name] = np.mean(alike, axis=0).round(6)

    has_full_days = len(network.times) > 0 and len(network.times) % _SERIES_STEPS_A_DAY == 0
    day: dict[str, Sequence[float]] = {"price": (price,) * _STEPS}
    for name in sorted(used):
        if has_full_days and name in network.series:
            shape = (-1, _STEPS, _SERIES_STEPS_A_DAY // _STEPS)  # day x step x quarter hour
            values = network.series[name].reshape(shape)
            day[name] = values.mean(axis=(0, 2)).round(4).tolist()
        else:
            day[name] = _DAY.get(name, (1,) * _STEPS)

    tables["scenarios"] = [{"scenario": PLACEHOLDER_SCENARIO, "hours": HOURS_A_YEAR}]
    tables["profiles"] = [
        {"scenario": PLACEHOLDER_SCENARIO, "step": step + 1} | {name: values[step] for name, values in day.items()}
        for step in range(_STEPS)
    ]
    _list(tables, PLACEHOLDER_DAY, "scenarios.scenario", PLACEHOLDER_SCENARIO)
