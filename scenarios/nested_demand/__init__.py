"""Destination and mode choice with the structure and size of the model in Busillo, Gemma and Cipriani (2025).

true_multipliers.csv holds the figures of their tables A1 and A7 (Future Transportation 5(3):118, open access).
"""

from importlib.resources import files
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, field_validator

from raycal.arrays import Floats
from raycal.scenario import Scenario
from raycal.settings import Settings

from ..targets import target
from .city import MODES, City, generate_city
from .model import BASE_BETAS, LAMBDAS, NestedDemand, Trips

# For the experiments without a truth: how far each share is perturbed, and the objective's factor K.
_PERTURBED = {4: (0.10, 100.0), 5: (0.25, 10.0), 6: (0.50, 1.0)}
_FACTOR = 1000.0


class Options(Settings):
    experiment: Literal["tuning", 1, 2, 3, 4, 5, 6] = 1
    sampled: bool = False
    city_seed: int = Field(0, ge=0)
    persons: int = Field(68_731, ge=1000, le=100_000_000)
    time_slots: bool = False
    mode_shares: bool = False

    @field_validator("experiment", mode="before")
    @classmethod
    def _known_experiment(cls, given: Any) -> Any:
        if str(given) not in ("tuning", *"123456"):
            raise ValueError(f"there is no experiment {given!r}. Choose 'tuning' or a number from 1 to 6.")
        return given if given == "tuning" else int(given)


def build(**options: Any) -> Scenario:
    """Destination and mode choice: 16 multipliers against the share of trips that end in each of 49 zones."""
    chosen = Options.parse(options, place="simulator.options")
    city = generate_city(chosen.city_seed, chosen.persons)
    model = NestedDemand(city, by_slot=chosen.time_slots, by_mode=chosen.mode_shares)

    def expected(params: dict[str, float], seed: int = 0) -> dict[str, Floats]:
        return _outputs(model.expected(params))

    def sampled(params: dict[str, float], seed: int) -> dict[str, Floats]:
        return _outputs(model.sampled(params, seed))

    parameters = _parameters(city)
    if isinstance(chosen.experiment, int) and chosen.experiment in _PERTURBED:
        spread, factor = _PERTURBED[chosen.experiment]
        random = np.random.default_rng([chosen.city_seed, 2, chosen.experiment])
        truth, observed = None, _outputs(_perturb(model.expected(dict.fromkeys(parameters, 1.0)), spread, random))
    else:
        truth = {name: value for name, value in _true_multipliers(chosen.experiment).items() if name in parameters}
        factor, observed = _FACTOR, expected(truth)
    return Scenario(
        simulate=sampled if chosen.sampled else expected,
        parameters=parameters,
        targets=_targets(city, observed, factor, chosen.time_slots),
        truth=truth,
        expected=expected,
    )


def _parameters(city: City) -> dict[str, dict[str, float]]:
    travelling = [name for name, tours in zip(LAMBDAS, city.tours, strict=True) if tours.any()]
    highs = dict.fromkeys(BASE_BETAS, 2.0) | dict.fromkeys(travelling, 1.0)
    return {name: {"start": 1.0, "low": 0.25, "high": high} for name, high in highs.items()}


def _true_multipliers(experiment: int | str) -> dict[str, float]:
    with files(__name__).joinpath("true_multipliers.csv").open() as published:
        column = pd.read_csv(published, index_col=0)["tuning" if experiment == "tuning" else f"exp{experiment}"]
    return {str(name): float(value) for name, value in column.items()}


def _percent(trips: Floats) -> Floats:
    return (100 * trips / trips.sum(axis=-1, keepdims=True)).ravel()


def _outputs(trips: Trips) -> dict[str, Floats]:
    outputs = {"attraction": _percent(trips.arrivals)}
    if trips.by_mode is not None:
        outputs["mode_shares"] = _percent(trips.by_mode)
    return outputs


def _perturb(trips: Trips, spread: float, random: np.random.Generator) -> Trips:
    def shaken(values: Floats) -> Floats:
        return values * random.uniform(1 - spread, 1 + spread, values.shape)

    return Trips(shaken(trips.arrivals), None if trips.by_mode is None else shaken(trips.by_mode))


def _targets(city: City, observed: dict[str, Floats], factor: float, by_slot: bool) -> dict[str, dict[str, Any]]:
    labels = {
        "attraction": {"slot": city.slots, "zone": city.zones} if by_slot else {"zone": city.zones},
        "mode_shares": {"mode": MODES},
    }
    return {
        name: target(labels[name], "percent", values, kind="shares", sigma=1.0, weight=factor)
        for name, values in observed.items()
    }
