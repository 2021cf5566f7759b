"""What each feeder keeps back: spinning reserve (Solanki, 2018), and stored energy for a blackout (Rafiee, 2018).

The spinning reserve holds in each step:

    load_share * served load + renewable_share * renewable output  <=  spinning reserve + missing

A blackout may begin after any step t. Storage then has to cover the deficit that generation leaves:

    deficit[t]  >=  max(0, blackout_load_share * demand[t] - generation on offer[t])
    deficit[t]  <=  storage power[t] + missing_mw[t]
    sum over k >= 1 of (hours of the blackout in step t + k) * deficit[t + k]  <=  stored energy[t] + missing_mwh[t]

The steps wrap around at the end of the scenario. A surplus during the blackout is not counted on to recharge the
storage. What is missing is paid for, and reported as a shortfall, so that a reserve never makes a study infeasible.

Sources:
- B. Solanki, "Improved and Practical Energy Management Systems for Isolated Microgrids", PhD thesis,
  University of Waterloo, 2018.
- M. Rafiee, "Coordinated Energy Management in a Network of Microgrids", PhD thesis, McMaster University, 2018.
"""

from math import ceil

import numpy as np

from planning.devices.contract import Account
from planning.formulation.builder import BlockBuilder
from planning.formulation.operation import Operation
from planning.study.study import Study

_ROUND_OFF = 1e-9  # in steps: keeps round-off from adding a step to a blackout that ends exactly with one


def keep_reserves(operation: Operation) -> None:
    """Adds the reserves that the study asks for to each feeder."""
    reserve = operation.study.settings.reserve
    for feeder, source in enumerate(operation.study.sources):
        if reserve.load_share or reserve.renewable_share:
            _keep_spinning_reserve(operation, operation.builder(source), feeder)
        if reserve.blackout_hours:
            _keep_blackout_reserve(operation, operation.builder(source), feeder)


def _keep_spinning_reserve(operation: Operation, builder: BlockBuilder, feeder: int) -> None:
    reserve = builder.settings.reserve
    served = operation.feeder_total(Account.SERVED, feeder)
    renewable = operation.feeder_total(Account.RENEWABLE, feeder)
    spinning = operation.feeder_total(Account.SPINNING, feeder)

    missing = builder.variable("missing", 0)
    builder.at_most(reserve.load_share * served + reserve.renewable_share * renewable, spinning + missing)
    builder.fall_short("spinning reserve, MW", missing, reserve.shortfall_cost_per_mwh)


def _keep_blackout_reserve(operation: Operation, builder: BlockBuilder, feeder: int) -> None:
    reserve = builder.settings.reserve
    demand = operation.feeder_total(Account.DEMAND, feeder)
    on_offer = operation.feeder_total(Account.ON_OFFER, feeder)
    storage_power = operation.feeder_total(Account.STORAGE_POWER, feeder)
    stored = operation.feeder_total(Account.STORED, feeder)

    deficit = builder.variable("deficit", 0)
    missing_mw = builder.variable("missing_mw", 0)
    missing_mwh = builder.variable("missing_mwh", 0)
    builder.at_most(reserve.blackout_load_share * demand - on_offer, deficit)
    builder.at_most(deficit, storage_power + missing_mw)

    hours_by_step = _blackout_hours_by_step(builder.study)
    needed = sum(hours * np.roll(deficit, -k) for k, hours in enumerate(hours_by_step, start=1))
    builder.at_most(needed, stored + missing_mwh)
    builder.fall_short("power for a blackout, MW", missing_mw, reserve.shortfall_cost_per_mwh)
    builder.fall_short("energy for a blackout, MWh", missing_mwh, reserve.shortfall_cost_per_mwh)


def _blackout_hours_by_step(study: Study) -> list[float]:
    """The hours of a blackout that fall in its first step, its second, and so on, wrapped around the scenario."""
    step_hours = study.settings.step_hours
    blackout_hours = study.settings.reserve.blackout_hours
    steps = np.arange(ceil(blackout_hours / step_hours - _ROUND_OFF))
    hours = np.minimum(step_hours, blackout_hours - step_hours * steps)
    return list(np.bincount(steps % study.steps, hours).tolist())
