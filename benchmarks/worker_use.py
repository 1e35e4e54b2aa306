"""The share of 16 workers' time that goes into runs whose length varies threefold, in both modes.

python benchmarks/worker_use.py [--methods emulator pso] [--runs 240] [--shortest 5]

The simulator sleeps, on an eighth of a CPU. Time counts from the first run's start to the last run's end, so the
methods' thinking and the idle workers at the end are in it. The workers' own start is not.
"""

import argparse
import itertools
import os
import random
import tempfile
import time
from pathlib import Path

import numpy as np
from runner_probe import measure, study_of

WORKERS = 16


def simulate(params: dict[str, float], seed: int, shortest: float, arrivals: str) -> dict[str, np.ndarray]:
    Path(arrivals, str(os.getpid())).touch()
    while len(list(Path(arrivals).iterdir())) < WORKERS:
        time.sleep(0.5)
    values = np.array(list(params.values()))
    time.sleep(random.Random(f"{values} {seed}").uniform(shortest, 3 * shortest))
    return {"y": np.sin(np.outer(values, values)).ravel()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["emulator", "pso", "rf-bo", "optuna-tpe"])
    parser.add_argument("--runs", type=int, default=240)
    parser.add_argument("--shortest", type=float, default=5.0, help="seconds")
    given = parser.parse_args()
    cases = list(itertools.product(given.methods, (False, True)))
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as arrivals:
        options = {"shortest": given.shortest, "arrivals": arrivals}
        simulator = {"function": simulate, "cpus": 1 / 8, "options": options}
        searches = [{"method": "random", "runs": WORKERS}]  # lasts until all workers have started
        for method, mode in cases:
            own = {"stop_early": False} if method == "emulator" else {}
            searches.append({"method": method, "runs": given.runs, "synchronous": mode, "options": own})
        studies = [study_of(simulator, 8, 64, parallel=WORKERS, **search) for search in searches]
        _, *measured = measure(studies, Path(scratch))
    used = {}
    for case, samples in zip(cases, measured, strict=True):
        span = samples[-1].wall - min(sample.wall - sample.run_seconds for sample in samples)
        used[case] = sum(sample.run_seconds for sample in samples) / (WORKERS * span)
    print("| method | synchronous | asynchronous |\n|---|---|---|")
    for method in given.methods:
        print(f"| {method} | {used[method, True]:.0%} | {used[method, False]:.0%} |")


if __name__ == "__main__":
    main()
