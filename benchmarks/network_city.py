"""The direct fit on generated cities, from their dirty raw records.

python benchmarks/network_city.py [--cities 8]
"""

import argparse
import tempfile
import time
from pathlib import Path

import pandas as pd

from raycal import network
from raycal.scenarios.network import write_city
from raycal.scenarios.network.scoring import coefficient_errors, route_accuracy


def worst(errors: pd.Series, name: str) -> float:
    return errors.filter(like=name).abs().max()


def measure(city: Path, out: Path, seed: int) -> dict[str, float]:
    settings = write_city(city, city_seed=seed)
    began = time.process_time()
    steps = network.run(network.load_config(settings), out)
    row = {"city": seed, "CPU s": time.process_time() - began}
    errors = coefficient_errors(city, out)
    row["driven length found"], row["found length driven"] = route_accuracy(city, out)
    row |= {"alpha": worst(errors, "alpha"), "beta": worst(errors, "beta")}
    row["MAPD"] = steps["fit"].tables["held-out counts"]["mapd"].max()
    row |= {"mu_c": errors["mu_c"], "mu_d": errors["mu_d"]}

    # The two choices are independent: familiarity affects only μ, and the fit to inflows only α and β.
    other = network.load_config(
        settings, paths={"familiarity": city / "familiarity.csv"}, fit={"destinations_from": "inflows"}
    )
    for step in (network.find_paths, network.complete, network.fit):
        step(other, out)
    errors = coefficient_errors(city, out)
    row |= {"alpha, inflows": worst(errors, "alpha"), "beta, inflows": worst(errors, "beta")}
    return row | {"mu_c, F given": errors["mu_c"], "mu_d, F given": errors["mu_d"]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cities", type=int, default=8)
    rows = []
    for seed in range(parser.parse_args().cities):
        with tempfile.TemporaryDirectory() as scratch:
            rows.append(measure(Path(scratch, "city"), Path(scratch, "out"), seed))
    print("Relative errors; for alpha, beta and MAPD, the worst interval's.")
    print(pd.DataFrame(rows).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
