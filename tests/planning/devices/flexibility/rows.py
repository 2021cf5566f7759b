"""A row of each kind of flexible consumer, to add to the study of `tiny`."""

# The cars have 5 MWh of batteries and 1 MW of chargers in all, and use 2.4 MWh a day.
CARS = {"fleet": "cars", "bus": "b", "count": 100, "battery_kwh": 50, "charger_kw": 10, "driving_kwh": 24}
COMMUTERS = CARS | {"arrival_hour": 18, "departure_hour": 7}

# The houses need 100 x 0.5 kW / 2 = 0.025 MW for each kelvin between indoors and outdoors.
HOUSES = {
    "building": "h",
    "bus": "b",
    "count": 100,
    "outdoor_profile": "out",
    "loss_kw_per_k": 0.5,
    "capacity_kwh_per_k": 5,
    "min_temperature_c": 22,
    "max_temperature_c": 26,
    "cooling_kw": 9,
    "cop": 2,
}

# The homes need 0.2 MW of heat in all. Their heaters charge at up to 0.8 MW, and hold 2 MWh.
HEATERS = {"heater": "t", "bus": "b", "count": 100, "heat_kw": 2, "unit_kw": 8, "unit_kwh": 20}

PUMPS = {"flexible_load": "p", "bus": "b", "p_mw": 1}

# Investment columns that make flexibility nearly free, for one year at a time.
CHEAP_UNITS = {"capex_per_unit": 1, "lifetime_years": 1}

# This change to the loads table leaves the flexible consumer as the only demand.
NO_LOAD = {"p_mw": 0}
