"""The reports in a real Chromium."""

import json
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import feederplan
from feederplan.cli.main import run
from tests.commands import saved
from tests.planning.test_futures import BILL, FORK, PV, fork
from tests.studies import random_study, steps, tiny

MARKUP = '<img src=x onerror="document.title=1"><b>&amp;</b></script>'


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("no Chromium here")
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        yield playwright.chromium.launch(executable_path=chromium, args=flags)


@pytest.fixture
def opened(browser):
    page = browser.new_page()
    trouble = []
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url.startswith(("file:", "data:")) or trouble.append(request.url))

    def visit(*folders):
        page.goto(feederplan.report(*folders).absolute().as_uri())
        if page.locator("figure").count():
            page.wait_for_selector(".main-svg")
        return page

    yield visit
    page.close()
    assert trouble == []


def drawn(page, chart, trace, what="y"):
    return page.evaluate(f"document.getElementById('{chart}').data.find(t => t.name == '{trace}').{what}")


def test_the_first_screen_and_the_controls(opened):
    scenarios = [{"scenario": name, "hours": 4380} for name in ("all", "calm")]
    profiles = steps(price=[50, 50], demand=[1, 1.5])
    profiles += [row | {"scenario": "calm", "demand": row["demand"] / 2} for row in profiles]
    feederplan.solve(fork(scenarios=scenarios, profiles=profiles, loads={"profile": "demand"}), out="run")
    page = opened("run")
    # Demand is 0.9375 MW on average, of which 0.125 is more than the PV gives.
    total = BILL * (0.9375 + 0.4 * (0.75 + 3 * 0.125))
    nothing = BILL * 0.9375 * (1 + 0.4 * 3)
    cards = page.inner_text(".cards")
    assert f"{total:,.0f} EUR" in cards and f"{nothing - total:,.0f} EUR" in cards and "passed" in cards
    assert "2\tdear\t1 MW of generator\tb (1)" in page.inner_text("table")
    assert page.locator(".warning").count() == 0

    assert len(drawn(page, "map", "new generator", "x")) == 1
    assert drawn(page, "dispatch", "generators") == [1, 1]
    page.select_option("#scenario", label="calm")
    assert drawn(page, "dispatch", "generators") == [0.5, 0.75]
    page.fill("#year", "0")
    assert (drawn(page, "map", "new generator", "x"), drawn(page, "dispatch", "grid")) == ([], [0.5, 0.75])
    page.select_option("#future", label="free")
    assert drawn(page, "costs", "energy") == pytest.approx([0.9375 * BILL, 0])
    assert "free, year 1, calm" in page.inner_text("figure:has(#dispatch) h3")


def test_names_stay_text(opened):
    futures = [FORK[0], FORK[1] | {"future": MARKUP}]
    buses = [{"bus": name, "vn_kv": 10} for name in ("a", MARKUP)]
    generator = PV | {"bus": MARKUP}
    study = tiny(
        {"name": MARKUP, "currency": MARKUP, "years": 2},
        buses=buses,
        branches={"to_bus": MARKUP},
        loads={"bus": MARKUP},
        futures=futures,
        generators=generator | {"generator": MARKUP, "technology": MARKUP},
    )
    result = feederplan.solve(study, out="run")
    page = opened("run")
    assert (page.title(), page.inner_text("h1"), page.locator("main img").count()) == (MARKUP, MARKUP, 0)
    assert MARKUP in page.locator("#schedule .legendtext").all_text_contents()
    page.evaluate("Plotly.Fx.hover('map', [{curveNumber: 4, pointNumber: 0}])")
    assert page.text_content("#map .hovertext") == f"{MARKUP}: 1 new unit"
    assert "<img" not in result._repr_html_()


@pytest.mark.long
def test_the_map_of_a_reinforcement(opened):
    """Output at the end of a chain of 60 buses raises the voltage, and outgrows the first line in the second year."""
    names = [f"MV1.101 Bus {i}" for i in range(60)]
    line = {"r_ohm": 0.03, "x_ohm": 0.01, "length_km": 0.4, "max_mva": 9}
    branches = [{"branch": f"l{i}", "from_bus": names[i - 1], "to_bus": names[i]} | line for i in range(1, 60)]
    branches[0] |= {"max_mva": 1.5, "length_km": 1.25}
    cable = {"upgrade": "thick", "branch": "l1", "r_ohm": 0.01, "x_ohm": 0.01, "max_mva": 9, "technology": "cable"}
    wind = {"generator": "wind", "bus": names[-1], "unit_mw": 2, "existing_units": 1, "curtailable": False}
    study = tiny(
        {"years": 2, "start_year": 2030, "growth": {"wind": 0.5}},
        buses=[{"bus": name, "vn_kv": 10, "x": 8 + i**2 / 1e5, "y": 50 + i % 2 / 1e4} for i, name in enumerate(names)],
        branches=branches,
        loads={"bus": names[1]},
        substations={"bus": names[0], "max_export_mw": 9},
        generators=wind | {"profile": "wind"},
        upgrades=cable | {"capex_per_unit": 150_000, "lifetime_years": 40},
        profiles=steps(price=[50, 50], wind=[0, 1]),
    )
    result = feederplan.evaluate(study, [{"year": 2, "asset": "thick", "units": 1}], out="run")
    page = opened("run")
    row = page.locator(".builds tr").nth(1).inner_text()
    assert row.startswith("2031") and "1.25" in row and 'the rating of branch "l1"' in row
    assert "150,000 EUR" in page.inner_text(".cards") and page.inner_text("#shown-year") == "2031"
    assert drawn(page, "costs", "investment", "x") == [2030, 2031]
    assert len(drawn(page, "map", "new cable", "x")) == 3  # its two ends, and a gap
    assert drawn(page, "map", "over 90 %", "x") == []
    highest = result.frame("buses").query("year == 2").max_vm_pu.max()
    assert max(drawn(page, "map", "buses", "marker.color")) == pytest.approx(highest, abs=1e-5) and highest > 1.04

    labels = page.locator("#map .annotation-text")
    page.wait_for_selector("#map .annotation-text:text-is('1.2 km')")
    shown = set(labels.all_text_contents())
    assert {"0", "59", 'The labels leave out "MV1.101 Bus".'} <= shown and not set(map(str, range(9))) <= shown
    boxes = labels.evaluate_all("all => all.map(label => label.getBoundingClientRect().toJSON())")
    for a, b in combinations(boxes, 2):
        assert a["right"] <= b["left"] or b["right"] <= a["left"] or abs(a["top"] - b["top"]) >= 11
    page.evaluate("Plotly.relayout('map', {'xaxis.range': [-0.0077, -0.0069], 'yaxis.range': [-0.0003, 0.0003]})")
    for name in range(9):
        page.wait_for_selector(f"#map .annotation-text:text-is('{name}')")
    page.fill("#year", "0")
    assert drawn(page, "map", "new cable", "x") == []


