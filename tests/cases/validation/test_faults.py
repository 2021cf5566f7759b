"""Each fault is named with its place and its remedy."""

from pathlib import Path

import pytest

import feederplan
from tests.commands import saved
from tests.studies import steps, tiny

PV = {"generator": "pv", "bus": "b", "unit_mw": 1, "profile": "sun"}
BATTERY = {"storage": "battery", "bus": "b", "unit_mw": 1, "unit_mwh": 2, "charge_efficiency": 0.9}


@pytest.fixture
def study():
    return saved(tiny(generators=PV, storage=BATTERY, profiles=steps(price=[50, 60], sun=[0, 1])))


def edit(path, old, new):
    text = path.read_text() if path.exists() else ""
    assert old in text
    path.write_text(text.replace(old, new, 1) if old else text + new)


def faults(source):
    with pytest.raises(feederplan.InputError) as raised:
        feederplan.read_study(source)
    return raised.value.faults


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        ("loads.csv", "p_mw", "p_mv", 'loads.csv, header, p_mv: this column is unknown. Did you mean "p_mw"?'),
        ("loads.csv", ",p_mw\ntown,b,1", "\ntown,b", "loads.csv, header, p_mw: this column is missing."),
        ("loads.csv", "b,1", "b,one", 'loads.csv, row 2, p_mw: "one" is not a number.'),
        ("loads.csv", "b,1", "b,NaN", 'loads.csv, row 2, p_mw: "NaN" is not a number.'),
        ("loads.csv", "b,1", "b,inf", "loads.csv, row 2, p_mw: inf is out of range."),
        ("loads.csv", "b,1", "b,-1", "loads.csv, row 2, p_mw: -1 is out of range. It must be 0 or more."),
        ("loads.csv", "b,1", "b,", "loads.csv, row 2, p_mw: the cell is blank."),
        ("loads.csv", "b,1", "b,1,5", 'loads.csv, row 2, column 4: "5" stands under no heading.'),
        ("loads.csv", "b,1", 'b,"1,500"', 'loads.csv, row 2, p_mw: "1,500" may have a decimal comma or a thousands'),
        ("loads.csv", "town,b", "town,B", 'loads.csv, row 2, bus: "B" is not in buses.csv. Did you mean "b"?'),
        ("loads.csv", "", "town,a,2\n", 'loads.csv, row 3, load: "town" is in loads.csv, row 2 too.'),
        ("storage.csv", "battery", "pv", 'storage.csv, row 2, storage: "pv" is in generators.csv, row 2 too.'),
        ("storage.csv", "0.9", "90", "storage.csv, row 2, charge_efficiency: 90 is out of range."),
        ("storage.csv", "0.9", "0", "storage.csv, row 2, charge_efficiency: 0 is out of range."),
        ("generators.csv", "sun", "sunn", 'generators.csv, row 2, profile: "sunn" is not a column of profiles.csv.'),
        ("loads.csv", "load,", "mill,b,2\nload,", "loads.csv, row 1: this looks like data, but stands above"),
        ("power_plants.csv", "", "x", "power_plants.csv: no table has this name."),
        ("generater.csv", "", "x", 'generater.csv: no table has this name. Did you mean "generators.csv"?'),
        ("branches.csv", "", "ba,b,a,1,1,1\n", 'branches.csv, row 3, closed: the branches "ab", "ba" form a loop.'),
        ("buses.csv", "", "c,10\n", 'buses.csv, row 4, bus: no closed branches lead from a substation to "c".'),
        (
            "substations.csv",
            "",
            "more,b,1,price\n",
            'branches.csv, row 2, closed: the branches "ab" join two substations.',
        ),
        ("profiles.csv", "all,2", "all,3", 'profiles.csv, row 3, step: scenario "all" goes from step 1 to 3.'),
        ("profiles.csv", "all,2", "all,1", 'profiles.csv, row 3, step: scenario "all" has step 1 in row 2 too.'),
        ("profiles.csv", "60,1", "60,-1", 'generators.csv, row 2, profile: "sun" falls to -1'),
        ("profiles.csv", "60,1", "nan,1", 'profiles.csv, row 3, price: "nan" is not a number.'),
        ("scenarios.csv", "", "more,1\n", 'profiles.csv, scenario: "more" of scenarios.csv has no row here.'),
        ("trends.csv", "", "year,capex.pv\n2,1\n", "trends.csv, header, capex.pv: the study has no such profile"),
        ("study.toml", "years", "yeers", 'study.toml, yeers: this key is unknown. Did you mean "years"?'),
        ("study.toml", "years = 1", "years = 1.5", "study.toml, years: 1.5 is not a whole number."),
        ("study.toml", "years = 1", "years = ", "study.toml: this is not valid TOML"),
        ("study.toml", "format = 1", "format = 2", "study.toml, format: 2 is newer than this feederplan reads"),
        ("study.toml", "format = 1", "", "study.toml, format: this key is missing."),
        ("study.toml", "", "sunn = 0.1", 'study.toml, growth.sunn: "sunn" is not a column of profiles.csv.'),
        ("study.toml", "years", 'base = "."\nyears', "study.toml, base: the bases form a cycle, study -> study."),
    ],
)
def test_one_fault_gives_one_message(study, file, old, new, fault):
    edit(study / file, old, new)
    (found,) = faults(study)
    assert found.startswith(fault)


