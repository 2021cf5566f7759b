"""A plan as a workbook and as GeoJSON, and the choices that all exports share."""

import json
from dataclasses import replace
from pathlib import Path

import openpyxl
import pytest

import feederplan
from feederplan.cli.main import run
from planning.results.result import Status
from tests.planning.rows import ring
from tests.planning.test_futures import fork
from tests.studies import YEAR, tiny

FORMULA = '=HYPERLINK("x")'
PLAN = [{"year": 2, "asset": FORMULA, "units": 1}, {"year": 3, "asset": "#N/A", "units": 2}]


def village(a=(8.5, 50.0), b=(8.52, 50.01)):
    """A load of 1 MW that grows by half each year, behind a line of 1.2 MVA."""
    cable = {"upgrade": FORMULA, "branch": "ab", "r_ohm": 0, "x_ohm": 0, "max_mva": 5, "type": "240 Al"}
    pv = {"generator": "#N/A", "bus": "b", "unit_mw": 0.25, "max_units": 4, "technology": "pv"}
    return tiny(
        {"years": 3, "start_year": 2030, "growth": {"all_loads": 0.5}},
        buses=[{"bus": name, "vn_kv": 10, "x": x, "y": y} for name, (x, y) in {"a": a, "b": b}.items()],
        branches={"max_mva": 1.2, "length_km": 1.8},
        upgrades=cable | {"capex_per_unit": 90_000, "lifetime_years": 40},
        generators=pv | {"capex_per_unit": 200_000, "lifetime_years": 20},
    )


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return feederplan.evaluate(village(), PLAN, out=tmp_path_factory.mktemp("run"))


def rows(sheet):
    head, *body = sheet.values
    return [dict(zip(head, row, strict=True)) for row in body]


def test_a_workbook_has_the_plan_the_years_and_the_summary_and_no_formula(result):
    book = openpyxl.load_workbook(result.export("plan.xlsx"))
    cable, pv = rows(book["Plan"])
    expected = {"year": 2, "calendar_year": 2031, "asset": FORMULA, "length_km": 1.8, "type": "240 Al", "capex": 90_000}
    assert expected.items() <= cable.items()
    assert cable["relieves"] == 'the rating of branch "ab" (125 % without it)'
    assert (pv["asset"], pv["size"], pv["length_km"]) == ("#N/A", 0.5, None)
    years = rows(book["Years"])
    assert [row["capex"] for row in years] == [0, 90_000, 400_000]
    assert [row["demand_mwh"] for row in years] == pytest.approx([YEAR, 1.5 * YEAR, 2.25 * YEAR])
    assert dict(book["Summary"].values)["capex"] == 490_000
    assert {cell.data_type for sheet in book for row in sheet for cell in row} == {"s", "n"}


def test_a_workbook_warns_of_its_run_and_holds_any_character(result):
    partial = replace(result, status=Status.INFEASIBLE, message="bus \x07 is too low")
    with pytest.warns(UserWarning, match="leaves some limits broken"):
        book = openpyxl.load_workbook(partial.export("plan.xlsx"))
    assert dict(book["Summary"].values)["warning"].endswith(r"bus \x07 is too low")


def test_geojson_has_cables_as_lines_and_sites_as_points(result, capsys):
    collection = json.loads(result.export("plan.geojson").read_text())
    assert collection["type"] == "FeatureCollection"
    assert [feature["geometry"] for feature in collection["features"]] == [
        {"type": "LineString", "coordinates": [[8.5, 50.0], [8.52, 50.01]]},
        {"type": "Point", "coordinates": [8.52, 50.01]},
    ]
    assert run(["export", str(result.folder), "--out", "early.geojson", "--year", "2"]) == 0
    assert capsys.readouterr().out == "Wrote early.geojson: 1 build, up to year 2 (2031).\n"
    (feature,) = json.loads(Path("early.geojson").read_text())["features"]
    assert {"asset": FORMULA, "calendar_year": 2031, "length_km": 1.8}.items() <= feature["properties"].items()


@pytest.mark.parametrize(
    ("a", "b", "words"),
    [
        ((None, None), (None, None), "has no coordinates"),
        ((3_412_000, 5_368_000), (3_413_000, 5_369_000), "x runs from 3412000 to 3413000.*not the longitude"),
        ((1, 1), (7, 16), "not the longitude"),
    ],
)
def test_geojson_needs_longitudes_and_latitudes(result, a, b, words):
    with pytest.raises(feederplan.InputError, match=words):
        replace(result, inputs=village(a, b)).export("plan.geojson")
    assert not Path("plan.geojson").exists()


def test_a_build_without_coordinates_is_kept_and_named(result):
    with pytest.warns(UserWarning, match="no geometry.*HYPERLINK"):
        path = replace(result, inputs=village(a=(None, None))).export("plan.geojson")
    assert [bool(feature["geometry"]) for feature in json.loads(path.read_text())["features"]] == [False, True]


def test_a_faulty_request_is_named(result):
    requests = {
        "Give .xlsx for Excel": {"out": "plan.csv"},
        "there is no folder": {"out": "nowhere/plan.xlsx"},
        "the run's own summary": {"out": result.folder / "summary.json"},
        "from 1 to 3, or from 2030 to 2032": {"out": "net.json", "year": 4},
        "is not a whole number": {"out": "net.json", "year": 1.5},
        "has a single future": {"out": "net.json", "future": "high"},
    }
    for words, request in requests.items():
        with pytest.raises(feederplan.InputError, match=words):
            result.export(**request)
    with pytest.raises(feederplan.InputError, match="has no plan"):
        replace(result, tables={}).export("plan.xlsx")
    with pytest.raises(feederplan.InputError, match='Did you mean "dear"'):
        feederplan.evaluate(fork(), []).export("plan.geojson", future="deer")


def test_an_existing_file_is_replaced_only_by_force(result, capsys):
    own = Path("own.geojson")
    own.write_text("the user's")
    command = ["export", str(result.folder), "--out", str(own)]
    assert run(command) == 2
    assert "give --force" in capsys.readouterr().err
    with pytest.raises(feederplan.InputError, match="exists already"):
        result.export(own)
    assert own.read_text() == "the user's"
    assert run([*command, "--force"]) == 0
    assert "FeatureCollection" in result.export(own, force=True).read_text()


def test_a_run_folder_and_an_exported_workbook_serve_as_plans(result):
    for plan in (result.folder, result.export("board.xlsx")):
        assert feederplan.evaluate(village(), plan).plan == result.plan
    with pytest.raises(feederplan.InputError, match="this folder has no plan"):
        feederplan.evaluate(village(), ".")


def test_a_workbook_whose_switches_would_be_lost_is_no_plan():
    study = tiny(**ring())
    book = feederplan.evaluate(study, []).export("board.xlsx")
    with pytest.raises(feederplan.InputError, match="which switches are open"):
        feederplan.evaluate(study, book)
