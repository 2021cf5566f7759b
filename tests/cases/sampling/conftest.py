"""The study that the tests of sampling put their scenarios into."""

import pytest

from tests.commands import saved
from tests.studies import tiny

PV = {"generator": "pv", "bus": "b", "unit_mw": 2, "profile": "sun", "existing_units": 1}


@pytest.fixture
def study():
    return saved(tiny(loads={"profile": "demand"}, generators=PV, profiles={"demand": 1, "sun": 1}))
