"""Trade-off curves, against separate solves."""

import csv
import json
import signal
from pathlib import Path

import numpy as np
import pytest

import feederplan
from feederplan.cli.main import run
from planning.analyses.pareto import marked
from planning.study.epsilon_constraint import Measure
from tests import commands
from tests.studies import random_study, random_tables, tiny

KEYS = {"emissions": "emissions.cap_kg", "unserved": "limits.unserved_mwh", "renewable-share": "limits.renewable_share"}


@pytest.fixture
def study():
    """Its units are dear, so the cheapest plan emits much and sheds some."""
    settings, tables = random_tables(3, storage=True)
    for row in tables["generators"]:
        row |= {"capex_per_unit": 8 * row["capex_per_unit"], "max_units": 6}
    for row in tables["substations"]:
        row |= {"kg_per_mwh": 400, "existing_mva": 1, "capex_per_unit": 4e6}
    settings |= {"years": 2, "finance": {"discount_rate": 0.05}, "solver": {"rel_gap": 1e-4}}
    return str(commands.saved(feederplan.make_study(settings, **tables)))


def front(folder="curve"):
    return list(csv.DictReader(Path(folder, "front.csv").read_text().splitlines()))


@pytest.mark.parametrize("against", KEYS)
def test_each_point_is_the_optimum_at_its_limit_and_none_is_dominated(study, against):
    assert run(["tradeoff", study, "--against", against, "--points", "5", "--out", "curve"]) == 0
    points = front()
    costs, reached = (np.array([float(point[name]) for point in points]) for name in ("total_cost", "reached"))
    assert len(points) >= 3 and [point["compromise"] for point in points].count("true") == 1
    assert (np.diff(costs) > 0).all() and (np.diff(reached) * (1 if against == "renewable-share" else -1) > 0).all()
    assert costs[0] == pytest.approx(feederplan.solve(study).total_cost, rel=2e-4)
    for point in points[1:-1]:
        alone = feederplan.solve(feederplan.read_study(study, settings={KEYS[against]: float(point["limit"])}))
        assert float(point["total_cost"]) == pytest.approx(alone.total_cost, rel=2e-4)
        assert float(point["lower_bound"]) <= alone.total_cost * (1 + 1e-7)


def test_a_killed_curve_resumes_on_other_ranks_and_keeps_its_finished_points(study):
    process = commands.start("tradeoff", study, "--against", "emissions", "--points", 5, "--out", "curve")
    done = Path("curve/point-005/summary.json")
    commands.until(done.exists)
    process.send_signal(signal.SIGKILL)
    process.communicate()
    written = done.stat().st_mtime_ns
    assert commands.run("resume", "curve", "--ranks", 2).returncode == 0
    assert done.stat().st_mtime_ns == written
    assert len(json.loads(Path("curve/tradeoff.json").read_text())["points"]) == 5


def test_a_time_limit_stops_it_and_a_level_out_of_reach_is_left_off(study):
    flags = ["tradeoff", study, "--against", "renewable-share", "--to", "1", "--points", "4", "--out", "curve"]
    assert run([*flags, "--time-limit", "0"]) == 75
    assert run(flags) == 2
    assert run([*flags, "--force"]) == 0
    assert json.loads(Path("curve/tradeoff.json").read_text())["points"][-1]["status"] == "infeasible"
    assert "point-004" not in [point["run"] for point in front()]


def test_the_strictest_point_keeps_clear_of_the_solvers_tolerances():
    curve = feederplan.tradeoff(random_study(2), "renewable-share", points=2)
    assert curve["status"] == "converged"


def test_dominated_points_and_twins_are_left_off_and_the_knee_is_marked():
    figures = [(10, 9), (10, 9), (12, 10), (11, 3), (20, 1)]
    points = marked([{"objective": c, "reached": r, "status": "converged"} for c, r in figures], Measure.EMISSIONS)
    assert [point["on_front"] for point in points] == [True, False, False, True, True]
    assert [point["compromise"] for point in points] == [False, False, False, True, False]


def test_a_front_starts_at_the_cheapest_plan_although_its_losses_make_its_share_negative():
    pv = {"generator": "pv", "bus": "b", "unit_mw": 0.2, "max_units": 4, "capex_per_unit": 2e5, "lifetime_years": 1}
    study = commands.saved(tiny(generators=pv, branches={"r_ohm": 2}))
    assert run(["tradeoff", str(study), "--against", "renewable-share", "--points", "3", "--out", "curve"]) == 0
    assert [point["run"] for point in front()] == ["cheapest", "point-002", "point-003"]
