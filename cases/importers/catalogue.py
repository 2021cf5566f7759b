"""The catalogue of the cables and transformers that `import --reinforce` offers."""

from dataclasses import dataclass, replace
from math import pi, sqrt
from pathlib import Path
from typing import cast

from cases.importers.network import ImportedBranch, ImportedNetwork, Technology, several
from cases.parsing.rows import read_rows
from cases.parsing.sheet import read_sheet
from planning.data.schema import NOT_NEGATIVE, POSITIVE, Faults, Range, Row, column, columns_of
from planning.errors import InputError

DEFAULT_CATALOGUE = Path(__file__).with_name("catalogue.csv")

_MOST_KA = 20  # No cable or winding of a distribution grid carries more, so such a rating is in the wrong unit.
_KILOAMPERES = Range(f"above 0 and at most {_MOST_KA}, as in 0.27 for 270 A", 0, _MOST_KA, excludes_low=True)
_PERCENT = Range("from 0 to 50, as in 6 for 6 %", 0, 50)

# The columns that a row of each technology must fill, and those that it may. It leaves those of the other blank.
_REQUIRED = {
    Technology.CABLE: ("max_i_ka", "r_ohm_per_km", "x_ohm_per_km", "capex_per_km"),
    Technology.TRANSFORMER: ("min_hv_kv", "max_hv_kv", "sn_mva", "vk_percent", "capex_per_unit"),
}
_OPTIONAL = {
    Technology.CABLE: ("c_nf_per_km", "earthworks_per_km"),
    Technology.TRANSFORMER: ("vkr_percent", "pfe_kw", "i0_percent"),
}


