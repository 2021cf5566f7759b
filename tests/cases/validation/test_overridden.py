"""A setting that the tables override everywhere gets a warning."""

from pathlib import Path

import pytest

from cases.reader import read_study
from tests.commands import saved
from tests.studies import tiny


@pytest.mark.parametrize(("limit", "value"), [("min_vm_pu", 0.92), ("max_vm_pu", 1.08)])
def test_a_voltage_limit_that_every_bus_overrides(limit, value):
    buses = [{"bus": name, "vn_kv": 10, limit: value} for name in "ab"]
    base = Path(saved(tiny(buses=buses))).resolve()
    assert read_study(base).warnings == []
    (warning,) = read_study(base, {"network.min_vm_pu": 0.95, "network.max_vm_pu": 1.05}).warnings
    assert warning.startswith(f"--set, network.{limit}: this has no effect")

    derived = Path("derived/study.toml")
    derived.parent.mkdir()
    derived.write_text(f'format = 1\nbase = "{base.as_posix()}"\n')
    assert read_study(derived).warnings == []
    derived.write_text(derived.read_text() + f"network.{limit} = 1\n")
    (warning,) = read_study(derived).warnings
    assert warning.startswith(f"study.toml, network.{limit}: this has no effect")
