"""The `network` scenario: searchers from the usual start and from the direct fit, beside the direct fit itself.

python benchmarks/network_search.py [--cities 3] [--runs 60] [--methods emulator,spsa] [--sampled]
"""

import argparse
import tempfile
from pathlib import Path

import pandas as pd

import raycal
from raycal import network
from raycal.scenarios.network import write_city


def worst_error(parameters: dict[str, float], truth: dict[str, float]) -> float:
    return max(abs(parameters[name] / truth[name] - 1) for name in truth if name.startswith(("alpha", "beta")))


def measure(scratch: Path, seed: int, methods: list[str], runs: int, sampled: bool) -> list[tuple]:
    network.run(network.load_config(write_city(scratch / "city", city_seed=seed)), scratch / "fit")
    direct = scratch / "fit" / "start.csv"
    rows = []
    for method, start in [*((method, {}) for method in methods), (methods[0], {"start": str(direct)})]:
        options = {"city_seed": seed, "sampled": sampled, **start}
        study = raycal.load_study("network", {"simulator.options": options})
        result = raycal.calibrate(study, out=scratch / str(len(rows)), method=method, runs=runs, report=False)
        objectives = result.start_objective, result.objective, result.objective / result.start_objective
        origin = "direct fit" if start else "usual"
        rows.append((seed, method, origin, *objectives, worst_error(result.parameters, study.truth)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", type=int, default=3)
    parser.add_argument("--runs", type=int, default=60)
    parser.add_argument("--methods", default="emulator,spsa")
    parser.add_argument("--sampled", action="store_true")
    given, rows = parser.parse_args(), []
    with raycal.ray_session():
        for seed in range(given.cities):
            with tempfile.TemporaryDirectory() as scratch:
                rows += measure(Path(scratch), seed, given.methods.split(","), given.runs, given.sampled)
    header = ["city", "method", "start", "start's objective", "objective", "ratio", "worst error of alpha, beta"]
    print(pd.DataFrame(rows, columns=header).round(4).to_string(index=False))


if __name__ == "__main__":
    main()