@dataclass(frozen=True, kw_only=True)
class Equipment(Row):
    """A row of the catalogue: a type of cable or transformer. Its electrical columns are those of pandapower."""

    TABLE = "catalogue"
    KEY = "type"

    type: str = column("The name of the type.")
    technology: str = column("Either cable or transformer, in any case of letters.")
    min_kv: float = column("The lowest nominal voltage of a cable, or of a transformer's lower side.", within=POSITIVE)
    max_kv: float = column("The highest such voltage.", within=POSITIVE)
    max_units: int = column("The most new ones in parallel on one branch.", within=Range("from 0 to 20", 0, 20))
    lifetime_years: int = column("How long it serves.", within=Range("from 1 to 1,000", 1, 1000))

    max_i_ka: float = column("A cable's rated current.", 0.0, _KILOAMPERES)
    r_ohm_per_km: float = column("Its resistance.", 0.0, POSITIVE)
    x_ohm_per_km: float = column("Its reactance.", 0.0, POSITIVE)
    c_nf_per_km: float = column("Its capacitance.", 0.0, NOT_NEGATIVE)
    capex_per_km: float = column("The cost of each cable.", 0.0, POSITIVE)
    earthworks_per_km: float = column("The cost of the trench, which parallel cables share.", 0.0, NOT_NEGATIVE)

    min_hv_kv: float = column("The lowest nominal voltage of a transformer's higher side.", 0.0, POSITIVE)
    max_hv_kv: float = column("The highest such voltage.", 0.0, POSITIVE)
    sn_mva: float = column("Its rated power.", 0.0, POSITIVE)
    vk_percent: float = column("Its short-circuit voltage.", 0.0, Range("from 1 to 50, as in 6 for 6 %", 1, 50))
    vkr_percent: float = column("The real part of that.", 0.0, _PERCENT)
    pfe_kw: float = column("Its no-load losses.", 0.0, NOT_NEGATIVE)
    i0_percent: float = column("Its no-load current.", 0.0, _PERCENT)
    capex_per_unit: float = column("The cost of each transformer.", 0.0, POSITIVE)

    source: str | None = column("Where the figures are from.", None)

    @property
    def kind(self) -> str:
        return self.technology.casefold()

    def faults(self) -> Faults:
        if self.kind not in _REQUIRED:
            yield "technology", f'"{self.technology}" is not known. Write cable or transformer.'
            return
        for technology in Technology:
            for name in (*_REQUIRED[technology], *_OPTIONAL[technology]):
                if technology != self.kind and getattr(self, name):
                    yield name, f"only a {technology} has this. Leave it blank for a {self.kind}."
                elif technology == self.kind and name in _REQUIRED[technology] and not getattr(self, name):
                    yield name, f"a {technology} needs a value here. Give one."
        if self.min_kv > self.max_kv:
            yield "min_kv", f"{self.min_kv:g} is above max_kv, {self.max_kv:g}. Change one."
        if self.min_hv_kv > self.max_hv_kv > 0:
            yield "min_hv_kv", f"{self.min_hv_kv:g} is above max_hv_kv, {self.max_hv_kv:g}. Change one."
        if self.vkr_percent > self.vk_percent > 0:
            yield "vkr_percent", f"{self.vkr_percent:g} is above vk_percent, of which it is a part. Change one."
        if self.sn_mva > sqrt(3) * self.max_kv * _MOST_KA:
            yield "sn_mva", f"{self.sn_mva:g} MVA is too much for {self.max_kv:g} kV. If it is in kVA, divide by 1000."

    def suits(self, technology: Technology, low_kv: float, high_kv: float) -> bool:
        """Says whether it can serve as a branch of this technology, between buses of these nominal voltages."""
        if technology != self.kind or not self.max_units or not self.min_kv <= low_kv <= self.max_kv:
            return False
        return technology == Technology.CABLE or self.min_hv_kv <= high_kv <= self.max_hv_kv

    def capex(self, count: int, old: ImportedBranch) -> float:
        """Returns the cost of so many units on the route of a branch."""
        if self.kind == Technology.TRANSFORMER:
            return count * self.capex_per_unit
        return (self.earthworks_per_km + count * self.capex_per_km) * (old.length_km or 0)

    def in_place_of(self, old: ImportedBranch, count: int, network: ImportedNetwork) -> ImportedBranch:
        """Returns a branch with so many units in parallel. A transformer has the old one's rated voltages and taps."""
        if self.kind == Technology.TRANSFORMER:
            nameplate_mva = self.sn_mva
            vkx_percent = sqrt(self.vk_percent**2 - self.vkr_percent**2)
            impedance = complex(self.vkr_percent, vkx_percent) / 100 / self.sn_mva * old.impedance_scale
            no_load_mw = self.pfe_kw / 1000
            no_load_mvar = sqrt(max((self.i0_percent / 100 * self.sn_mva) ** 2 - no_load_mw**2, 0))
            shunt = complex(no_load_mw, -no_load_mvar) / old.impedance_scale
        else:
            vn_kv = network.buses[old.ends[0]]["vn_kv"]
            length_km = old.length_km or 0
            nameplate_mva = sqrt(3) * vn_kv * self.max_i_ka
            impedance = complex(self.r_ohm_per_km, self.x_ohm_per_km) * length_km / vn_kv**2
            shunt = 2j * pi * network.frequency_hz * self.c_nf_per_km * 1e-9 * length_km * vn_kv**2
        return replace(
            old,
            impedance=impedance / count,
            shunt=count * shunt,
            max_mva=count * nameplate_mva * old.usable_share,
            type=several(count, self.type),
            unit_count=count,
            unit_mva=self.sn_mva or None,
        )


def read_catalogue(path: Path) -> list[Equipment]:
    """Reads a catalogue, or raises an `InputError` with all its faults."""
    sheet = read_sheet(path, str(path), [column.name for column in columns_of(Equipment)])
    faults = list(sheet.faults)
    table = read_rows(sheet, Equipment, faults)
    first_lines = dict[str, int]()
    for row in table.rows:
        first_line = first_lines.setdefault(row.name, row.line)
        if first_line != row.line:
            faults.append(f'{table.place(row, "type")}: "{row.name}" is in row {first_line} too. Rename one.')
    if faults:
        raise InputError(*faults)
    return cast(list[Equipment], table.rows)
