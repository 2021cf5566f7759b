"""The keys of study.toml. `Settings` holds those at the top of the file, and one dataclass for each section."""

from dataclasses import dataclass, field
from enum import StrEnum
from math import inf

from planning.data.schema import CAP, INTEREST, NOT_NEGATIVE, POSITIVE, SHARE, VOLTAGE, Range, column

FORMAT = 1

# The names, other than profiles and capex, that can have a growth rate or a trend.
ALL_LOADS = "all_loads"
ALL_FLEETS = "all_fleets"
ALL_GENERATION = "all_generation"
CARBON_PRICE = "carbon_price"
EMISSION_CAP = "emission_cap"
SCALABLE = (ALL_LOADS, ALL_FLEETS, ALL_GENERATION, CARBON_PRICE, EMISSION_CAP)

_NEGLIGIBLE_RATE = 1e-12  # The annuity formula tends to 0 / 0 with the rate, so below this its limit is used.


class NetworkModel(StrEnum):
    BRANCH_FLOW = "branch-flow"
    BLOCK_LOSSES = "block-losses"


@dataclass(frozen=True, kw_only=True)
class FinanceSettings:
    discount_rate: float = column(
        "The yearly discount rate d. The costs of year t are divided by (1+d)^(t-1).", 0.0, INTEREST
    )
    interest_rate: float | None = column(
        "The yearly interest rate at which an investment is turned into annuities, which are equal yearly payments "
        "over its lifetime. If it is not set, the discount rate is used.",
        None,
        INTEREST,
    )
    annual_budget: float = column(
        "The limit on the annuities of all new units in any one year, in currency. Fixed costs do not count.", inf, CAP
    )
    total_budget: float = column(
        "The limit on the discounted sum of all investment costs (capex) over the horizon, in currency.", inf, CAP
    )

    def annuity(self, lifetime_years: int) -> float:
        """Returns the capital recovery factor: the yearly payment for a capex of 1."""
        rate = self.discount_rate if self.interest_rate is None else self.interest_rate
        if abs(rate) < _NEGLIGIBLE_RATE:
            return 1 / lifetime_years
        return rate / (1 - (1 + rate) ** -lifetime_years)


@dataclass(frozen=True, kw_only=True)
class NetworkSettings:
    model: str = column(
        "The network equations. Plan with `branch-flow`, the AC equations of a radial network. `block-losses` is a "
        "coarser model with piecewise-linear losses, which serves to reproduce a published study.",
        "branch-flow",
        choices=tuple(model.value for model in NetworkModel),
    )
    loss_blocks: int = column(
        "The number of linear segments in each branch's loss curve under `block-losses`.",
        2,
        Range("from 1 to 100", 1, 100),
    )
    min_vm_pu: float = column("The lowest allowed voltage at a bus without a limit of its own, in pu.", 0.95, VOLTAGE)
    max_vm_pu: float = column("The highest allowed voltage at a bus without a limit of its own, in pu.", 1.05, VOLTAGE)
    loss_cost_per_mwh: float = column(
        "A surcharge on network losses, in currency per MWh. It is paid on top of the cost of the lost energy.",
        0.0,
        NOT_NEGATIVE,
    )
    unserved_cost_per_mwh: float = column(
        "The cost of demand that is shed, or not served (the value of lost load), in currency per MWh.",
        10_000.0,
        NOT_NEGATIVE,
    )
    repeat_upgrades: bool = column(
        "Whether an upgraded branch may be upgraded again. Its upgrade with the highest rating then serves, and the "
        "others are still paid for. If not, a branch has at most one upgrade in service.",
        False,
    )


@dataclass(frozen=True, kw_only=True)
class LimitSettings:
    generation_per_bus_mw: float = column(
        "The limit on the rating of all generators and gensets at any one bus, existing and new, in MW.", inf, CAP
    )
    renewable_share: float | None = column(
        "The minimum share of each year's demand, before any is shed, that renewable output must cover. Network and "
        "storage losses are deducted from that output.",
        None,
        SHARE,
    )
    unserved_mwh: float = column("The limit on the demand that is shed in each year, in MWh.", inf, CAP)