def test_a_stopped_run_says_so_at_the_top_also_in_a_comparison(opened):
    study = random_study(4, storage=True)
    feederplan.solve(study, out="stopped", max_iterations=2)
    done = feederplan.solve(study, out="done")
    assert "was stopped" in opened("stopped").inner_text(".warning")
    page = opened("done", "stopped")
    assert page.inner_text(".warning").startswith("stopped: ")
    assert drawn(page, "compared", "energy") == [pytest.approx(done.costs["energy"], rel=1e-5), None]


def test_a_benchmark_gets_a_report(opened):
    flags = ["--scenarios=2,4", "--methods=benders", "--project=8", "--out=b"]
    assert run(["bench", "generated:buses=4,years=1", *flags]) == 0
    page = opened("b")
    assert drawn(page, "sizes", "benders, 1 rank", "x") == [2, 4]
    assert "a projection" in page.text_content("#ranks")


def edit_record(path, **changes):
    path = Path(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


@pytest.fixture
def survey():
    """The record of a hosting survey in the folder "found", of the buses "a" and MARKUP."""
    buses = [{"bus": name, "vn_kv": 10} for name in ("a", MARKUP)]
    study = tiny({"name": MARKUP}, buses=buses, branches={"to_bus": MARKUP}, loads={"bus": MARKUP})
    assert run(["hosting", str(saved(study)), "--out", "found"]) == 0
    return json.loads(Path("found/hosting.json").read_text())


def test_a_hosting_survey_gets_a_report_in_which_names_stay_text(opened, survey):
    page = opened("found")
    assert page.title() == page.inner_text("h1") == f"Hosting capacity of {MARKUP}"
    assert page.locator(".warning, main img").count() == 0
    assert page.locator("td:first-child").all_text_contents() == [MARKUP, "a"]
    assert page.locator("#buses .xtick").all_text_contents() == [MARKUP, "a"]
    assert drawn(page, "buses", "as built") == pytest.approx([1, 1], rel=1e-3)


@pytest.mark.parametrize("done", [[], ["a"]])
def test_a_stopped_hosting_survey_says_so_at_the_top(opened, survey, done):
    alone = {bus: survey["alone"][bus] for bus in done}
    edit_record("found/hosting.json", status="stopped", message="The time is up.", alone=alone)
    page = opened("found")
    warning = page.inner_text("h1 + .warning")
    assert "was stopped" in warning and "The time is up." in warning
    assert page.locator("td:first-child").all_text_contents() == done


def test_a_damaged_record_gets_a_clear_error(survey):
    edit_record("found/hosting.json", question={})
    with pytest.raises(feederplan.InputError, match="the file is damaged"):
        feederplan.report("found")


def test_a_trade_off_gets_a_report(opened):
    assert run(["tradeoff", str(saved(tiny({"name": MARKUP}))), "--against", "unserved", "--out", "curve"]) == 0
    page = opened("curve")
    assert page.inner_text("h1") == f"{MARKUP}: cost against unserved"
    assert page.locator(".warning").count() == 0
    assert drawn(page, "front", "best compromise", "hovertext") == ["cheapest"]

    edit_record("curve/tradeoff.json", status="stopped", message="The time is up.", points=[])
    assert opened("curve").inner_text("h1 + .warning") == "Status: stopped. The time is up."


def test_jinja_is_imported_only_for_a_page():
    code = "import sys, planning.report.front, planning.report.page; sys.exit('jinja2' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[3]).returncode == 0


def test_what_is_no_run_gets_a_clear_error():
    feederplan.solve(tiny(), out="run")
    results = Path("run/results.h5")
    results.write_bytes(results.read_bytes()[:5000])
    for folder, words in ((".", "there is no results.h5 here"), ("run", "the file is damaged")):
        with pytest.raises(feederplan.InputError, match=words):
            feederplan.report(folder)


def test_a_result_in_python():
    feederplan.solve(fork(), out="run")
    result = feederplan.load_result("run")
    assert result.frame("years").query("future == 'dear'").energy_cost.tolist() == pytest.approx([BILL, 0])
    for name in ("map", "schedule", "costs", "energy", "voltages", "dispatch", "futures", "spread", "bounds"):
        assert result.figure(name).data
    with pytest.raises(feederplan.InputError, match='Did you mean "costs"'):
        result.figure("cost")
