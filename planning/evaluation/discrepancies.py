"""Compares a plan's recomputed figures with its study's limits, and with the costs that the model has reported."""

from collections.abc import Iterator

import numpy as np

from decomposition.arrays import Floats
from planning.data.settings import CARBON_PRICE, EMISSION_CAP
from planning.data.units import Base
from planning.devices.generator import Generator
from planning.evaluation.recomputation import Recomputed
from planning.study.per_unit import POWER_TOLERANCE, PRICE_PER_UNIT, SIZE_PER_UNIT
from planning.study.study import Study

_KG_PER_MWH = 1000.0  # turns the tolerance on energy into one on emissions

# The model's cost may lie this far from the recomputed one, as a share of all that is paid and earned.
_UNDERSTATED = 1e-5
_OVERSTATED = 2e-3  # this is wider, since a dispatch that is not quite optimal may pay for more than it uses


def of_operation(study: Study, base: Base, stage: int, recomputed: Recomputed, reported: float) -> Iterator[str]:
    """Describes what is wrong with one stage. `reported` is the model's cost of its operation."""
    settings = study.settings
    sums = recomputed.sums
    if recomputed.imbalance:
        yield recomputed.imbalance

    spare_mwh = POWER_TOLERANCE * SIZE_PER_UNIT * base.power * float(study.hours.sum())
    spare_kg = _KG_PER_MWH * spare_mwh + sums["tangent_error_kg"]
    too_much_shed = sums["shed_mwh"] - settings.limits.unserved_mwh
    if too_much_shed > spare_mwh:
        yield f"the load that is shed exceeds limits.unserved_mwh by {too_much_shed:.4g} MWh"
    if settings.limits.renewable_share is not None:
        missing = settings.limits.renewable_share * sums["nominal_demand_mwh"] - sums["net_renewable_mwh"]
        if missing > spare_mwh:
            yield f"the renewable output misses limits.renewable_share by {missing:.4g} MWh"
    for generator in study.rows(Generator):
        too_much = sums.get(f"overcurtailed_mwh of {generator.name}", 0.0)
        if too_much > spare_mwh:
            yield f"{generator.label} is curtailed beyond its max_curtailed_share by {too_much:.4g} MWh"

    emissions = settings.emissions
    over_cap_kg = 0.0
    if emissions.cap_kg < np.inf:
        over_cap_kg = max(sums["emitted_kg"] - emissions.cap_kg * study.timeline.factor(EMISSION_CAP)[stage], 0.0)
    if emissions.fee_per_kg is None and over_cap_kg > spare_kg:
        yield f"the emissions exceed emissions.cap_kg by {over_cap_kg:.4g} kg"

    fee_per_kg = emissions.fee_per_kg or 0.0
    carbon_price = emissions.price_per_kg * study.timeline.factor(CARBON_PRICE)[stage] + fee_per_kg
    spare_cost = sums["tangent_error_cost"] + carbon_price * spare_kg
    spare_cost += PRICE_PER_UNIT * base.of("price_per_mwh") * spare_mwh  # for a year that costs next to nothing
    cost = sum(recomputed.costs.values()) + fee_per_kg * over_cap_kg
    gross = sums["gross_cost"] + fee_per_kg * over_cap_kg
    if not cost - _UNDERSTATED * gross - spare_cost <= reported <= cost + _OVERSTATED * gross + spare_cost:
        yield f"the operation costs {cost:,.7g}, and the model has {reported:,.7g}"


def of_investment(study: Study, stage: int, built: Floats, reported: float) -> Iterator[str]:
    """Describes a difference from the `reported` annuities and fixed costs. `built` is stage x candidate."""
    timeline = study.timeline
    cost = 0.0
    for asset, units in zip(study.candidates, built.T, strict=True):
        assert asset.capex_per_unit is not None and asset.lifetime_years is not None
        alive = timeline.lineage(stage, asset.lifetime_years)
        capex = asset.capex_per_unit * timeline.factor(asset.capex_trend)[alive]
        per_unit = capex * study.settings.finance.annuity(asset.lifetime_years) + asset.fixed_cost_per_unit
        cost += float(per_unit @ units[alive])
    if abs(reported - cost) > _UNDERSTATED * cost:
        yield f"the investment costs {cost:,.7g}, and the model has {reported:,.7g}"
