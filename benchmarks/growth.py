"""Whether a run costs the driver more time or memory as a search goes from 500 to 5,000 runs of `random`.

python benchmarks/growth.py [--parameters 477] [--outputs 10000]
"""

import argparse
import tempfile
from pathlib import Path

from runner_probe import measure, no_op_study, per_run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parameters", type=int, default=477)
    parser.add_argument("--outputs", type=int, default=10_000)
    given = parser.parse_args()
    study = no_op_study(given.parameters, given.outputs, method="random", runs=5000, parallel=2)
    with tempfile.TemporaryDirectory() as scratch:
        [samples] = measure([study], Path(scratch))
    early, late = per_run(samples, 100, 500), per_run(samples, 4600, 5000)
    print("| ms a run | runs 100 to 500 | runs 4,600 to 5,000 | ratio |\n|---|---|---|---|")
    for name, before, after in (("wall clock", early.wall, late.wall), ("driver's CPU", early.cpu, late.cpu)):
        print(f"| {name} | {1000 * before:.1f} | {1000 * after:.1f} | {after / before:.2f} |")
    grown, outputs = per_run(samples, 500, 5000).memory / 1000, 8 * given.outputs / 1000
    print(f"\nMemory grew by {grown:.1f} KB a run: {grown - outputs:.1f} KB beyond the outputs.")


if __name__ == "__main__":
    main()