def test_all_faults_come_at_once(study):
    edit(study / "study.toml", "years", "yeers")
    edit(study / "branches.csv", "", "ba,b,a,x,1,1\n")
    edit(study / "generators.csv", "pv,b,1", "pv,c,-1")
    edit(study / "scenarios.csv", "", "short,1\n")
    edit(study / "profiles.csv", "", "short,1,1,1\n")
    (study / "loads.csv").unlink()
    assert sorted(fault.partition(":")[0] for fault in faults(study)) == [
        "branches.csv, row 3, closed",
        "branches.csv, row 3, r_ohm",
        "generators.csv, row 2, bus",
        "generators.csv, row 2, unit_mw",
        "loads.csv",
        "profiles.csv, row 4, step",
        "study.toml, yeers",
    ]


@pytest.mark.parametrize(
    ("settings", "tables", "fault"),
    [
        ({}, {"generators": PV | {"profile": None, "max_units": 1, "lifetime_years": 9}}, "capex_per_unit: a value is"),
        ({}, {"substations": {"vm_pu": 1.06}}, "vm_pu: 1.06 is outside 0.95 to 1.05"),
        ({}, {"substations": {"max_export_mw": 1}, "profiles": {"price": -1}}, "the export price, 0, is above"),
        (
            {"years": 3, "growth.sale": 0.2},
            {"substations": {"max_export_mw": 1, "export_price_profile": "sale"}, "profiles": {"sale": 40}},
            "the export price, 57.6, is above the import price, 50, in year 3",
        ),
        ({"growth.price": 0.1}, {"trends": [{"year": 2, "price": 2}]}, "growth.price scales it too"),
        ({"network.model": "block-losses"}, {"branches": {"max_mva": None}}, "max_mva: block-losses spaces"),
    ],
)
def test_contradictions(settings, tables, fault):
    with pytest.raises(feederplan.InputError, match=fault):
        tiny(settings, **tables)


@pytest.mark.parametrize(
    ("tables", "warning"),
    [({"scenarios": {"hours": 24}}, "they sum to 24, not 8760"), ({"storage": BATTERY}, "it can shift no energy")],
)
def test_warnings(tables, warning):
    with pytest.warns(UserWarning, match=warning):
        tiny(**tables)


def test_a_guessed_encoding_gets_a_warning(study):
    (study / "loads.csv").write_text("load,bus,p_mw\nМельница,b,1\n", encoding="cp1251")  # noqa: RUF001
    with pytest.warns(UserWarning, match="read as Windows-1252"):
        feederplan.read_study(study)


def test_faults_in_a_plan(study):
    Path("plan.csv").write_text("year,asset,units\n2,pv,1\n1,pvv,1\n1,pv,0.5\n1,battery,0\n1,battery,0\n")
    with pytest.raises(feederplan.InputError) as raised:
        feederplan.evaluate(study, "plan.csv")
    places = [fault.partition(":")[0] for fault in raised.value.faults]
    assert places == [f"plan.csv, row {place}" for place in ("2, year", "3, asset", "4, units", "6, asset")]
