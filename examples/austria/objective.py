"""The Poisson deviance: its minimum is the maximum-likelihood fit of a Poisson regression."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import xlogy

FLOOR = 0.01  # migrants


def deviance(simulated: Mapping[str, pd.Series], observed: Mapping[str, pd.Series]) -> float:
    mean, count = simulated["flows"].to_numpy(), observed["flows"].to_numpy()
    # The emulator also scores the flows that it predicts, and those can fall below zero.
    # Under the floor the logarithm goes on along its tangent, so the deviance stays finite and smooth.
    floored = np.maximum(mean, FLOOR)
    log_mean = np.log(floored) + (mean - floored) / FLOOR
    return float(2 * np.sum(xlogy(count, count) - count * log_mean - count + np.abs(mean)))
