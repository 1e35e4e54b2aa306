"""A toy mode choice model. Replace it with yours: take the parameters, return each target's values by key."""

import math

# By distance band: the trips, and each mode's minutes.
TRIPS = {"short": 5000, "medium": 3500, "long": 1500}
MINUTES = {
    "short": {"car": 8, "transit": 15, "bike": 9},
    "medium": {"car": 15, "transit": 26, "bike": 28},
    "long": {"car": 28, "transit": 40, "bike": 70},
}


def simulate(params: dict[str, float], seed: int) -> dict[str, dict[tuple[str, str], float]]:
    """A model that draws random numbers should draw them from `seed`."""
    constants = {"car": 0.0, "transit": params["asc_transit"], "bike": params["asc_bike"]}
    trips = {}
    for band, minutes in MINUTES.items():
        weights = {mode: math.exp(constants[mode] + params["beta_time"] * minutes[mode]) for mode in minutes}
        for mode, weight in weights.items():
            trips[band, mode] = TRIPS[band] * weight / sum(weights.values())
    return {"trips": trips}
