"""Other people's answers to our questions."""


def pandapower_flow(study, p_mw, q_mvar):
    """The flow of a study of one voltage level, for these injections by bus."""
    import pandapower as pp

    net = pp.create_empty_network()
    index = {bus.name: pp.create_bus(net, bus.vn_kv) for bus in study.tables["buses"]}
    for substation in study.tables["substations"]:
        pp.create_ext_grid(net, index[substation.bus], substation.vm_pu)
    for line in study.tables["branches"]:
        pp.create_line_from_parameters(net, index[line.from_bus], index[line.to_bus], 1, line.r_ohm, line.x_ohm, 0, 1)
    pp.create_sgens(net, list(index.values()), p_mw, q_mvar)
    pp.runpp(net, numba=False)
    return net
