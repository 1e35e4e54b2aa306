"""Particle swarm optimisation (Kennedy and Eberhart 1995)."""

import itertools
from typing import ClassVar

import numpy as np
from pydantic import Field

from raycal.search.generations import GenerationMethod, Generations, iterations_done
from raycal.search.method import Proposal
from raycal.settings import Settings


class PsoOptions(Settings):
    particles: int | None = Field(None, ge=2)  # default: from the budget, 8 to 20, and at least the workers
    c1: float = Field(1.2, ge=0)
    c2: float = Field(1.8, ge=0)
    max_speed: float = Field(0.15, gt=0)
    inertia_start: float = Field(0.8, ge=0)
    inertia_end: float = Field(0.4, ge=0)
    spread: float | None = Field(0.15, gt=0)  # of the first swarm round the start; None: anywhere within the bounds
    rerun_best: bool = False
    iterations: int | None = Field(None, ge=1)
    scaled: bool = True  # speeds are fractions of each parameter's range, not in its own units


_PAPER = {"particles": 20, "max_speed": 0.1, "inertia_start": 1.0, "inertia_end": 0.005, "iterations": 60} | {
    "spread": None,
    "rerun_best": True,
    "scaled": False,
}


class Pso(GenerationMethod[PsoOptions]):
    """Particle swarm: a population drawn to its own and the swarm's best points.

    The presets are those of Busillo, Gemma and Cipriani, who run the swarm's best again in each iteration. The
    defaults skip that run, which the method does not use, size the swarm to the budget, and start it round the start
    point, because a modeller's start is seldom arbitrary.
    """

    Options = PsoOptions
    presets: ClassVar = {"paper": _PAPER | {"c1": 0.5, "c2": 0.5}, "paper-best": _PAPER | {"c1": 0.5, "c2": 2.5}}

    def generations(self) -> Generations:
        options, rng = self.options, self.rng
        count = options.particles or max(self.workers, int(np.clip(np.sqrt(self.budget), 8, 20)))
        shape = (count, self.space.size)
        limit = options.max_speed / (1.0 if options.scaled else self.space.width)
        scatter = rng.random(shape) if options.spread is None else self.origin + rng.normal(0, options.spread, shape)
        places = np.clip(1 - np.abs(1 - np.abs(scatter)), 0, 1)  # reflected at the bounds
        places[0] = self.origin
        speeds = rng.uniform(-1, 1, shape) * limit
        own_best, own_score = places.copy(), np.full(count, np.inf)
        for k in itertools.count() if options.iterations is None else range(options.iterations):
            results = yield [Proposal(place, self.fresh_seed()) for place in places]
            scores = np.array([result.score for result in results])
            improved = scores < own_score  # never so for a failed run
            own_best[improved], own_score[improved] = places[improved], scores[improved]
            leader = own_best[own_score.argmin()].copy()
            own_best[np.isinf(own_score)] = leader  # a particle that has only failed has nowhere else to return to
            if options.rerun_best:
                yield [Proposal(leader, self.fresh_seed())]
            done = (k + 1) / options.iterations if options.iterations else self.asked / self.budget
            inertia = options.inertia_start + (options.inertia_end - options.inertia_start) * done
            pull = options.c1 * rng.random(shape) * (own_best - places)
            pull += options.c2 * rng.random(shape) * (leader - places)
            speeds = np.clip(inertia * speeds + pull, -limit, limit)
            places = np.clip(places + speeds, 0, 1)
        return iterations_done(options.iterations or 0)
