"""Finds the on-load tap changers of a pandapower network.

With the step s, the tapped winding has u = 1 + s * (tap_pos - tap_neutral) times its rated voltage. From the present
turns ratio t, a move by n positions leads to

    t * (u + n s) / u       if the tap is on the high-voltage side,
    t * u / (u + n s)       if it is on the low-voltage side.

A study has the first form only: equal steps of t |s| / u at the high-voltage end. The second is replaced by its
tangent, with as many positions as stay within the true range of the ratio.
"""

import json
from collections.abc import Mapping, Sequence
from math import ceil, floor
from typing import Any

import numpy as np

from cases.importers.network import ImportedNetwork, TapChanger
from cases.importers.pandapower_json import elements, plain

# Where a file does not say, a transformer from above the first voltage to above the second is taken to switch on load.
# That covers the primary substations, from 33/11 kV up, and no distribution transformer.
_PRIMARY_HV_KV = 30
_PRIMARY_LV_KV = 1

_RATIO_TYPES = ("Ratio", "Symmetrical")  # Without a step in degrees, both only change the ratio.
_TAP_CONTROLLERS = ("DiscreteTapControl", "ContinuousTapControl")
_POSITION_ROUNDING = 1e-6  # The last position of a range must not be lost to rounding.


def apply_untyped_taps(net: Any, network: ImportedNetwork) -> None:
    """Makes a ratio tap of each tap whose type is blank, as SimBench leaves it. pandapower would ignore it."""
    applied = []
    incomplete = []
    for index, name, cells in elements(net, "trafo"):
        for tap in ("tap", "tap2"):
            step = cells.get(f"{tap}_step_percent")
            neutral = cells.get(f"{tap}_neutral")
            if not step:
                continue
            is_off_neutral = cells.get(f"{tap}_pos") not in (None, neutral or 0)
            if neutral is None or cells.get(f"{tap}_side") not in ("hv", "lv"):
                if is_off_neutral:
                    incomplete.append(name)
            elif not cells.get(f"{tap}_changer_type"):
                _set_text(net.trafo, index, f"{tap}_changer_type", "Ratio")
                if is_off_neutral:
                    applied.append(name)
    network.assume(applied, "The tap position counts, although pandapower ignores it without a tap_changer_type, of")
    network.note(incomplete, "The tap position of transformers that lack tap_side or tap_neutral")


def _set_text(table: Any, index: int, column: str, text: str) -> None:
    table[column] = table[column].astype(object) if column in table else None
    table.loc[index, column] = text


def on_load_tap_changers(net: Any, network: ImportedNetwork, ratios: Sequence[float]) -> dict[int, TapChanger]:
    """Returns the tap changers by their transformers' indices. `ratios` has the present turns ratio of each row."""
    controlled = _controlled_transformers(net)
    changers = {}
    guessed = []
    referred = []
    unmodelled = []
    regulated = []
    for (index, name, cells), ratio in zip(elements(net, "trafo"), ratios, strict=True):
        is_stated = index in controlled or _is_true(cells.get("autoTap")) or _is_true(cells.get("oltc"))
        # pandapower fills in oltc = False by default, so only SimBench's column can deny a tap changer.
        is_primary = cells["vn_hv_kv"] > _PRIMARY_HV_KV and cells["vn_lv_kv"] > _PRIMARY_LV_KV
        is_likely = is_primary and "autoTap" not in cells and cells.get("tap_min", 0) < cells.get("tap_max", 0)
        if not (is_stated or is_likely):
            continue
        changer = _tap_changer(cells, ratio)
        if changer is None:
            unmodelled.append(name)
            continue
        changers[index] = changer
        if not is_stated:
            guessed.append(name)
        if cells["tap_side"] == "lv":
            referred.append(name)
        if index in controlled or "autoTapSetp" in cells:
            regulated.append(name)
    network.assume(guessed, "The file does not say, but these HV/MV transformers are taken to change taps on load")
    network.assume(referred, "The tap changer is referred to the high-voltage side, with a constant impedance, in")
    network.note(regulated, "The voltage set points of tap changers, since the optimiser sets their taps")
    network.note(unmodelled, "Tap changers that shift the phase, follow a table, or lack a step or a range")
    return changers


def _is_true(cell: Any) -> bool:
    return str(cell).casefold() in ("true", "1", "1.0")


def _controlled_transformers(net: Any) -> set[int]:
    """Returns the indices of the two-winding transformers that a tap controller in service acts on."""
    indices = set[int]()
    for controller in net.controller.to_dict("records"):
        text = controller.get("object")
        stored = json.loads(text) if isinstance(text, str) and text.startswith("{") else {}
        if not controller.get("in_service", True) or stored.get("_class") not in _TAP_CONTROLLERS:
            continue
        attributes = plain(stored)
        # Before version 3, pandapower called these attributes trafotable and tid.
        if attributes.get("element", attributes.get("trafotable", "trafo")) == "trafo":
            indices.update(np.ravel(attributes.get("element_index", attributes.get("tid", []))).tolist())
    return indices


def _tap_changer(cells: Mapping[str, Any], ratio: float) -> TapChanger | None:
    """Returns a transformer's tap changer, or None if its columns do not describe equal steps of the ratio."""
    is_complete = all(f"tap_{column}" in cells for column in ("neutral", "min", "max", "step_percent"))
    changes_ratio = cells.get("tap_changer_type") in _RATIO_TYPES and not cells.get("tap_step_degree")
    has_table = _is_true(cells.get("tap_dependency_table"))
    if not is_complete or not changes_ratio or has_table or cells.get("tap_side") not in ("hv", "lv"):
        return None

    position = cells.get("tap_pos", cells["tap_neutral"])
    step = cells["tap_step_percent"] / 100
    winding_pu = 1 + step * (position - cells["tap_neutral"])
    if not step or winding_pu <= 0:
        return None
    factors = [(winding_pu + step * (cells[end] - position)) / winding_pu for end in ("tap_min", "tap_max")]
    if cells["tap_side"] == "lv":
        factors = [1 / factor for factor in factors]
    relative_step = abs(step) / winding_pu
    lowest = min(ceil((min(factors) - 1) / relative_step - _POSITION_ROUNDING), 0)
    highest = max(floor((max(factors) - 1) / relative_step + _POSITION_ROUNDING), 0)
    return TapChanger(ratio * relative_step, lowest, highest) if lowest < highest else None
