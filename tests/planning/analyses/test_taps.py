"""The positions that an assessment gives the tap changers, against hand calculations and against trying them all."""

from itertools import product

import numpy as np
import pytest

from planning.ac.conditions import Conditions
from planning.analyses.assessment.network import Network
from planning.analyses.assessment.taps import TapControl
from planning.study.plan import Plan
from tests.planning.rows import buses, line
from tests.studies import steps, tiny

SUBSTATION_TAPS = {"tap_step_pu": 0.02, "min_tap": -2, "max_tap": 2, "max_export_mw": 99}


def regulator(ends, **columns):
    return line(ends, 0.1, tap_bus=ends[0], tap_step=0.02, min_tap=-2, max_tap=2) | columns


def operated(study):
    network = Network(Conditions(study, Plan(), 0), study.tree)
    return network, TapControl(network).settings(np.arange(study.steps), network.conditions.is_energised)


def test_a_tap_stays_at_normal_and_then_moves_no_further_than_it_must():
    """Behind 5 ohms, the substation must hold 0.95 + 0.05 P / 0.95: for these loads 0.976, 1.013, 1.034 and 1.055."""
    profiles = steps(price=[1] * 4, demand=[0.5, 1.2, 1.6, 2])
    study = tiny(branches={"r_ohm": 5}, substations=SUBSTATION_TAPS, loads={"profile": "demand"}, profiles=profiles)
    assert operated(study)[1][:, 0] == pytest.approx([1, 1.02, 1.04, 1.04])


def test_a_tap_lowers_a_current_but_does_not_leave_the_band_for_that():
    branches = [regulator("ab", r_ohm=0, x_ohm=0, min_tap=-9), line("bc", 0, max_mva=1)]
    profiles = steps(price=[1] * 3, demand=[0.9, 1.01, 2])
    study = tiny(buses=buses("abc"), branches=branches, loads={"bus": "c", "profile": "demand"}, profiles=profiles)
    assert 1 / operated(study)[1][:, 1] == pytest.approx([1, 0.98, 0.96])


@pytest.mark.long
def test_nested_and_parallel_taps_find_a_sound_position_wherever_there_is_one():
    count = 60
    rng = np.random.default_rng(1)
    loads = [{"load": bus, "bus": bus, "p_mw": 1, "profile": f"d{bus}"} for bus in "bdf"]
    generators = [
        {"generator": bus, "bus": bus, "unit_mw": 1, "existing_units": 1, "profile": f"g{bus}"} for bus in "bdf"
    ]
    profiles = {f"{kind}{bus}": rng.uniform(0, 2.5, count) for kind in "dg" for bus in "bdf"}
    study = tiny(
        buses=buses("abcdef"),
        branches=[line("ab", 2), regulator("bc"), line("cd", 5), regulator("be"), line("ef", 5)],
        substations=SUBSTATION_TAPS,
        loads=loads,
        generators=generators,
        profiles=steps(price=[1] * count, **profiles),
    )
    network, chosen = operated(study)

    def is_sound(settings):
        vm_pu = network.flow(slice(None), settings, np.ones((count, 1), dtype=bool)).vm_pu
        return np.abs(vm_pu - 1).max(axis=1) <= 0.05 + 1e-6

    can_be_sound = np.any([is_sound(np.tile(each, (count, 1))) for each in product(*network.settings)], axis=0)
    is_sound_at_normal = is_sound(np.ones((count, 3)))
    assert 0 < is_sound_at_normal.sum() < can_be_sound.sum() < count
    assert is_sound(chosen).tolist() == can_be_sound.tolist()
    assert np.all(chosen[is_sound_at_normal] == 1)


def test_a_feeder_without_a_solution_at_its_normal_tap_moves_no_other_tap():
    branches = [regulator("ab", r_ohm=3, x_ohm=3, min_tap=-9), regulator("ac", min_tap=-9)]
    loads = [{"load": "heavy", "bus": "b", "p_mw": 7.5}, {"load": "light", "bus": "c", "p_mw": 0.1}]
    network, settings = operated(tiny(buses=buses("abc"), branches=branches, loads=loads))
    assert [1 / settings[0, network.regulator_of_branch[name]] for name in ("ab", "ac")] == pytest.approx([0.82, 1])
