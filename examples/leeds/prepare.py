"""Turn a folder of census commuting flows into this study's inputs and observed tables, in data/."""

import argparse
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from model import BAND_STARTS, MODES, load_city, summarise

from raycal.errors import InputError
from raycal.scenarios.tables import names, numbers, positions, read_rows, refuse_repeats
from raycal.scenarios.targets import Output


def prepare(source: Path, out: Path) -> None:
    zones = read_rows(source / "zones.csv", "geo_code", "lon", "lat")
    pairs = read_rows(source / "flows.csv", "geo_code1", "geo_code2", *MODES)
    codes = names(zones, "geo_code")
    home, work = positions(pairs, "geo_code1", codes), positions(pairs, "geo_code2", codes)
    refuse_repeats(pairs, "geo_code1", home, work)
    flows = np.zeros((len(MODES), len(codes), len(codes)))
    flows[:, home, work] = [numbers(pairs, mode) for mode in MODES]
    if len(codes) < 2 or not flows.any():
        raise InputError("there is nothing to choose. Give two or more zones, and some commuters.", file=source)
    inputs = {
        "zone": codes,
        "lon": numbers(zones, "lon", low=-180, high=180),
        "lat": numbers(zones, "lat", low=-90, high=90),
        "workers": flows.sum(axis=(0, 2)),
        "jobs": numbers(zones, "jobs") if zones.has("jobs") else flows.sum(axis=(0, 1)),
    }

    out.mkdir(exist_ok=True)
    pd.DataFrame(inputs).to_parquet(out / "zones.parquet")
    bands = [f"{low}-{high}" for low, high in pairwise(BAND_STARTS)] + [f"{BAND_STARTS[-1]}+"]
    labels = {
        "mode_shares": {"mode": list(MODES)},
        "trip_lengths": {"mode": list(MODES), "km": bands},
        "arrivals": {"zone": list(codes)},
    }
    for name, values in summarise(flows, load_city(out / "zones.parquet")).items():
        Output(labels[name], "commuters", "totals").frame(values).to_parquet(out / f"{name}.parquet")
    print(f"Wrote {len(codes)} zones and {flows.sum():,.0f} commuters to {out}")
    if not zones.has("jobs"):
        print("zones.csv has no column 'jobs', so the observed arrivals stand in for it: they are no independent test.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds flows.csv and zones.csv")
    try:
        prepare(parser.parse_args().folder, Path(__file__).parent / "data")
    except InputError as error:
        parser.exit(error.exit_status, f"{error}\n")
