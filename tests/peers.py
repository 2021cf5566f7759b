"""Reference results from independent tools, against which the tests check ours."""

from copy import deepcopy
from functools import cache


def pandapower_flow(study, p_mw, q_mvar):
    """Runs pandapower's AC power flow for the given injection at each bus, and returns the solved network.

    The study must have one voltage level. Only the series impedances of its branches are modelled.
    """
    import pandapower as pp

    net = deepcopy(_empty_network())
    bus_index = {bus.name: pp.create_bus(net, bus.vn_kv) for bus in study.tables["buses"]}
    for substation in study.tables["substations"]:
        pp.create_ext_grid(net, bus_index[substation.bus], substation.vm_pu)
    for branch in study.tables["branches"]:
        pp.create_line_from_parameters(
            net,
            bus_index[branch.from_bus],
            bus_index[branch.to_bus],
            length_km=1,
            r_ohm_per_km=branch.r_ohm,
            x_ohm_per_km=branch.x_ohm,
            c_nf_per_km=0,
            max_i_ka=1,
        )
    pp.create_sgens(net, list(bus_index.values()), p_mw, q_mvar)
    pp.runpp(net, numba=False)
    return net


@cache
def _empty_network():
    """Making one takes far longer than a power flow."""
    import pandapower as pp

    return pp.create_empty_network()
