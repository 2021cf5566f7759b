"""What each feeder keeps back: spinning reserve (Solanki, 2018), and stored energy for a blackout (Rafiee, 2018)."""

from math import ceil

import numpy as np

from planning.devices.base import Account
from planning.formulation.builder import BlockBuilder
from planning.formulation.operation import Operation


def keep_reserves(operation: Operation) -> None:
    reserve = operation.study.settings.reserve
    for feeder, source in enumerate(operation.study.sources):
        if reserve.load_share or reserve.renewable_share:
            _spinning(operation, operation.builder(source), feeder)
        if reserve.blackout_hours:
            _blackout(operation, operation.builder(source), feeder)


def _spinning(operation: Operation, builder: BlockBuilder, feeder: int) -> None:
    reserve = builder.settings.reserve
    missing = builder.variable("missing", 0)
    served, renewable, spinning = (
        operation.total(account, feeder) for account in (Account.SERVED, Account.RENEWABLE, Account.SPINNING)
    )
    builder.at_most(reserve.load_share * served + reserve.renewable_share * renewable, spinning + missing)
    builder.fall_short("spinning reserve, MW", missing, reserve.shortfall_cost_per_mwh)


def _blackout(operation: Operation, builder: BlockBuilder, feeder: int) -> None:
    """A blackout may begin after any step. A surplus during it is not counted on to recharge the storage."""
    reserve = builder.settings.reserve
    hours = builder.settings.step_hours
    demand, on_offer, power, stored = (
        operation.total(account, feeder)
        for account in (Account.DEMAND, Account.ON_OFFER, Account.STORAGE_POWER, Account.STORED)
    )
    deficit, lacks_mw, lacks_mwh = (builder.variable(name, 0) for name in ("deficit", "lacks_mw", "lacks_mwh"))
    builder.at_most(reserve.blackout_load_share * demand - on_offer, deficit)
    builder.at_most(deficit, power + lacks_mw)
    later = np.arange(ceil(reserve.blackout_hours / hours - 1e-9))
    spans = np.bincount(later % builder.study.steps, np.minimum(hours, reserve.blackout_hours - hours * later))
    builder.at_most(sum(span * np.roll(deficit, -1 - i) for i, span in enumerate(spans.tolist())), stored + lacks_mwh)
    builder.fall_short("power for a blackout, MW", lacks_mw, reserve.shortfall_cost_per_mwh)
    builder.fall_short("energy for a blackout, MWh", lacks_mwh, reserve.shortfall_cost_per_mwh)
