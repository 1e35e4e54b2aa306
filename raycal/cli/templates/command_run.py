"""A toy simulator that knows nothing of raycal: it reads coefficients.csv and writes output/trips.csv."""

import csv
import math
import random
import sys
from pathlib import Path

BANDS = {"short": 0.5, "medium": 0.35, "long": 0.15}
# The minutes by car, transit and bike.
MINUTES = {"short": (8, 15, 9), "medium": (15, 26, 28), "long": (28, 40, 70)}


def main(seed: int) -> None:
    with Path("coefficients.csv").open(newline="") as stream:
        values = {row["name"]: float(row["value"]) for row in csv.DictReader(stream)}
    modes, draw = ("car", "transit", "bike"), random.Random(seed)
    Path("output").mkdir(exist_ok=True)
    with Path("output/trips.csv").open("w", newline="") as stream:
        trips = csv.writer(stream)
        trips.writerow(["trip", "band", "mode"])
        for trip, band in enumerate(draw.choices(list(BANDS), list(BANDS.values()), k=10_000)):
            times = zip(modes, MINUTES[band], strict=True)
            weights = [math.exp(values[f"asc_{mode}"] + values["beta_time"] * minutes) for mode, minutes in times]
            trips.writerow([trip, band, *draw.choices(modes, weights)])


if __name__ == "__main__":
    main(int(sys.argv[1]))
