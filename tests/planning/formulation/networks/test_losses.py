"""The losses of both network models, against hand calculations in per unit."""

import math

import pytest

from tests.planning.hourly import cost, year


def test_block_losses_join_the_points_of_a_square():
    blocks = {"network.model": "block-losses"}
    line = {"r_ohm": 1, "max_mva": 1.6}

    # Two blocks join the squares of 0, 0.8 and 1.6. A flow of 1 lies 0.2 into the second, whose slope is 2.4.
    assert year(blocks, branches=line)["lost_mwh"] == pytest.approx(0.01 * (0.64 + 2.4 * 0.2))

    # With eight blocks, a flow of 1 is one of the points. Its losses are bought at 50, and pay a surcharge of 100.
    settings = blocks | {"network": {"loss_blocks": 8, "loss_cost_per_mwh": 100}}
    assert cost(settings, branches=line) == pytest.approx(50 * 1.01 + 100 * 0.01)


def test_branch_flow_losses_are_those_of_the_exact_flow():
    # The load's voltage V solves V x (1 - V) / r = 1, and the losses are r / V^2.
    r_pu = 0.02
    load_vm_pu = (1 + math.sqrt(1 - 4 * r_pu)) / 2
    figures = year(branches={"r_ohm": 2})
    assert figures["lost_mwh"] == pytest.approx(r_pu / load_vm_pu**2, rel=0.015)
    assert figures["min_vm_pu"] == pytest.approx(load_vm_pu)
