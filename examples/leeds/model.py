"""Commuters' choice of workplace zone and mode, as a nested logit."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from raycal.arrays import Floats, Ints

# Each mode, and the parameter for its cost of distance. Driving is the reference: it has no constant.
MODES = {
    "car_driver": "km_car",
    "car_passenger": "km_car",
    "taxi": "km_car",
    "bus": "km_bus",
    "train": "km_train",
    "bicycle": "km_bicycle",
    "foot": "km_foot",
}
BAND_STARTS = (0, 1, 2, 3, 5, 7.5, 10, 15, 20)  # km
EARTH_RADIUS = 6371.0  # km


class City(NamedTuple):
    zones: list[str]
    workers: Floats  # by home zone
    jobs: Floats
    km: Floats  # [home, workplace]
    band: Ints  # of each pair's distance


@cache
def load_city(path: Path) -> City:
    zones = pd.read_parquet(path)
    km = distances(zones["lon"].to_numpy(), zones["lat"].to_numpy())
    band = np.digitize(km, BAND_STARTS[1:])
    return City(list(zones["zone"]), zones["workers"].to_numpy(), zones["jobs"].to_numpy(), km, band)


def distances(lon: Floats, lat: Floats) -> Floats:
    """Great circles between centroids; within a zone, half the way to the nearest other one."""
    lon, lat = np.radians(lon), np.radians(lat)
    across = np.cos(lat[:, None]) * np.cos(lat) * np.sin((lon[:, None] - lon) / 2) ** 2
    km = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.sin((lat[:, None] - lat) / 2) ** 2 + across))
    np.fill_diagonal(km, np.inf)
    np.fill_diagonal(km, km.min(axis=1) / 2)
    return np.maximum(km, 0.05)


def commuters(params: dict[str, float], city: City) -> Floats:
    """Expected commuters by [mode, home, workplace]."""
    constants = np.array([0.0] + [params[f"constant_{mode}"] for mode in list(MODES)[1:]])
    per_km = np.array([params[name] for name in MODES.values()])
    modes = np.exp(constants[:, None, None] + per_km[:, None, None] * city.km)
    all_modes = np.maximum(modes.sum(axis=0), 1e-300)
    pull = city.jobs ** params["size"] * all_modes ** params["logsum"] * city.km ** params["log_km"]
    return modes * (city.workers[:, None] * pull / pull.sum(axis=1, keepdims=True) / all_modes)


def summarise(flows: Floats, city: City) -> dict[str, Floats]:
    """The three targets, in the row order in which prepare.py writes them."""
    by_band = np.array([np.bincount(city.band.ravel(), mode.ravel(), len(BAND_STARTS)) for mode in flows])
    return {"mode_shares": by_band.sum(axis=1), "trip_lengths": by_band.ravel(), "arrivals": flows.sum(axis=(0, 1))}


def simulate(params: dict[str, float], seed: int, zones: str) -> dict[str, Floats]:
    city = load_city(Path(zones).resolve())
    return summarise(commuters(params, city), city)
