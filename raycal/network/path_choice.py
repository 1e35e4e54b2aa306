"""Path choice: p ∝ exp(c / L + d F), with L in km, F from 0 to 10, and c and d Gaussian over agents."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import ndtri
from scipy.stats import qmc

from raycal.arrays import Bools, Floats, Ints
from raycal.network.ragged import run_bounds, run_starts, spread

_FIT_DRAWS = 64
_CELLS = 2_000_000  # alternatives × draws held at once


def normal_draws(count: int, seed: int) -> Floats:
    """Pairs of standard normals, spread evenly (scrambled Halton points)."""
    return ndtri(qmc.Halton(2, seed=seed).random(count))


def logit(utility: Floats, group: Ints) -> Floats:
    """Choice probabilities among the rows of each group, a column an agent. A group's rows are consecutive."""
    first, sizes = run_bounds(run_starts(group))
    weight = np.exp(utility - np.repeat(np.maximum.reduceat(utility, first), sizes, axis=0))
    return weight / np.repeat(np.add.reduceat(weight, first), sizes, axis=0)


def agent_probabilities(pair: Ints, km: Floats, familiarity: Floats, means: Floats, factors: Floats) -> Floats:
    """Paths × agents, for agents whose (c, d) are `means` times their row of `factors` (the paper's equation 2)."""
    c, d = (means * factors).T
    return logit(c / km[:, None] + d * familiarity, pair)


def path_familiarity(incidence: sparse.csr_matrix, link_length: Floats, known: sparse.csr_matrix) -> Floats:
    """Paths × agents: the length-weighted mean of each agent's familiarity with the links (agents × links)."""
    metres = incidence.T @ sparse.diags(link_length)
    return (metres @ known.T).toarray() / np.asarray(metres.sum(axis=1))


@dataclass(frozen=True)
class Choices:
    """A row for each path open to each trip; a trip's rows are consecutive, and one of them is chosen."""

    trip: Ints
    terms: Floats  # 1 / L and F
    chosen: Bools

    def __len__(self) -> int:
        return int(self.chosen.sum())

    def where(self, rows: Bools | slice) -> Self:
        return type(self)(self.trip[rows], self.terms[rows], self.chosen[rows])

    def scores(self, means: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """Each trip's log-likelihood, averaged over the agents in `factors`, and its gradient in the means."""
        first, _ = run_bounds(run_starts(self.trip))
        edges = [*np.unique(first[np.searchsorted(first, np.arange(0, first[-1] + 1, _CELLS // len(factors)))]), None]
        parts = [self.where(slice(*ends))._scores(means, factors) for ends in pairwise(edges)]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _scores(self, means: Floats, factors: Floats) -> tuple[Floats, Floats]:
        first, sizes = run_bounds(run_starts(self.trip))
        lead = self.terms[self.chosen][spread(sizes)[0]] - self.terms
        probability = logit(-lead @ (means * factors).T, self.trip)
        of_chosen = probability[self.chosen] + 1e-300
        weight = np.repeat(of_chosen / of_chosen.sum(axis=1, keepdims=True), sizes, axis=0)
        return np.log(of_chosen.mean(axis=1)), np.add.reduceat(lead * ((weight * probability) @ factors), first)


@dataclass(frozen=True)
class PathModel:
    means: Floats  # μ_c and μ_d
    errors: Floats
    factors: Floats

    def log_likelihood(self, choices: Choices) -> float:
        """The mean over trips."""
        return float(choices.scores(self.means, self.factors)[0].mean()) if len(choices) else np.nan


def fit_path_model(choices: Choices, spread_ratio: float, seed: int, free: tuple[bool, bool]) -> PathModel:
    """Maximum simulated likelihood of the means that are `free`; the others are 0.

    Departure from the paper, whose equation 6 fits a plain logit at the means and then simulates agents with
    σ = 2|μ|: those agents do not give back the fitted shares. Here the fit averages over the same agents as the
    simulation. A `spread_ratio` of 0 is the plain logit.
    """
    factors = 1 + spread_ratio * normal_draws(_FIT_DRAWS, seed) if spread_ratio else np.ones((1, 2))
    if not len(choices):
        return PathModel(np.zeros(2), np.where(free, np.inf, 0.0), factors)
    sizes = run_bounds(run_starts(choices.trip))[1]
    scale = np.sqrt(((choices.terms - np.repeat(choices.terms[choices.chosen], sizes, axis=0)) ** 2).mean(axis=0))
    varies = np.array(free) & (scale > 1e-9)
    means, errors = np.zeros(2), np.where(free, np.inf, 0.0)
    if not varies.any():
        return PathModel(means, errors, factors)

    def loss(scaled: Floats) -> tuple[float, Floats]:
        means[varies] = scaled / scale[varies]
        likelihood, gradient = choices.scores(means, factors)
        return -likelihood.mean(), -gradient.mean(axis=0)[varies] / scale[varies]

    # The bounds are far beyond any choice that is not certain; they stop a perfect predictor from running away.
    best = minimize(loss, np.zeros(varies.sum()), jac=True, method="L-BFGS-B", bounds=[(-100, 100)] * varies.sum())
    means[varies] = best.x / scale[varies]
    gradient = choices.scores(means, factors)[1][:, varies]
    if np.linalg.matrix_rank(information := gradient.T @ gradient) == varies.sum():
        errors[varies] = np.sqrt(np.diag(np.linalg.inv(information)))
    return PathModel(means, errors, factors)
