"""The sweep against power-grid-model, and its adjoint against finite differences."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from decomposition.callback import SolverCallback
from decomposition.compiled import jit
from planning.ac.power_flow import PowerFlow
from planning.radial.kernels import adjoint, sweep
from planning.radial.kernels.sweep import INPUTS, QUANTITIES, L, P, Q, V
from planning.radial.network.grid import Grid
from tests.studies import congested_study


def network_and_inputs(seed):
    """Returns a random study, its network, and random demands at a fixed voltage of the roots (input x bus)."""
    jit.load(SolverCallback())
    study = congested_study(seed)
    network = Grid(study, []).configuration(study.topology.chosen(study.tree, [])).network
    inputs = np.random.default_rng(seed).uniform(-0.5, 0.3, (INPUTS, len(study.tree.buses)))
    inputs[V] = 0
    inputs[V, network.roots] = 1.03
    return study, network, inputs


def flows_of(network, inputs):
    """Solves one power flow for each case of `inputs`, finely enough for finite differences."""
    flows = np.zeros((len(inputs), QUANTITIES, inputs.shape[2]))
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
def test_the_adjoint_matches_finite_differences(seed):
    _, network, inputs = network_and_inputs(seed)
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
    assert gradients[:, is_input] == pytest.approx(differences[is_input.ravel()].T, abs=1e-7)
