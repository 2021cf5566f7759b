"""Makes up a year of measurements, and runs `feederplan scenarios`."""

from pathlib import Path

import numpy as np
import pandas as pd

from feederplan.cli.main import run


def measurements(start="2024-01-01", days=366, per_hour=1):
    """Return a series in the winter time of Berlin. Demand peaks on day 20, and surplus on day 170."""
    times = pd.date_range(start, periods=24 * per_hour * days, freq=f"{60 // per_hour}min", tz="Etc/GMT-1")
    rng = np.random.default_rng(0)
    day = np.arange(len(times)) // (24 * per_hour)
    hour = times.hour.to_numpy()
    season = np.cos(2 * np.pi * day / 366)
    demand = 0.5 + 0.1 * season + 0.2 * np.sin(hour / 24 * np.pi) * rng.uniform(0.5, 1, days)[day]
    demand[day == 20] += 0.3
    brightness = (0.5 - 0.3 * season) * rng.uniform(0.2, 1, days)[day]
    brightness[day == 170] = 1
    sun = np.sin((hour - 6) / 12 * np.pi).clip(0) * brightness
    return pd.DataFrame({"demand": demand, "sun": sun, "price": 100 * demand}, times.rename("time")).round(4)


def sampled(series, *flags, out="new"):
    """Sample a series for the folder "study", and return the texts of the new scenarios and profiles."""
    assert run(["scenarios", series, "--study", "study", "--out", out, *flags]) == 0
    return Path(out, "scenarios.csv").read_text(), Path(out, "profiles.csv").read_text()
