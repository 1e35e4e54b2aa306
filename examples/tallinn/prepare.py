"""Turn Tallinn's public synthetic population and 500 m cells into the activity-day scenario's tables, in data/."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from raycal.errors import InputError
from raycal.scenarios.tables import categories, names, numbers, positions, read_rows, whole_numbers

SAMPLE = 10  # one household in so many; `expansion` in study.toml is the same number
CELL_KM = 0.5
INCOMES = {"lower than average": "low", "average": "middle", "higher than average": "high", "NotAvailable": "missing"}
# The data has no occupation. Each age band's years, and the chance of each status in it, are assumptions.
AGE_BANDS = {
    "0-14": (7, 14, {"pupil": 1.0}),
    "15-29": (15, 29, {"pupil": 0.2, "student": 0.24, "full_time": 0.4, "part_time": 0.08, "not_employed": 0.08}),
    "30-49": (30, 49, {"student": 0.01, "full_time": 0.75, "part_time": 0.11, "not_employed": 0.13}),
    "50-64": (50, 64, {"full_time": 0.62, "part_time": 0.12, "retired": 0.12, "not_employed": 0.14}),
    "65+": (65, 89, {"full_time": 0.05, "part_time": 0.07, "retired": 0.88}),
}


def read_cells(path: Path) -> pd.DataFrame:
    table = read_rows(path, "id", "Subdistrict", "grid_col", "grid_row", "Residential", "Offices_Buildings")
    columns = {
        "zone": names(table, "id"),
        "district": table.text("Subdistrict"),
        "x_km": CELL_KM * numbers(table, "grid_col"),
        "y_km": -CELL_KM * numbers(table, "grid_row"),
        "housing": numbers(table, "Residential", blank=0) + 1e-3,  # some inhabited subdistricts show none
        "offices": numbers(table, "Offices_Buildings", blank=0),
        "industry": numbers(table, "Manufacturing", blank=0),
    }
    return pd.DataFrame(columns)


def read_persons(path: Path) -> pd.DataFrame:
    table = read_rows(path, "ID", "Household_id", "District", "Subdistrict", "Age_Int", "IFM", "Gender")
    columns = {
        "person": table.text("ID"),
        "household": categories(table, "Household_id")[1],
        "borough": table.text("District"),
        "district": table.text("Subdistrict"),
        "band": positions(table, "Age_Int", tuple(AGE_BANDS)),
        "in_kindergarten": numbers(table, "KDist", blank=0) > 0,
        "female": whole_numbers(table, "Gender") == 1,
        "income": np.array(list(INCOMES.values()))[positions(table, "IFM", tuple(INCOMES))],
        "household_size": whole_numbers(table, "HouseholdSize"),
        "cars": whole_numbers(table, "CarOwnership"),
        "licence": table.flags("BLicense"),
        "bike": table.flags("BikeOwn"),
    }
    return pd.DataFrame(columns)


def draw_homes(persons: pd.DataFrame, cells: pd.DataFrame, random: np.random.Generator) -> pd.Series:
    """A cell for each household: in its subdistrict, or in its borough where the subdistrict has no cell."""
    households = persons.drop_duplicates("household").set_index("household")
    homes = pd.Series("", households.index)
    for (borough, district), group in households.groupby(["borough", "district"]):
        near = cells[cells["district"] == district]
        if near.empty:
            near = cells[cells["district"].isin(households["district"][households["borough"] == borough])]
        if near.empty:
            raise InputError(f"no cell lies in '{district}' or in its district. Add one.", file="cells.csv")
        homes[group.index] = random.choice(near["zone"], len(group), p=near["housing"] / near["housing"].sum())
    return persons["household"].map(homes)


def prepare(source: Path, out: Path) -> None:
    random = np.random.default_rng(0)
    cells, persons = read_cells(source / "cells.csv"), read_persons(source / "persons.csv.gz")
    persons["zone"] = draw_homes(persons, cells, random)
    persons["children"] = (persons["band"] == 0).groupby(persons["household"]).transform("any")

    # The data locates neither shops nor schools: shops follow offices and homes, and schools the children.
    cells["homes"] = cells["zone"].map(persons["zone"].value_counts()).fillna(0)
    cells["shops"] = cells["offices"] / cells["offices"].sum() + 0.5 * cells["homes"] / len(persons)
    cells["schools"] = cells["zone"].map(persons["zone"][persons["band"] == 0].value_counts()).fillna(0)

    sample = persons[(persons["household"] % SAMPLE == 0) & ~persons["in_kindergarten"]].assign(age=0, status="")
    for band, (youngest, oldest, chances) in enumerate(AGE_BANDS.values()):
        rows = sample["band"] == band
        sample.loc[rows, "age"] = random.integers(youngest, oldest + 1, rows.sum())
        sample.loc[rows, "status"] = random.choice(list(chances), rows.sum(), p=list(chances.values()))
    sample["works_at_home"] = sample["status"].str.endswith("_time") & (random.random(len(sample)) < 0.06)

    out.mkdir(exist_ok=True)
    cells.to_parquet(out / "zones.parquet", index=False)
    sample.to_parquet(out / "persons.parquet", index=False)
    print(f"Wrote {len(cells)} zones in {cells['district'].nunique()} districts and {len(sample):,} persons to {out}")
    print("The data has no trips, so the study's targets are synthetic: they come from hidden true coefficients.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds persons.csv.gz and cells.csv")
    try:
        prepare(parser.parse_args().folder, Path(__file__).parent / "data")
    except InputError as error:
        parser.exit(error.exit_status, f"{error}\n")
