"""Destination choice, the recursion that moves agents through the day, and the fit of both to net inflows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import least_squares
from scipy.sparse.csgraph import dijkstra
from scipy.special import softmax

from raycal.arrays import Floats, Ints
from raycal.errors import InputError, some_of
from raycal.network.graph import Network

MAX_PLACES = 500  # every pair of places needs its own paths


@dataclass(frozen=True)
class Places:
    nodes: Ints
    km: Floats
    capacity: Floats
    population: Floats

    @classmethod
    def of(cls, network: Network) -> Self:
        nodes = network.places
        if network.population is None or network.capacity is None or len(nodes) < 2:
            raise InputError("destination choice needs two or more nodes with a population or a capacity. Add them.")
        if len(nodes) > MAX_PLACES:
            raise InputError(
                f"{len(nodes):,} nodes have a population or a capacity; the limit is {MAX_PLACES}. "
                "Sum both over zones, and give each zone's to one node."
            )
        km, capacity = network.km_between(nodes), network.capacity[nodes]
        if (stuck := ~(np.isfinite(km) & (capacity > 0)).any(axis=1)).any():
            raise InputError(
                f"no node with a capacity can be reached from node {some_of(network.node_ids[nodes[stuck]])}. "
                "Add the missing links or capacities."
            )
        return cls(nodes, km, capacity, network.population[nodes])

    def probabilities(self, alpha: float, beta: float, gamma: float = 0.0) -> Floats:
        """p(j|i) in row i (the paper's equation 1). Choosing one's own place is staying. γ cancels."""
        open_to = np.isfinite(self.km) & (self.capacity > 0)
        log_capacity = np.log(np.where(self.capacity > 0, self.capacity, 1))
        utility = alpha * np.where(open_to, self.km, 0) + beta * log_capacity + gamma
        return softmax(np.where(open_to, utility, -np.inf), axis=1)

    def gather(self, network: Network, per_node: Floats) -> Floats:
        """Add each node's value to its nearest place's: the model's trips end at places, real ones anywhere."""
        nearest = dijkstra(network.graph, False, self.nodes, return_predecessors=True, min_only=True)[2]
        joined = nearest >= 0
        return np.bincount(np.searchsorted(self.nodes, nearest[joined]), per_node[joined], len(self.nodes))


@dataclass(frozen=True)
class DestinationFit:
    alpha: float
    beta: float
    alpha_se: float
    beta_se: float
    explained: float  # the share of the squared net inflows that the model accounts for
    trips: Floats  # vehicles from place to place, stayers on the diagonal


def fit_destinations(
    places: Places, inflows: Floats, vehicle_km: Floats | None, vehicles_per_agent: float
) -> list[DestinationFit]:
    """α and β for consecutive intervals, from v = λ (P − I) a with the agents where the last interval left them.

    Two departures from the paper:
    - Net inflows say little about α, since trips there and back cancel. Where `vehicle_km` is given, each interval's
      distance travelled is one more equation.
    - Solving one interval after another is only the start. An interval's coefficients also decide where agents are
      later on, so all are then refined together, and an early error is not handed down the day.
    """
    home, km = vehicles_per_agent * places.population, np.where(np.isfinite(places.km), places.km, 0)
    typical_km = float(np.median(km[km > 0])) if km.any() else 1.0
    # Among N trips a net inflow varies by about √(2N / places) and the distance by √N trip lengths: weigh them alike.
    per_km = 0 if vehicle_km is None else np.sqrt(2 / len(km)) / typical_km
    observed = np.column_stack([inflows, np.zeros(len(inflows)) if vehicle_km is None else per_km * vehicle_km])

    def misfit(coefficients: Floats, vehicles: Floats, wanted: Floats) -> Floats:
        day = _trips(places, coefficients, vehicles)
        return np.ravel([np.append(t.sum(axis=0) - t.sum(axis=1), per_km * (t * km).sum()) for t in day] - wanted)

    start, vehicles = [], home
    for wanted in observed:
        tries = [least_squares(misfit, [-decay / typical_km, 1], args=(vehicles, wanted)) for decay in (0.3, 2, 8)]
        start.append(min(tries, key=lambda each: each.cost).x)
        vehicles = _trips(places, start[-1], vehicles)[0].sum(axis=0)

    joint = least_squares(misfit, np.concatenate(start), args=(home, observed))
    residuals = joint.fun.reshape(observed.shape)[:, :-1]
    explained = 1 - (residuals**2).sum(axis=1) / np.maximum((inflows**2).sum(axis=1), 1e-12)
    errors = _standard_errors(joint.jac, np.repeat((residuals**2).sum(axis=1) / max(len(km) - 3, 1), len(km) + 1))
    return [
        DestinationFit(joint.x[2 * k], joint.x[2 * k + 1], errors[2 * k], errors[2 * k + 1], explained[k], trips)
        for k, trips in enumerate(_trips(places, joint.x, home))
    ]


def _trips(places: Places, coefficients: Floats, vehicles: Floats) -> list[Floats]:
    """The paper's equation 4, interval after interval."""
    day = []
    for alpha, beta in np.reshape(coefficients, (-1, 2)):
        day.append(vehicles[:, None] * places.probabilities(alpha, beta))
        vehicles = day[-1].sum(axis=0)
    return day


def _standard_errors(jacobian: Floats, variances: Floats) -> Floats:
    """Of least-squares estimates whose equations have these variances; infinite where they are undetermined."""
    if np.linalg.matrix_rank(jacobian) < jacobian.shape[1]:
        return np.full(jacobian.shape[1], np.inf)
    return np.sqrt(np.linalg.pinv(jacobian) ** 2 @ variances)
