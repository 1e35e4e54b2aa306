"""The folder through which the steps hand their tables on."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from filelock import FileLock, Timeout

from raycal.errors import InputError
from raycal.network.config import Config

_SETTINGS_FILE = "settings.json"
_WRITES = {
    "clean detectors": ("detectors", "detectors_dropped", "detectors_cleaning", "counts"),
    "clean gps": ("gps", "gps_dropped", "gps_cleaning"),
    "match": ("points", "routes"),
    "paths": ("paths", "trips", "shares", "choices", "familiarity"),
    "complete": ("path_flows", "link_flows"),
    "fit": ("coefficients", "path_models", "od", "reproduced", "validation", "start.csv"),
}
_FEEDS = {"clean detectors": "complete", "clean gps": "match", "match": "paths", "paths": "complete", "complete": "fit"}


@dataclass
class Summary:
    """What a step found: single figures, small tables, and things that the user should know."""

    step: str
    figures: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def last_settings(out: Path) -> Path | None:
    """The file in which a folder keeps the settings of its latest step, if it is a folder of steps."""
    try:
        Config.model_validate_json((out / _SETTINGS_FILE).read_bytes())
    except (OSError, ValueError):
        return None
    return out / _SETTINGS_FILE


def _file_name(table: str) -> str:
    return table if "." in table else f"{table}.parquet"


@dataclass(frozen=True)
class Folder:
    path: Path

    def has(self, table: str) -> bool:
        return (self.path / _file_name(table)).is_file()

    def file(self, table: str) -> Path:
        if not self.has(table):
            step = next(step for step, tables in _WRITES.items() if table in tables).split()
            source = f" with {step[1]} files" if step[1:] else ""
            problem = f"{_file_name(table)} is not there yet. Run `raycal network {step[0]}`{source} on this folder."
            raise InputError(problem, file=self.path)
        return self.path / _file_name(table)

    def read(self, table: str, **selection: Any) -> pd.DataFrame:
        try:
            return pd.read_parquet(self.file(table), **selection)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"it is damaged ({error}). Run its step again.", file=self.file(table)) from None

    def write(self, table: str, frame: pd.DataFrame) -> None:
        frame.to_parquet(self.path / _file_name(table), index=False)

    def writer(self, table: str, schema: pa.Schema) -> pq.ParquetWriter:
        return pq.ParquetWriter(self.path / _file_name(table), schema)

    @contextmanager
    def step(self, name: str, config: Config) -> Iterator["Folder"]:
        """A scratch folder whose tables replace the step's old ones only if it succeeds.

        Tables that later steps made from the old ones are removed, so that a folder never mixes two runs.
        """
        self._claim()
        try:
            with FileLock(self.path / ".lock", timeout=0), tempfile.TemporaryDirectory(dir=self.path) as scratch:
                yield Folder(Path(scratch))
                (self.path / _SETTINGS_FILE).write_text(config.model_dump_json(indent=1, exclude_unset=True), "utf-8")
                stale: str | None = name
                while stale:
                    for table in _WRITES[stale]:
                        (self.path / _file_name(table)).unlink(missing_ok=True)
                    stale = _FEEDS.get(stale)
                for file in map(_file_name, _WRITES[name]):
                    if (Path(scratch) / file).exists():
                        (Path(scratch) / file).replace(self.path / file)
        except Timeout:
            raise InputError("another command is writing here. Wait, or use another folder.", file=self.path) from None

    def _claim(self) -> None:
        """Steps replace and remove files by name, so they must not do so among a user's own."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"no folder can be made here ({error.strerror}). Choose another.", file=self.path
            ) from None
        theirs = [name for names in ([_SETTINGS_FILE], *_WRITES.values()) for name in names if self.has(name)]
        if theirs and not last_settings(self.path):
            raise InputError(f"{_file_name(theirs[0])} here is not raycal's. Choose another folder.", file=self.path)