@dataclass(frozen=True, kw_only=True)
class EmissionSettings:
    price_per_kg: float = column(
        "The price of all emissions, in currency per kg. A growth rate or trend named `carbon_price` scales it.",
        0.0,
        NOT_NEGATIVE,
    )
    cap_kg: float = column(
        "The limit on each year's emissions, in kg. A growth rate or trend named `emission_cap` scales it.", inf, CAP
    )
    fee_per_kg: float | None = column(
        "The fee for emissions above `emissions.cap_kg`, in currency per kg. If it is not set, that limit cannot be "
        "exceeded.",
        None,
        NOT_NEGATIVE,
    )


@dataclass(frozen=True, kw_only=True)
class ReserveSettings:
    load_share: float = column(
        "The spinning reserve that each feeder needs, as a share of its served load. Spinning reserve is the unused "
        "capacity of running gensets.",
        0.0,
        SHARE,
    )
    renewable_share: float = column(
        "The further spinning reserve that each feeder needs, as a share of its renewable output.", 0.0, SHARE
    )
    blackout_hours: float = column(
        "The length of a blackout, in hours, that each feeder must be able to bridge at any time. Its storage keeps "
        "back the energy that its generators and gensets could not supply.",
        0.0,
        Range("from 0 to 1,000", 0, 1000),
    )
    blackout_load_share: float = column("The share of the demand that must be served during a blackout.", 1.0, SHARE)
    shortfall_cost_per_mwh: float = column(
        "The penalty for missing reserve, in currency per hour for each MW of reserve power and each MWh of blackout "
        "energy that is missing.",
        1000.0,
        POSITIVE,
    )


@dataclass(frozen=True, kw_only=True)
class RiskSettings:
    cvar_weight: float = column(
        "The weight w of risk. The plan minimises (1-w) times the expected cost of the futures, plus w times their "
        "conditional value at risk (CVaR), which is the mean cost of the most expensive futures.",
        0.0,
        SHARE,
    )
    cvar_level: float = column(
        "The confidence level of the conditional value at risk. At 0.9, it is the mean cost of the most expensive "
        "10 % of the futures, by probability.",
        0.9,
        Range("from 0 to 0.999", 0, 0.999),
    )


@dataclass(frozen=True, kw_only=True)
class SolverSettings:
    rel_gap: float = column(
        "The search stops once it has proved that no plan is better than its own by more than this share of the cost.",
        1e-3,
        SHARE,
    )
    abs_gap: float = column(
        "The search also stops once it has proved that no plan is better than its own by more than this amount, in "
        "currency.",
        0.0,
        NOT_NEGATIVE,
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    format: int = column("The version of the study format. Write 1.")
    name: str = column("The name of the study, as results and reports show it.", "study")
    currency: str = column("The name of the currency in which all costs are given. It is only a label.", "EUR")
    years: int = column("The planning horizon, in years. The first year is year 1.", 1, Range("from 1 to 200", 1, 200))
    start_year: int | None = column(
        "The calendar year of year 1. Only reports and exports show it.", None, Range("from 1900 to 2200", 1900, 2200)
    )
    step_hours: float = column("The length of one time step of a scenario, in hours.", 1.0, POSITIVE)
    finance: FinanceSettings = FinanceSettings()
    network: NetworkSettings = NetworkSettings()
    limits: LimitSettings = LimitSettings()
    emissions: EmissionSettings = EmissionSettings()
    reserve: ReserveSettings = ReserveSettings()
    risk: RiskSettings = RiskSettings()
    solver: SolverSettings = SolverSettings()
    growth: dict[str, float] = field(default_factory=dict)  # the yearly rate of a profile, or of a name in SCALABLE


SECTIONS: dict[str, type] = {
    "finance": FinanceSettings,
    "network": NetworkSettings,
    "limits": LimitSettings,
    "emissions": EmissionSettings,
    "reserve": ReserveSettings,
    "risk": RiskSettings,
    "solver": SolverSettings,
}
