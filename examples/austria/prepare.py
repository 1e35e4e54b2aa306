"""Turn a folder of migration flows and zone sizes into this study's table of pairs, in data/."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from raycal.errors import InputError
from raycal.scenarios.tables import names, numbers, positions, read_rows, refuse_repeats


def prepare(source: Path, out: Path) -> None:
    sizes = read_rows(source / "reference_sizes.csv", "zone", "d_var")
    flows = read_rows(source / "austria.csv", "Origin", "Destination", "Data", "Dij")
    zones = names(sizes, "zone")
    origin, destination = positions(flows, "Origin", zones), positions(flows, "Destination", zones)
    refuse_repeats(flows, "Origin", origin, destination)
    between = np.flatnonzero(origin != destination)  # a move within a zone is not migration
    flows, origin, destination = flows.take(between), origin[between], destination[between]
    migrants = numbers(flows, "Data")
    pairs = {
        "origin": np.array(zones)[origin],
        "destination": np.array(zones)[destination],
        "migrants": migrants,
        "departures": np.bincount(origin, migrants)[origin],
        "size": numbers(sizes, "d_var")[destination],
        "km": numbers(flows, "Dij"),
    }
    out.mkdir(exist_ok=True)
    pd.DataFrame(pairs).to_parquet(out / "pairs.parquet")
    print(f"Wrote {len(flows)} flows of {migrants.sum():,.0f} migrants to {out}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds austria.csv and reference_sizes.csv")
    try:
        prepare(parser.parse_args().folder, Path(__file__).parent / "data")
    except InputError as error:
        parser.exit(error.exit_status, f"{error}\n")
