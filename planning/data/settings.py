"""The keys of study.toml."""

from dataclasses import dataclass, field
from enum import StrEnum
from math import inf

from planning.data.schema import CAP, INTEREST, NOT_NEGATIVE, POSITIVE, SHARE, VOLTAGE, Range, column

FORMAT = 1
ALL_LOADS, ALL_FLEETS, CARBON_PRICE, EMISSION_CAP = SCALABLE = (
    "all_loads",
    "all_fleets",
    "carbon_price",
    "emission_cap",
)


class NetworkModel(StrEnum):
    BRANCH_FLOW = "branch-flow"
    BLOCK_LOSSES = "block-losses"


@dataclass(frozen=True, kw_only=True)
class Finance:
    discount_rate: float = column("d: year t counts (1+d)^-(t-1).", 0.0, INTEREST)
    interest_rate: float | None = column("The rate of the annuities. Unset, it is the discount rate.", None, INTEREST)
    annual_budget: float = column("Cap on the annuities paid in any one year.", inf, CAP)
    total_budget: float = column("Cap on the discounted sum of capex.", inf, CAP)

    def annuity(self, lifetime_years: int) -> float:
        """The yearly payment for a capex of 1."""
        rate = self.discount_rate if self.interest_rate is None else self.interest_rate
        if abs(rate) < 1e-12:
            return 1 / lifetime_years
        return rate / (1 - (1 + rate) ** -lifetime_years)


@dataclass(frozen=True, kw_only=True)
class Network:
    model: str = column("The network equations.", "branch-flow", choices=tuple(m.value for m in NetworkModel))
    loss_blocks: int = column("Steps of the loss curve under `block-losses`.", 2, Range("from 1 to 100", 1, 100))
    min_vm_pu: float = column("Lowest voltage, where a bus has no limit of its own.", 0.95, VOLTAGE)
    max_vm_pu: float = column("Highest voltage, where a bus has no limit of its own.", 1.05, VOLTAGE)
    loss_cost_per_mwh: float = column("A surcharge on losses, which are also bought.", 0.0, NOT_NEGATIVE)
    unserved_cost_per_mwh: float = column("Price of shed load.", 10_000.0, NOT_NEGATIVE)


@dataclass(frozen=True, kw_only=True)
class Limits:
    generation_per_bus_mw: float = column("Cap on the generation in service at a bus, old and new.", inf, CAP)
    renewable_share: float | None = column(
        "Each year, renewable output less network and storage losses reaches this share of the demand before shedding.",
        None,
        SHARE,
    )
    unserved_mwh: float = column("Cap on the load that is shed in each year.", inf, CAP)


@dataclass(frozen=True, kw_only=True)
class Emissions:
    price_per_kg: float = column(
        "Paid for all emissions. `carbon_price` gives it a growth or trend.", 0.0, NOT_NEGATIVE
    )
    cap_kg: float = column("Cap on each year's emissions. `emission_cap` gives it a growth or trend.", inf, CAP)
    fee_per_kg: float | None = column("Paid for what exceeds the cap. Unset, the cap is hard.", None, NOT_NEGATIVE)


@dataclass(frozen=True, kw_only=True)
class Reserve:
    load_share: float = column("Running gensets keep this share of their feeder's served load spare...", 0.0, SHARE)
    renewable_share: float = column("...and this share of its renewable output.", 0.0, SHARE)
    blackout_hours: float = column(
        "A feeder's storage keeps back enough to bridge a blackout this long.", 0.0, Range("from 0 to 1,000", 0, 1000)
    )
    blackout_load_share: float = column("The share of the demand that is to be served in it.", 1.0, SHARE)
    shortfall_cost_per_mwh: float = column(
        "Paid for each MW of reserve, and each MWh kept back, that is missing for an hour.", 1000.0, POSITIVE
    )


@dataclass(frozen=True, kw_only=True)
class RiskSettings:
    cvar_weight: float = column(
        "w: the objective is (1-w) x the mean + w x the CVaR of the futures' costs.", 0.0, SHARE
    )
    cvar_level: float = column(
        "The CVaR is the mean cost of the dearest futures, which together have 1 less this probability.",
        0.9,
        Range("from 0 to 0.999", 0, 0.999),
    )


@dataclass(frozen=True, kw_only=True)
class Solver:
    rel_gap: float = column("Stop at this gap, relative to the best plan's objective.", 1e-3, SHARE)
    abs_gap: float = column("Or stop at this gap in money.", 0.0, NOT_NEGATIVE)


@dataclass(frozen=True, kw_only=True)
class Settings:
    format: int = column("The version of the study format: 1.")
    name: str = column("A label. Unset, it is the folder's name.", "study")
    currency: str = column("A label for money.", "EUR")
    years: int = column("The horizon. Years count from 1.", 1, Range("from 1 to 200", 1, 200))
    step_hours: float = column("The length of a step.", 1.0, POSITIVE)
    finance: Finance = Finance()
    network: Network = Network()
    limits: Limits = Limits()
    emissions: Emissions = Emissions()
    reserve: Reserve = Reserve()
    risk: RiskSettings = RiskSettings()
    solver: Solver = Solver()
    growth: dict[str, float] = field(default_factory=dict)  # by profile, or one of SCALABLE


SECTIONS: dict[str, type] = {
    "finance": Finance,
    "network": Network,
    "limits": Limits,
    "emissions": Emissions,
    "reserve": Reserve,
    "risk": RiskSettings,
    "solver": Solver,
}
