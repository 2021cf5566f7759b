"""The sweep against power-grid-model, and its adjoint against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decomposition.callback import SolverCallback
from decomposition.compiled import jit
from planning.ac.power_flow import PowerFlow
from planning.radial.kernels import adjoint, sweep
from planning.radial.kernels.sweep import BOOST, INPUTS, QUANTITIES, SUSCEPTANCE, L, P, Q, V
from planning.radial.network.grid import Grid
from tests.planning.rows import buses, line
from tests.studies import congested_study, tiny


def network_and_inputs(seed):
    """Returns a random study, its network, and random demands at a fixed voltage of the roots (input x bus)."""
    jit.load(SolverCallback())
    study = congested_study(seed)
    network = Grid(study, []).configuration(study.topology.chosen(study.tree, [])).network
    inputs = np.random.default_rng(seed).uniform(-0.5, 0.3, (INPUTS, len(study.tree.buses)))
    inputs[V] = 0
    inputs[V, network.roots] = 1.03
    return study, network, inputs


def tapped_network_and_inputs(seed):
    """The same for a network with two tap changers in series and one beside them, and with random boosts."""
    jit.load(SolverCallback())
    taps = {"tap_step": 0.01, "min_tap": -4, "max_tap": 4, "b_us": 300, "g_us": 20}
    branches = [
        line("ab", 1, tap_bus="a", tap_ratio=0.98, **taps),
        line("bc", 2, b_us=200),
        line("cd", 3, tap_bus="c", tap_ratio=1.01, **taps),
        line("be", 2, tap_bus="b", **taps),
        line("df", 1, tap_bus="f", tap_ratio=0.99),
    ]
    study = tiny({"network.min_vm_pu": 0.9, "network.max_vm_pu": 1.1}, buses=buses("abcdef"), branches=branches)
    network = Grid(study, []).configuration(study.topology.chosen(study.tree, [])).network
    rng = np.random.default_rng(seed)
    inputs = np.zeros((BOOST + 1, len(study.tree.buses)))
    inputs[[P, Q]] = rng.uniform(-0.5, 0.3, (2, len(study.tree.buses)))
    inputs[V, network.roots] = 1.03
    inputs[BOOST, [tapped.child for tapped in study.tree.tap_changers]] = rng.uniform(-0.08, 0.08, 3)
    return study, network, inputs


def controlled_network_and_inputs(seed):
    """The network with tap changers, and Q(U) control at every bus. Most draws have a loop gain above 1."""
    study, network, inputs = tapped_network_and_inputs(seed)
    susceptance = np.random.default_rng(seed).uniform(-8, 0, len(study.tree.buses))
    inputs[Q] += susceptance
    return study, network, np.vstack([inputs, susceptance])


def flows_of(network, inputs):
    """Solves one power flow for each case of `inputs`, finely enough for finite differences."""
    flows = np.zeros((len(inputs), max(QUANTITIES, inputs.shape[1]), inputs.shape[2]))
    solved = np.zeros(len(inputs), dtype=bool)
    sweep.sweep(np.arange(len(inputs)), network, inputs, flows, solved, 1e-14)
    assert solved.all()
    return flows


@given(seed=st.integers(0, 10**6))
def test_the_sweep_is_an_ac_flow(seed):
    study, network, inputs = network_and_inputs(seed)
    (flow,) = flows_of(network, inputs[None])
    peer = PowerFlow(study, study.tree).run(-inputs[[P]], -inputs[[Q]], np.sqrt(inputs[[V]][:, network.roots]))
    assert np.sqrt(flow[V]) == pytest.approx(peer.vm_pu[0], abs=1e-8)
    assert flow[L, network.child] == pytest.approx(peer.current_squared[0], abs=1e-7)
    assert flow[P, network.roots] + 1j * flow[Q, network.roots] == pytest.approx(peer.supplied[0], abs=1e-7)


@given(seed=st.integers(0, 10**6))
def test_a_controlled_flow_is_that_of_its_own_reactive_power(seed):
    _, network, inputs = controlled_network_and_inputs(seed)
    (flow,) = flows_of(network, inputs[None])
    without_control = inputs[:SUSCEPTANCE].copy()
    without_control[Q] -= inputs[SUSCEPTANCE] * flow[V]
    assert flows_of(network, without_control[None])[0] == pytest.approx(flow[:QUANTITIES], abs=1e-10)


@pytest.mark.parametrize("drawn", [network_and_inputs, tapped_network_and_inputs, controlled_network_and_inputs])
@given(seed=st.integers(0, 10**6))
def test_the_adjoint_matches_finite_differences(drawn, seed):
    _, network, inputs = drawn(seed)
    functions = [(quantity, root) for quantity in (P, Q) for root in network.roots]
    functions += [(quantity, bus) for quantity in (V, L) for bus in network.child]
    quantity, bus = np.array(functions, dtype=int).T.copy()
    rows = np.arange(len(functions))
    gradients = np.zeros((len(rows), *inputs.shape))
    flows = flows_of(network, inputs[None])
    adjoint.linearise(
        network,
        flows,
        planes=np.zeros((0, 0, 0)),
        plane=np.full(len(rows), -1),
        case=np.zeros_like(rows),
        quantity=quantity,
        bus=bus,
        scale=np.ones(len(rows)),
        gradients=gradients,
        slot=rows,
    )

    step = 1e-5
    nudges = step * np.eye(inputs.size).reshape(-1, *inputs.shape)  # one case for each input
    changes = flows_of(network, inputs + nudges) - flows_of(network, inputs - nudges)
    differences = changes[:, quantity, bus] / (2 * step)
    is_input = np.ones(inputs.shape, dtype=bool)
    is_input[V] = inputs[V] > 0  # only a root's voltage is an input
    is_input[BOOST:] = inputs[BOOST:] != 0  # and only a tap changer has a boost
    is_input[SUSCEPTANCE:] = False  # which has no price
    assert gradients[:, is_input] == pytest.approx(differences[is_input.ravel()].T, abs=1e-7)
