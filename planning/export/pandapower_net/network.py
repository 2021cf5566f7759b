"""Puts the pandapower network of one stage together. docs/reference/results.md describes what it holds."""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from planning.data.scenarios import Scenario
from planning.errors import InputError
from planning.export.content import Export
from planning.export.pandapower_net.branches import FREQUENCY_HZ, BranchElements
from planning.export.pandapower_net.devices import DeviceElements
from planning.export.pandapower_net.elements import Element
from planning.export.pandapower_net.operation import StageOperation, most_stressed
from planning.report.run_view import RunView
from planning.results.caveats import warning_of
from planning.study.study import Study

_DECIMALS = 9  # of the dispatch. In MW, that is a milliwatt; more would only enlarge the file

# What pandapower's `create_` functions fill in. Those take milliseconds for each element, so tables are made whole.
_DEFAULTS: dict[str, dict[str, Any]] = {
    "bus": {"type": "b"},
    "line": {"df": 1.0, "parallel": 1},
    "trafo": {"df": 1.0, "parallel": 1, "shift_degree": 0.0, "tap_dependency_table": False},
    "ext_grid": {"va_degree": 0.0, "slack_weight": 1.0, "controllable": False},
    "load": {"scaling": 1.0} | {f"const_{kind}_percent": 0.0 for kind in ("z_p", "i_p", "z_q", "i_q")},
    "sgen": {"scaling": 1.0, "current_source": True},
    "storage": {"scaling": 1.0},
    "shunt": {"step": 1, "max_step": 1, "step_dependency_table": False},
}


def pandapower_json(view: RunView, stage: int) -> Export:
    """The network with the plan's builds and switching, set to the dispatch of its most stressed step."""
    pandapower = _imported_pandapower()
    study = view.study
    operation = _operation(view, stage)
    stress = most_stressed(view, stage, operation)
    branches = BranchElements(view, stage, operation)
    devices = DeviceElements(view, stage, operation)

    by_table = defaultdict(list)
    for element in [*_buses(study), *branches.elements, *devices.elements]:
        by_table[element.table].append(element)
    net = pandapower.create_empty_network(name=f"{study.name}, {view.stage_name(stage)}", f_hz=FREQUENCY_HZ)
    pandapower.set_user_pf_options(net, trafo_model="pi")
    net["dispatch"] = {}
    for table, elements in by_table.items():
        net[table] = _table(net[table], elements, stress.snapshot)
        net["dispatch"] |= _dispatch(table, elements)
    net["steps"] = _steps(study)
    net["stressed_step"] = stress.snapshot

    step = study.step_label(*divmod(stress.snapshot, study.steps))
    description = (
        f"the network of {view.stage_name(stage)}. It is set to that year's most stressed step, {step}, in which "
        f"{stress.words}. The dispatch of every step is in net.dispatch."
    )
    warnings = branches.warnings + devices.warnings
    net["notes"] = [note for note in (f"This is {description}", warning_of(view.result), *warnings) if note]
    return Export(pandapower.to_json(net).encode(), description, warnings)


def _imported_pandapower() -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError('Writing a network takes pandapower. In the clone, run: pip install ".[pandapower]"') from None
    return pandapower


def _operation(view: RunView, stage: int) -> StageOperation:
    folder = view.result.folder
    if not folder:
        raise InputError("The network needs the dispatch, which only a run with a folder keeps. Run it with `out`.")
    if not view.has_operation:
        raise InputError(
            f"{folder}: the plan has had no dispatch, which the network needs. Carry the run on with "
            "`feederplan resume`, or give its plan.csv to `feederplan evaluate`."
        )
    return StageOperation(folder, view.study, stage)


def _buses(study: Study) -> Iterator[Element]:
    for bus in study.tree.buses:
        low, high = study.band(bus.name)
        geo = None
        if bus.x is not None and bus.y is not None:
            geo = json.dumps({"coordinates": [bus.x, bus.y], "type": "Point"})
        yield Element("bus", {"name": bus.name, "vn_kv": bus.vn_kv, "min_vm_pu": low, "max_vm_pu": high, "geo": geo})


def _table(empty: Any, elements: Sequence[Element], snapshot: int) -> Any:
    """The elements in one snapshot, with the columns and the types of pandapower's empty table, and our own."""
    import pandas

    rows = []
    for element in elements:
        now = {column: round(float(values[snapshot]), _DECIMALS) for column, values in element.varying.items()}
        rows.append({"in_service": True} | _DEFAULTS[element.table] | element.fixed | now)
    columns = dict.fromkeys([*empty.columns, *(column for row in rows for column in row)])
    table = pandas.DataFrame({column: [row.get(column) for row in rows] for column in columns})
    for column, dtype in empty.dtypes.items():
        table[column] = table[column].astype(dtype)
    return table


def _dispatch(table: str, elements: Sequence[Element]) -> dict[str, Any]:
    """A DataFrame for each "table.column" that the dispatch sets: snapshot x index of the element."""
    import pandas

    series: dict[str, dict[int, Any]] = defaultdict(dict)
    for index, element in enumerate(elements):
        for column, values in element.varying.items():
            series[f"{table}.{column}"][index] = values.round(_DECIMALS)
    return {name: pandas.DataFrame(by_index) for name, by_index in series.items()}


def _steps(study: Study) -> Any:
    """The scenario and the step of each snapshot, and the hours of the year that it stands for."""
    import pandas

    names = [scenario.name for scenario in study.rows(Scenario)]
    return pandas.DataFrame(
        {
            "scenario": np.repeat(np.array(names, dtype=object), study.steps),
            "step": np.tile(study.step_numbers, len(names)),
            "hours": np.repeat(study.hours / study.steps, study.steps),
        }
    )
