"""The generated city's day as dirty raw records, in the layouts of the paper's tables I and II."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
from pydantic import Field

from raycal.errors import InputError
from raycal.network.intervals import edge_seconds
from raycal.network.network_files import projection

from .city import HOURS, TRUTH
from .study import named
from .taxis import Fleet, drive, hire_fleet
from .world import CityOptions, World

Faults = list[dict[str, Any]]
_LANES = 2
_CONFIG = """\
# A synthetic city. Run every step with: raycal network run network.toml --out result
intervals = [0, 7, 10, 17, 20, 24]      # the hours at which intervals start and end

[network]
nodes = "node.csv"                      # with each node's population and capacity
links = "link.csv"

[detectors]
files = "detectors.csv"
volume = "rate"                         # vehicles an hour; "count" for vehicles a record

[gps]
files = "gps.csv"

[paths]
# familiarity = "familiarity.csv"       # what the drivers really know; by default it is derived from their trips
"""


class RecordOptions(CityOptions):
    taxi_share: float = Field(0.1, gt=0, le=1)
    gps_seconds: int = Field(10, ge=1, le=300)
    gps_noise_m: float = Field(10.0, ge=0)  # the standard deviation along each axis
    dirt: float = Field(0.005, ge=0, le=0.1)  # the share of records with each kind of fault


def write_city(folder: Path | str, **options: Any) -> Path:
    """Write the network, the raw records and the truth behind them, and give the path of their settings file."""
    folder, settings = Path(folder), RecordOptions.parse(options)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError("this exists and is not an empty folder. Choose a new one.", file=folder)
    world, rng = World.generate(settings), np.random.default_rng([settings.city_seed, 1])
    fleet = hire_fleet(world, settings.taxi_share, rng)
    if fleet.trips.empty:
        raise InputError("no trip is made by taxi. Raise it.", place="taxi_share")
    network = world.model.network
    lon, lat = projection(str(network.crs), inverse=True)(network.xy).round(7).T
    taxi, link = fleet.known.nonzero()
    tables = {
        "node": {"node_id": network.node_ids, "x_coord": lon, "y_coord": lat}
        | {"population": network.population, "capacity": network.capacity},
        "link": {"link_id": network.link_ids, "from_node_id": network.node_ids[network.tail]}
        | {"to_node_id": network.node_ids[network.head]},
        "detectors": _detector_records(world, settings.dirt, rng),
        "gps": _gps_records(world, fleet, settings, rng),
        "familiarity": {"vehicle": _terminal(taxi), "link": network.link_ids[link], "familiarity": fleet.known.data},
        "true_coefficients": {"name": list(named(TRUTH)), "value": list(named(TRUTH).values())},
        "true_routes": {
            "vehicle": _terminal(fleet.trips["taxi"].to_numpy()),
            "start": _gps_times()[fleet.trips["start"]],
            "links": [" ".join(network.link_ids[list(world.model.routes[path])]) for path in fleet.trips["path"]],
        },
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, columns in tables.items():
        table = pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)
        with (folder / f"{name}.csv").open("wb") as file:
            file.write(f"{','.join(table.column_names)}\n".encode())
            arrow_csv.write_csv(table, file, arrow_csv.WriteOptions(include_header=False, quoting_style="none"))
    (folder / "network.toml").write_text(_CONFIG, "utf-8")
    return folder / "network.toml"


def _terminal(taxi: np.ndarray) -> np.ndarray:
    return 100_200_100_000 + taxi.astype(np.int64)


def _gps_times() -> np.ndarray:
    """For each second, running on past midnight for the last trips."""
    return np.array(
        [f"2014/8/{1 + t // 86400} {t // 3600 % 24}:{t // 60 % 60:02}:{t % 60:02}" for t in range(90_000)], object
    )


def _detector_records(world: World, dirt: float, rng: np.random.Generator) -> pd.DataFrame:
    """A record a lane and minute, with its volume as an hourly rate."""
    flows = (world.model.incidence @ world.day.path_flows.T)[world.counted].round().astype(int)
    cells = _LANES * np.diff(edge_seconds(HOURS)) // 60
    vehicles = np.hstack(
        [rng.multinomial(flow, np.full(size, 1 / size)) for flow, size in zip(flows.T, cells, strict=True)]
    )
    link, minute, lane = np.indices((len(flows), 1440, _LANES)).reshape(3, -1)
    vehicles = vehicles.ravel()
    clock = [f"01-08-14 {(m // 60 - 1) % 12 + 1:02}.{m % 60:02}.00{'am' if m < 720 else 'pm'}" for m in range(1440)]
    records = pd.DataFrame(
        {
            "Link ID": world.model.network.link_ids[world.counted][link],
            "Detector ID": np.array([f"3014-{200_000 + each}" for each in world.counted], object)[link],
            "Time": np.array(clock, object)[minute],
            "Lane Number": lane + 1,
            "Volume": 60.0 * vehicles,
            "Speed": rng.integers(20, 55, len(link)) * (vehicles > 0),
            "Occupancy": np.minimum(100, np.ceil(1.2 * vehicles)),
            "Headway": np.where(vehicles > 0, 600 // np.maximum(vehicles, 1), 0).astype(float),
        }
    )
    faults: Faults = [{"Speed": 200, "Volume": 3000}, {"Volume": 15_300}, {"Volume": np.nan}, {"Headway": np.nan}]
    return _soiled(records, minute, faults, dirt, rng)


def _gps_records(world: World, fleet: Fleet, settings: RecordOptions, rng: np.random.Generator) -> pd.DataFrame:
    network, routes = world.model.network, [world.model.routes[path] for path in fleet.trips["path"]]
    trip, seconds, xy, heading, speed = drive(network, routes, settings.gps_seconds, settings.gps_noise_m, rng)
    jumps = rng.random(len(xy)) < settings.dirt  # no field gives these away: the matching must cope with them
    xy[jumps] += rng.normal(0, 500, (jumps.sum(), 2))
    lon, lat = projection(str(network.crs), inverse=True)(xy).round(6).T
    taxi, seconds = fleet.trips["taxi"].to_numpy()[trip], fleet.trips["start"].to_numpy()[trip] + seconds
    records = pd.DataFrame(
        {
            "Terminal ID": _terminal(taxi),
            "Vehicle Number": np.array([f"CA-T{each:04}" for each in range(taxi.max() + 1)], object)[taxi],
            "Longitude": lon,
            "Latitude": lat,
            "Direction": heading.round(),
            "Speed": speed.round(1),
            "Time": _gps_times()[seconds],
        }
    )
    faults: Faults = [{"Longitude": 0, "Latitude": 0}, {"Speed": 200}, {"Latitude": np.nan}, {"Direction": np.nan}]
    return _soiled(records, seconds, faults, settings.dirt, rng)


def _soiled(
    records: pd.DataFrame, sent: np.ndarray, faults: Faults, dirt: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Each fault on its own share of the records and as many sent twice, in roughly the order of their times."""
    *spoilt, twice = rng.permutation(len(records))[: (len(faults) + 1) * int(dirt * len(records))].reshape(
        len(faults) + 1, -1
    )
    for rows, fault in zip(spoilt, faults, strict=True):
        for column, value in fault.items():
            records.loc[rows, column] = value
    rows = np.append(np.arange(len(records)), twice)
    return records.iloc[rows[np.argsort(sent[rows] + rng.uniform(0, 30, len(rows)))]]
