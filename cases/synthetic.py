"""Makes seeded studies of any size, for benchmarks.

A seed's study depends on the order in which the random numbers are drawn, so that order must be kept.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from cases.parsing.dataframes import raw_study_of_tables
from cases.reader import study_of
from decomposition.arrays import Floats
from planning.data.scenarios import HOURS_A_YEAR, Scenario
from planning.errors import InputError
from planning.study.study import Study

PREFIX = "generated"
SIZES = {"buses": 34, "years": 10, "scenarios": 100, "steps": 1, "sites": 8, "seed": 1, "loss_blocks": 0}
_SMALLEST_SIZES = {"buses": 2, "years": 1, "scenarios": 1, "steps": 1}  # The others may be 0.

_PEAK_MW = 5.0  # The loads sum to this, however many buses share them.
_KV = 11.0  # This is a common medium voltage.
_PEAK_DROP_PU = 0.06  # Impedances are scaled to this drop, so that voltage matters alike at every size.
_CHAIN_PROBABILITY = 0.7  # A bus extends the last one this often. More gives longer lines and fewer laterals.
_X_OVER_R = 0.4  # Every branch has the same conductor.
_Q_OVER_P = 0.4  # Every load has a power factor of about 0.93.
_DROP_FACTOR = 1.2  # (r P + x Q) / (r P), rounded up from the two ratios above.
_DEMAND_GROWTH = 0.35  # This is spread over the horizon, so that the load outgrows the substation.

_CANDIDATES: dict[str, dict[str, float]] = {
    "pv": {"max_units": 12, "unit_mw": 0.1, "capex_per_unit": 65e3, "lifetime_years": 25, "cost_per_mwh": 3},
    "wind": {"max_units": 4, "unit_mw": 0.25, "capex_per_unit": 4e5, "lifetime_years": 25, "cost_per_mwh": 3},
    "storage": {
        "max_units": 12,
        "unit_mw": 0.1,
        "unit_mwh": 0.4,
        "capex_per_unit": 7e4,
        "lifetime_years": 15,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 0.95,
    },
}
_SUBSTATION = {
    "substation": "grid",
    "bus": 0,
    "vm_pu": 1.04,
    "existing_mva": 6,
    "price_profile": "price",
    "unit_mva": 1,
    "max_units": 5,
    "capex_per_unit": 1.5e5,
    "lifetime_years": 30,
}


def sizes_of(name: str) -> dict[str, int]:
    """Returns the arguments of `generated` for a name such as `generated:buses=100,steps=24`."""
    sizes = dict(SIZES)
    _, _, assignments = name.partition(":")
    for assignment in filter(None, assignments.split(",")):
        key, _, value = map(str.strip, assignment.partition("="))
        if key not in SIZES or not value.isdecimal() or int(value) < _SMALLEST_SIZES.get(key, 0):
            raise InputError(f'{name}: "{assignment}" is no size. Give whole numbers for any of: {", ".join(SIZES)}.')
        sizes[key] = int(value)
    return sizes


def generated(buses: int, years: int, scenarios: int, steps: int, sites: int, seed: int, loss_blocks: int) -> Study:
    """Makes a study of a 5 MW feeder whose load outgrows its substation.

    Its candidate sites take PV and wind, and also storage if a scenario has several steps. If `loss_blocks` is not 0,
    it uses the block-losses network model. Every value is drawn anew, so no two scenarios are alike.
    """
    rng = np.random.default_rng(seed)
    tables = _random_feeder(rng, buses)
    tables |= _random_candidates(rng, buses, sites, with_storage=steps > 1)
    tables |= _random_scenarios(rng, scenarios, steps)
    settings = {
        "name": f"{PREFIX}:buses={buses},years={years},scenarios={scenarios},steps={steps}",
        "years": years,
        "finance.discount_rate": 0.06,
        "growth.demand": _DEMAND_GROWTH / years,
        "network.loss_cost_per_mwh": 50,
    }
    if loss_blocks:
        settings["network.model"] = "block-losses"
        settings["network.loss_blocks"] = loss_blocks
    return study_of(raw_study_of_tables(settings, tables))


def _random_feeder(rng: np.random.Generator, buses: int) -> dict[str, Any]:
    """Draws the tables of a tree with the substation at bus 0. Branch i leads to bus i from an earlier bus."""
    parents = [0]
    for bus in range(1, buses):
        parents.append(bus - 1 if rng.random() < _CHAIN_PROBABILITY else int(rng.integers(bus)))
    load_mw = np.append(0, _PEAK_MW * rng.dirichlet(np.full(buses - 1, 3.0)))
    length = rng.uniform(0.5, 1.5, buses)
    r_ohm = length * _PEAK_DROP_PU / _largest_drop(parents, load_mw, length)

    branches = []
    loads = []
    for bus in range(1, buses):
        r = r_ohm[bus]
        p = load_mw[bus]
        branches.append(
            {"branch": bus, "from_bus": parents[bus], "to_bus": bus, "r_ohm": r, "x_ohm": _X_OVER_R * r, "max_mva": 8}
        )
        loads.append({"load": bus, "bus": bus, "p_mw": p, "q_mvar": _Q_OVER_P * p, "profile": "demand"})
    return {
        "buses": {"bus": range(buses), "vn_kv": [_KV] * buses},
        "branches": branches,
        "loads": loads,
        "substations": [_SUBSTATION],
    }


def _largest_drop(parents: list[int], load_mw: Floats, r_ohm: Floats) -> float:
    """Estimates the largest voltage drop in per unit. Each branch adds (r P + x Q) / V², and losses are ignored."""
    buses = len(parents)
    flow_mw = load_mw.copy()  # through the branch into each bus
    for bus in reversed(range(1, buses)):
        flow_mw[parents[bus]] += flow_mw[bus]
    drop = np.zeros(buses)
    for bus in range(1, buses):
        drop[bus] = drop[parents[bus]] + _DROP_FACTOR * r_ohm[bus] * flow_mw[bus] / _KV**2
    return float(drop.max())


def _random_candidates(rng: np.random.Generator, buses: int, sites: int, with_storage: bool) -> dict[str, Any]:
    """Draws a bus for each site. The technologies take turns."""
    technologies = ["pv", "wind", "storage"] if with_storage else ["pv", "wind"]
    generators = []
    storage = []
    for i, bus in enumerate(rng.integers(1, buses, sites).tolist()):
        technology = technologies[i % len(technologies)]
        name = f"{technology}{i + 1}"
        row = {"bus": bus, "technology": technology, **_CANDIDATES[technology]}
        if technology == "storage":
            storage.append(row | {"storage": name})
        else:
            generators.append(row | {"generator": name, "profile": technology})
    return {"generators": generators, "storage": storage}


def _random_scenarios(rng: np.random.Generator, scenarios: int, steps: int) -> dict[str, Any]:
    """Draws equally likely scenarios. Several steps are hours from midnight on, and a single step is a random hour."""
    hour = (np.arange(steps) + 0.5) % 24 if steps > 1 else rng.uniform(0, 24, (scenarios, 1))
    winter = rng.uniform(0, 1, (scenarios, 1))  # 0 at midsummer, and 1 at midwinter
    demand_noise, price_noise, pv_noise, wind_noise = rng.uniform(0.93, 1.07, (4, scenarios, steps))
    clear_sky = rng.uniform(0.4, 1, (scenarios, 1))
    windiness = rng.beta(1.2, 2.5, (scenarios, 1))

    daily_demand = 0.8 - 0.25 * np.cos((hour - 4) * np.pi / 12)  # lowest at 4:00, and highest at 16:00
    daylight = np.sin((hour - 6) * np.pi / 12).clip(0)  # from 6:00 to 18:00

    # Each profile is scenario x step.
    demand = (0.55 + 0.3 * winter) * daily_demand * demand_noise
    price = (25 + 90 * demand) * price_noise
    pv = daylight * (0.9 - 0.5 * winter) * clear_sky * pv_noise
    wind = windiness * wind_noise * 0.93  # which keeps it below 1
    return {
        "scenarios": {"scenario": range(scenarios), "hours": [HOURS_A_YEAR / scenarios] * scenarios},
        "profiles": {
            "scenario": np.repeat(range(scenarios), steps),
            "step": list(range(1, steps + 1)) * scenarios,
            "demand": demand.ravel(),
            "price": price.ravel(),
            "pv": pv.ravel(),
            "wind": wind.ravel(),
        },
    }


def thinned(study: Study, count: int, seed: int = 1) -> Study:
    """Returns the study with only `count` of its scenarios, by stratified sampling.

    The scenarios are split into `count` consecutive strata. One is drawn from each, and gets its stratum's hours.
    """
    scenarios = study.rows(Scenario)
    if count > len(scenarios):
        raise InputError(f"--scenarios {count}: {study.name} has only {len(scenarios)}.")
    strata = np.array_split(np.arange(len(scenarios)), count)
    rng = np.random.default_rng(seed)
    chosen = [int(rng.choice(stratum)) for stratum in strata]
    kept = tuple(
        replace(scenarios[i], hours=float(study.hours[stratum].sum()))
        for i, stratum in zip(chosen, strata, strict=True)
    )
    settings = replace(study.settings, name=f"{study.name} with {count}")
    profiles = {name: values[chosen] for name, values in study.profiles.items()}
    return Study(settings, {**study.tables, Scenario.TABLE: kept}, profiles, study.step_numbers)
