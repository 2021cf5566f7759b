"""A stage's branches as pandapower's lines and transformers, with the same pi model as `planning.study.tree`.

A branch is a transformer if its ends differ in nominal voltage, or if it has a tap. For a rating S in MVA, and the
impedance z and the shunt admittance g + jb in per unit on 1 MVA:

    vk_percent = 100 |z| S        vkr_percent = 100 r S        pfe_kw = 1000 g        i0_percent = 100 |g + jb| / S

A fixed turns ratio goes into the rated voltage of the tapped winding, and `tap_pos` is the on-load tap changer's.

A study limits the current in the series impedance, and pandapower that in the windings. So S is `max_mva` plus the
magnetising current, which gives an imported transformer its nameplate back. Pandapower also holds the tapped winding to
its current at position 0, which it exceeds at the same power once the ratio is lower. So `df` rises there in step with
that current, as for a transformer whose tappings all take its full power.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from math import hypot, inf, nan, pi, sqrt

import numpy as np

from planning.data.grid import Branch, magnetising_mva
from planning.devices.upgrade import Upgrade
from planning.export.pandapower_net.elements import Element
from planning.export.pandapower_net.operation import StageOperation
from planning.export.pandapower_net.taps import tap_positions
from planning.report.run_view import RunView, is_line
from planning.study.plan import upgrades_in_service
from planning.words import some_of

FREQUENCY_HZ = 50.0  # a study has none. It only turns susceptances into capacitances, and pandapower turns them back

_MIN_REACTANCE_PU = 1e-6  # pandapower divides by the reactance. This drops a millionth of the voltage for each MVA
_UNRATED_MVA = 1000.0  # the base of a transformer without a rating: far above what a distribution grid carries

_NO_LENGTH = "These lines have no length_km, so each is 1 km long and has its whole impedance"
_NO_REACTANCE = f"Pandapower needs a reactance, so these branches get one of {_MIN_REACTANCE_PU:g} pu"
_NO_RATING = f"These transformers have no max_mva, so their sn_mva is {_UNRATED_MVA:g}, and their loading means nothing"
_CAPACITIVE = "Pandapower's transformers cannot be capacitive, so the b_us of these is a shunt at each end"


class BranchElements:
    """Converts the branches of a stage. One that is open is out of service."""

    def __init__(self, view: RunView, stage: int, operation: StageOperation) -> None:
        self._study = view.study
        self._tree = view.tree(stage)
        self._snapshots = operation.snapshots
        self._tap_positions = tap_positions(view.study, self._tree, operation)
        self._changed: dict[str, list[str]] = defaultdict(list)  # the names of the branches, by what was changed

        in_service = upgrades_in_service(view.study, view.plan, stage)
        upgrades = [upgrade for upgrade in view.study.rows(Upgrade) if upgrade.name in in_service]
        self._upgrade_of = {upgrade.branch_name: upgrade.name for upgrade in upgrades}
        branches = view.study.branches | {upgrade.branch_name: upgrade.conductor(view.study) for upgrade in upgrades}
        self.elements = [element for branch in branches.values() for element in self._convert(branch)]

    @property
    def warnings(self) -> list[str]:
        return [f"{change}: {some_of(names)}." for change, names in self._changed.items()]

    def _convert(self, branch: Branch) -> Iterator[Element]:
        base_ohm = min(self._kv(branch.from_bus), self._kv(branch.to_bus)) ** 2
        if branch.x_ohm < _MIN_REACTANCE_PU * base_ohm:
            self._changed[_NO_REACTANCE].append(branch.name)
            branch = replace(branch, x_ohm=_MIN_REACTANCE_PU * base_ohm)
        if is_line(self._study, branch):
            yield self._line(branch)
        else:
            yield from self._transformer(branch)

    def _line(self, branch: Branch) -> Element:
        if not branch.length_km:
            self._changed[_NO_LENGTH].append(branch.name)
        length_km = branch.length_km or 1.0
        max_i_ka = branch.max_mva / (sqrt(3) * self._kv(branch.from_bus))
        columns = {
            "from_bus": self._tree.index[branch.from_bus],
            "to_bus": self._tree.index[branch.to_bus],
            "length_km": length_km,
            "r_ohm_per_km": branch.r_ohm / length_km,
            "x_ohm_per_km": branch.x_ohm / length_km,
            "c_nf_per_km": 1000 * branch.b_us / (2 * pi * FREQUENCY_HZ) / length_km,
            "g_us_per_km": branch.g_us / length_km,
            "max_i_ka": max_i_ka if max_i_ka < inf else nan,
        }
        return Element("line", self._shared_columns(branch) | columns)

    def _transformer(self, branch: Branch) -> Iterator[Element]:
        """Yields the transformer, after any shunts that it needs."""
        hv_bus, lv_bus = sorted((branch.from_bus, branch.to_bus), key=self._kv, reverse=True)
        tap_bus = branch.tap_bus or hv_bus
        winding_kv = {bus: self._kv(bus) for bus in (hv_bus, lv_bus)}
        winding_kv[tap_bus] *= branch.tap_ratio
        line = self._tree.line(branch, self._tree.index[hv_bus], self._tree.index[lv_bus])  # in per unit

        sn_mva = branch.max_mva + magnetising_mva(line.shunt)
        if sn_mva == inf:
            self._changed[_NO_RATING].append(branch.name)
            sn_mva = _UNRATED_MVA
        if line.shunt.imag > 0:
            self._changed[_CAPACITIVE].append(branch.name)
            for bus, vn_kv in winding_kv.items():
                shunt = {"bus": self._tree.index[bus], "vn_kv": vn_kv, "p_mw": 0.0, "q_mvar": -line.shunt.imag / 2}
                yield Element(
                    "shunt", {"name": f"{branch.name} at {bus}", "in_service": self._tree.has(branch)} | shunt
                )

        columns = self._shared_columns(branch) | {
            "hv_bus": self._tree.index[hv_bus],
            "lv_bus": self._tree.index[lv_bus],
            "sn_mva": sn_mva,
            "vn_hv_kv": winding_kv[hv_bus],
            "vn_lv_kv": winding_kv[lv_bus],
            "vk_percent": 100 * hypot(line.r, line.x) * sn_mva,
            "vkr_percent": 100 * line.r * sn_mva,
            "pfe_kw": 1000 * line.shunt.real,
            "i0_percent": 100 * hypot(line.shunt.real, min(line.shunt.imag, 0)) / sn_mva,
            "oltc": bool(branch.tap_step),
        }
        if not branch.tap_step:
            yield Element("trafo", columns)
            return

        columns |= {
            "tap_changer_type": "Ratio",
            "tap_side": "hv" if tap_bus == hv_bus else "lv",
            "tap_neutral": 0,
            "tap_min": branch.min_tap,
            "tap_max": branch.max_tap,
            "tap_step_percent": 100 * branch.tap_step / branch.tap_ratio,
        }
        position = self._tap_positions.get(branch.name, np.zeros(self._snapshots))  # an open branch has none
        rating_factor = np.maximum(branch.tap_ratio / (branch.tap_ratio + position * branch.tap_step), 1)
        yield Element("trafo", columns, {"tap_pos": position, "df": rating_factor})

    def _shared_columns(self, branch: Branch) -> dict[str, object]:
        return {
            "name": branch.name,
            "std_type": branch.type,
            "in_service": self._tree.has(branch),
            "max_loading_percent": 100.0,
            "switchable": branch.switchable,
            "upgrade": self._upgrade_of.get(branch.name),
        }

    def _kv(self, bus: str) -> float:
        return self._study.buses[bus].vn_kv
