"""Generated and thinned studies, as the benchmarks use them."""

import numpy as np
import pytest

import feederplan
from cases.synthetic import generated, sizes_of, thinned
from cases.writer import study_files


def test_a_generated_study_has_its_size_its_seed_and_no_two_scenarios_alike():
    sizes = sizes_of("generated:buses=9,years=2,scenarios=30,steps=3")
    study = generated(**sizes)
    assert (len(study.tree.buses), study.subproblems, study.steps) == (9, 60, 3)
    assert len(np.unique(study.profiles["demand"], axis=0)) == 30
    assert study_files(generated(**sizes)) == study_files(study) != study_files(generated(**sizes | {"seed": 2}))
    with pytest.raises(feederplan.InputError, match='"busses=9" is no size'):
        sizes_of("generated:busses=9")


def test_a_thinned_study_keeps_the_hours_of_the_year():
    study = thinned(feederplan.read_study("bus34-a"), 48)
    assert (len(study.hours), study.hours.sum()) == (48, pytest.approx(8760))
