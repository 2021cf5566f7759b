"""Seeded studies of any size, for benchmarks."""

from dataclasses import replace

import numpy as np

from cases.parsing.dataframes import raw_study_of_tables
from cases.reader import study_of
from planning.data.scenarios import HOURS_A_YEAR, Scenario
from planning.errors import InputError
from planning.study.study import Study

PREFIX = "generated"
SIZES = {"buses": 34, "years": 10, "scenarios": 100, "steps": 1, "sites": 8, "seed": 1, "loss_blocks": 0}
_PEAK_MW = 5.0
_KV = 11.0
_DROP = 0.06


def sizes_of(name: str) -> dict[str, int]:
    """From `generated:buses=100,steps=24`."""
    sizes = dict(SIZES)
    for part in filter(None, name.partition(":")[2].split(",")):
        key, _, value = (word.strip() for word in part.partition("="))
        if (
            key not in SIZES
            or not value.isdecimal()
            or int(value) < (key in ("years", "scenarios", "steps")) + 2 * (key == "buses")
        ):
            raise InputError(f'{name}: "{part}" is no size. Give whole numbers for any of: {", ".join(SIZES)}.')
        sizes[key] = int(value)
    return sizes


def generated(buses: int, years: int, scenarios: int, steps: int, sites: int, seed: int, loss_blocks: int) -> Study:
    """A feeder of 5 MW whose load outgrows its substation. Sites take PV, wind and, over several steps, storage.

    With `loss_blocks` it has that network model. Every value is drawn anew, so no two scenarios are alike.
    """
    rng = np.random.default_rng(seed)
    parents = [0] + [i - 1 if rng.random() < 0.7 else int(rng.integers(i)) for i in range(1, buses)]
    load = np.append(0, _PEAK_MW * rng.dirichlet(np.full(buses - 1, 3.0)))
    beyond = load.copy()
    length = rng.uniform(0.5, 1.5, buses)
    drop = np.zeros(buses)
    for bus in range(buses - 1, 0, -1):
        beyond[parents[bus]] += beyond[bus]
    for bus in range(1, buses):
        drop[bus] = drop[parents[bus]] + 1.2 * length[bus] * beyond[bus] / _KV**2
    ohms = length * _DROP / drop.max()
    places = rng.integers(1, buses, sites)
    kinds = np.resize(["pv", "wind", "storage"] if steps > 1 else ["pv", "wind"], sites)
    investment = {"pv": (0.1, 65e3, 25), "wind": (0.25, 4e5, 25), "storage": (0.1, 7e4, 15)}
    assets: dict[str, list[dict[str, object]]] = {"generators": [], "storage": []}
    for number, (kind, bus) in enumerate(zip(kinds.tolist(), places.tolist(), strict=True), start=1):
        row = dict(zip(("unit_mw", "capex_per_unit", "lifetime_years"), investment[kind], strict=True))
        common = {"bus": bus, "technology": kind, "max_units": 4 if kind == "wind" else 12, **row}
        if kind == "storage":
            own = {
                "storage": f"{kind}{number}",
                "unit_mwh": 0.4,
                "charge_efficiency": 0.95,
                "discharge_efficiency": 0.95,
            }
            assets["storage"].append(common | own)
        else:
            assets["generators"].append(common | {"generator": f"{kind}{number}", "profile": kind, "cost_per_mwh": 3})

    hour = (np.arange(steps) + 0.5) % 24 if steps > 1 else rng.uniform(0, 24, (scenarios, 1))
    season = rng.uniform(0, 1, (scenarios, 1))
    noise = rng.uniform(0.93, 1.07, (4, scenarios, steps))
    demand = (0.55 + 0.3 * season) * (0.8 - 0.25 * np.cos((hour - 4) * np.pi / 12)) * noise[0]
    profiles = {
        "demand": demand,
        "price": (25 + 90 * demand) * noise[1],
        "pv": np.sin((hour - 6) * np.pi / 12).clip(0)
        * (0.9 - 0.5 * season)
        * rng.uniform(0.4, 1, (scenarios, 1))
        * noise[2],
        "wind": rng.beta(1.2, 2.5, (scenarios, 1)) * noise[3] * 0.93,
    }
    network = {"model": "block-losses", "loss_blocks": loss_blocks} if loss_blocks else {}
    name = f"{PREFIX}:buses={buses},years={years},scenarios={scenarios},steps={steps}"
    settings = {"name": name, "years": years, "finance.discount_rate": 0.06, "growth.demand": 0.35 / years}
    tables = {
        "buses": {"bus": range(buses), "vn_kv": [_KV] * buses},
        "branches": [
            {"branch": i, "from_bus": parents[i], "to_bus": i, "r_ohm": ohms[i], "x_ohm": 0.4 * ohms[i], "max_mva": 8}
            for i in range(1, buses)
        ],
        "loads": [
            {"load": i, "bus": i, "p_mw": load[i], "q_mvar": 0.4 * load[i], "profile": "demand"}
            for i in range(1, buses)
        ],
        "substations": [
            {"substation": "grid", "bus": 0, "vm_pu": 1.04, "existing_mva": 6, "price_profile": "price"}
            | {"unit_mva": 1, "max_units": 5, "capex_per_unit": 1.5e5, "lifetime_years": 30}
        ],
        "scenarios": {"scenario": range(scenarios), "hours": [HOURS_A_YEAR / scenarios] * scenarios},
        "profiles": {"scenario": np.repeat(range(scenarios), steps), "step": list(range(1, steps + 1)) * scenarios}
        | {profile: values.ravel() for profile, values in profiles.items()},
    }
    return study_of(raw_study_of_tables(settings | {"network": network | {"loss_cost_per_mwh": 50}}, tables | assets))


def thinned(study: Study, count: int, seed: int = 1) -> Study:
    """The study with so many of its scenarios: one drawn from each of as many runs, and given that run's hours."""
    scenarios = study.rows(Scenario)
    if count > len(scenarios):
        raise InputError(f"--scenarios {count}: {study.name} has only {len(scenarios)}.")
    runs = np.array_split(np.arange(len(scenarios)), count)
    rng = np.random.default_rng(seed)
    chosen = [int(rng.choice(run)) for run in runs]
    kept = tuple(
        replace(scenarios[i], hours=float(study.hours[run].sum())) for i, run in zip(chosen, runs, strict=True)
    )
    settings = replace(study.settings, name=f"{study.name} with {count}")
    profiles = {name: values[chosen] for name, values in study.profiles.items()}
    return Study(settings, {**study.tables, Scenario.TABLE: kept}, profiles, study.step_numbers)
