"""Writes the simulated files that the tutorials read."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import ecojax as ej

HERE = Path(__file__).parent


def warblers(rng, sites=200, visits=4):
    """Occupancy rises with forest, and wind hides birds. Elevation has no effect."""
    forest, elev = rng.integers(0, 101, sites), rng.integers(200, 1400, sites)
    wind = rng.integers(0, 6, (visits, sites)).astype(float)
    occupied = rng.random(sites) < expit(-1.6 + 0.04 * forest)
    y = (occupied & (rng.random(wind.shape) < expit(0.9 - 0.4 * wind))).astype(float)
    missed = rng.random(wind.shape) < 0.04
    y[missed] = wind[missed] = np.nan
    table = {"site": np.arange(sites) + 1, "forest": forest, "elev": elev}
    for name, values in {"y": y, "wind": wind}.items():
        table |= {f"{name}{visit}": row for visit, row in enumerate(values, 1)}
    return pd.DataFrame(table)


def stock():
    """A Schaefer stock with an MSY of 10,000 t, which is overfished and then rebuilt."""
    years = np.arange(1986, 2026)
    catch = np.interp(years, [1986, 1998, 2006, 2013, 2025], [2000, 14000, 12000, 5000, 8500])
    catch = (catch * np.random.default_rng(0).lognormal(0, 0.05, len(years))).round(-1)
    plan = pd.DataFrame({"year": years, "catch": catch})
    design = ej.fisheries.production(plan, state_space=True, planned=True)
    truth = {"r": 0.4, "K": 100_000, "q": 0.001, "index_sd": 0.08, "process_sd": 0.05}
    return ej.simulate(design, truth, seed=5).to_frame().round(1)


def ringing(rng, birds=400):
    """Survival rises with mass and varies by year. Each of nine years rings as many birds."""
    mass, years = rng.normal(20, 2, birds).round(1), range(2015, 2025)
    ringed, alive = years[0] + np.arange(birds) % 9, np.zeros(birds, bool)
    table = {"mass": mass}
    for year in years:
        alive &= rng.random(birds) < expit(0.8 + 0.25 * (mass - 20) + rng.normal(0, 0.8))
        table[f"y{year}"] = 1 * ((ringed == year) | alive & (rng.random(birds) < expit(0.7)))
        alive |= ringed == year
    return pd.DataFrame(table)


def tables():
    return {
        "warblers": warblers(np.random.default_rng(1)),
        "stock": stock(),
        "ringing": ringing(np.random.default_rng(1)),
    }


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(HERE / f"simulated_{name}.csv", index=False, float_format="%g")
