"""However a study is saved, it is the same study."""

import csv
import io
import random
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import feederplan
from cases.writer import study_files
from tests.commands import saved
from tests.studies import random_study, random_tables, tiny


@pytest.mark.filterwarnings("ignore:.*Windows-1252")
@given(
    seed=st.integers(0, 1000),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    delimiter=st.sampled_from(",;\t"),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.booleans(),
    shout=st.booleans(),
)
def test_files_as_people_save_them(seed, encoding, delimiter, newline, title, shout):
    settings, tables = random_tables(seed, storage=True)
    tables["generators"][0] |= {"generator": "Mühle", "curtailable": False}
    clean = study_files(feederplan.make_study(settings, **tables))
    with tempfile.TemporaryDirectory() as folder:
        for name, text in clean.items():
            if name.endswith(".csv"):
                header, *rows = csv.reader(text.splitlines())
                random.Random(seed).shuffle(rows)
                rows = [[{"false": "No", "true": "YES"}.get(cell, cell) for cell in row] for row in rows]
                rows = [[cell.replace(".", "," if delimiter == ";" else ".") for cell in row] for row in rows]
                header = [f" {cell.upper().replace('_', ' ')} " for cell in header] if shout else header
                file = io.StringIO()
                top = [["Our feeder, 2031"], []] if title else []
                csv.writer(file, delimiter=delimiter).writerows([*top, header, *rows, [""] * len(header)])
                text = file.getvalue().replace("\r\n", "\n")
            Path(folder, name).write_bytes(text.replace("\n", newline).encode(encoding))
        assert study_files(feederplan.read_study(folder)) == clean


def test_the_direction_of_a_branch_changes_nothing():
    settings, tables = random_tables(5)
    tables["branches"] = [row | {"from_bus": row["to_bus"], "to_bus": row["from_bus"]} for row in tables["branches"]]
    turned = feederplan.solve(feederplan.make_study(settings, **tables))
    assert turned.total_cost == feederplan.solve(random_study(5)).total_cost


def test_a_base_gives_whole_tables_and_single_keys():
    saved(tiny({"years": 3, "finance": {"discount_rate": 0.1, "annual_budget": 5}, "growth.price": 0.1}), "base")
    Path("mine").mkdir()
    Path("mine/study.toml").write_text(
        'format = 1\nbase = "../base"\nfinance.annual_budget = "none"\ngrowth.PRICE = "none"\nyears = 2\n'
    )
    Path("mine/loads.csv").write_text("load,bus,p_mw\nmill,a,2\n")
    study = feederplan.read_study("mine/study.toml", settings={"network.loss_blocks": 5})
    finance = study.settings.finance
    assert (study.settings.years, finance.discount_rate, finance.annual_budget) == (2, 0.1, float("inf"))
    assert (study.settings.growth, study.settings.network.loss_blocks) == ({}, 5)
    assert [load.name for load in study.tables["loads"]] == ["mill"]


@pytest.mark.parametrize("form", [pd.DataFrame, lambda rows: pd.DataFrame(rows).to_dict("list")])
def test_tables_in_memory(form):
    settings, tables = random_tables(3, storage=True)
    study = feederplan.make_study(settings, **{name: form(rows) for name, rows in tables.items()})
    assert study_files(study) == study_files(random_study(3, storage=True))


def test_workbooks_stand_in_for_any_table():
    study = random_study(3, storage=True)
    folder = saved(study)
    for path in folder.glob("*.csv"):
        pd.read_csv(path, float_precision="round_trip").to_excel(path.with_suffix(".xlsx"), index=False, startrow=2)
        path.unlink()
    assert feederplan.solve(folder).total_cost == pytest.approx(feederplan.solve(study).total_cost)
    pd.DataFrame({"load": ["d"], "bus": ["b0"], "p_mw": [1], "q_mvar": ["=C2/3"]}).to_excel(
        folder / "loads.xlsx", index=False
    )
    with pytest.raises(feederplan.InputError, match="xlsx, row 2: =C2/3 has no stored value"):
        feederplan.read_study(folder)
