"""The paper's objective and criteria, the hidden truth, and what two of the methods need to know."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from .city import MODES, PURPOSES, STOP_TYPES
from .coefficients import PARAMETERS

PRODUCT_TARGETS = ("od", "mode_shares", "workers_covered")
CRITERIA: dict[str, dict[str, Any]] = {
    "mode_shares": {"target": "mode_shares", "measure": "max_error", "threshold": 0.10},
    "work_destinations": {"target": "work_destinations", "measure": "wape"},
    "education_destinations": {"target": "education_destinations", "measure": "wape"},
    "workers_covered": {"target": "workers_covered", "measure": "total_error"},
    "total_legs": {"target": "total_legs", "measure": "total_error"},
    "legs_by_district": {"target": "legs_by_district", "measure": "wape"},
}

# The start plays a model that was brought from another city. Such a model is biased as well as imprecise:
# the true city travels more, and more by public transport.
_HIGHER_IN_TRUTH = ("travel_constant", "tours_*_constant", "tours_*_second", "stop_*_constant", "mode_*_pt_constant")


def hidden_truth(seed: int) -> dict[str, float]:
    """Every coefficient moves from its start by 15% to 60% of the way to one of its bounds."""
    random = np.random.default_rng([seed, 2])
    truth = {}
    for name, each in PARAMETERS.items():
        higher = random.random() < 0.5 or any(fnmatchcase(name, pattern) for pattern in _HIGHER_IN_TRUTH)
        truth[name] = each["start"] + random.uniform(0.15, 0.6) * (each["high" if higher else "low"] - each["start"])
    return truth


def product_objective(simulated: Mapping[str, pd.Series], observed: Mapping[str, pd.Series], districts: int) -> float:
    """ε_od × ε_M × ε_workers. The last factor compares with full coverage, not with the observed one."""
    od, shares = (simulated[name].to_numpy() - observed[name].to_numpy() for name in ("od", "mode_shares"))
    covered = simulated["workers_covered"].to_numpy()[0]
    # No run covers more than all workers, but a prediction can, and must not turn the product negative.
    return float(np.sqrt(od @ od / districts) / 100 * (1 + np.sqrt(shares @ shares)) * (2 - min(covered, 1.0)))


def method_options(targets: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """What a modeller would tell those methods: each level's direct effects, without those through logsums."""
    spatial, amounts = ["od", "legs_by_district", "trip_lengths"], ["total_legs", "legs_by_district", "od"]
    affects = {"travel_*": ["travellers", "tours", "workers_covered", *amounts], "stop_place_*": spatial}
    for purpose in PURPOSES:
        places, modes = f"{purpose}_destinations", f"tour_modes/{purpose}*"
        covered = ["workers_covered"] if purpose == "work" else []
        affects[f"tours_{purpose}_*"] = ["tours", modes, places, *covered, *amounts]
        affects[f"mode_{purpose}_*"] = ["mode_shares", modes, places, *spatial]
        affects[f"destination_{purpose}_*"] = [places, *spatial]
        affects[f"time_{purpose}_*"] = [f"time_of_day/{purpose}*"]
    affects |= {f"stop_{kind}_*": [f"stops/*{kind}", *amounts] for kind in STOP_TYPES}
    present = {glob: [row for row in rows if row.partition("/")[0] in targets] for glob, rows in affects.items()}
    options: dict[str, dict[str, Any]] = {"w-spsa": {"affects": {glob: rows for glob, rows in present.items() if rows}}}
    if "mode_shares" in targets:
        constants = {f"mode_{purpose}_{mode}_constant": ["mode_shares", mode] for purpose in PURPOSES for mode in MODES}
        options["constants"] = {"constants": {name: row for name, row in constants.items() if name in PARAMETERS}}
    return options
