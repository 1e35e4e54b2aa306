"""The rounds that the emulator needs for the same fit, by the number of workers.

python benchmarks/emulator_workers.py [--seeds 6]
"""

import argparse
import copy

import numpy as np
from driving import rounds
from methods import residuals_at
from problems import case

GOALS = {"nested-1-3": 1e-6, "nested-1-3-sampled": 5e-3}  # shares of the starting objective, without noise
WORKERS = (1, 2, 8, 64)


def rounds_needed(problem: str, seed: int, workers: int) -> float:
    made = case(problem, seed)
    study = copy.copy(made.study)
    study.search = study.search.model_copy(update={"runs": 200 + 10 * workers, "seed": seed})
    start = study.objective(residuals_at(made, study.space.start))
    for count, search in enumerate(rounds(study, made.simulate, workers), start=1):
        if study.objective(residuals_at(made, search.finished[search.answer() or 0].point)) <= GOALS[problem] * start:
            return count
    return np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=6)
    seeds = range(parser.parse_args().seeds)
    for problem in GOALS:
        for workers in WORKERS:
            counts = [rounds_needed(problem, seed, workers) for seed in seeds]
            print(f"{problem}, {workers} workers: median {np.median(counts):g} rounds of {counts}", flush=True)


if __name__ == "__main__":
    main()
