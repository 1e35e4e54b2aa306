"""A production-constrained gravity model of migration."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from raycal.arrays import Floats, Ints


@cache
def load_pairs(path: Path) -> tuple[Ints, Floats, Floats, Floats]:
    pairs = pd.read_parquet(path)
    origin = pd.factorize(pairs["origin"])[0]
    return origin, pairs["departures"].to_numpy(), pairs["size"].to_numpy(), pairs["km"].to_numpy()


def simulate(params: dict[str, float], seed: int, pairs: str) -> dict[str, Floats]:
    """Each origin's departures, shared among its destinations in proportion to size^a × exp(b × km)."""
    origin, departures, size, km = load_pairs(Path(pairs).resolve())
    pull = size ** params["destination_size"] * np.exp(params["distance"] * km)
    return {"flows": departures * pull / np.bincount(origin, pull)[origin]}
