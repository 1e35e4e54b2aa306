"""Settings from a TOML file, from the ones a folder was last used with, or from code."""

import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from raycal.errors import InputError
from raycal.formats import read_text
from raycal.network.config import Config


def load_config(path: Path | str | None = None, /, **overrides: Any) -> Config:
    """The settings in a file, with `overrides` laid over them: `load_config("network.toml", match={"noise_m": 5})`.

    Paths in the file are relative to it, and those in the overrides to the working directory.
    """
    base: dict[str, Any] = {}
    if path is not None:
        path = Path(path)
        try:
            given = (json.loads if path.suffix == ".json" else tomllib.loads)(read_text(path))
        except (tomllib.TOMLDecodeError, json.JSONDecodeError) as error:
            raise InputError(f"{error}. Correct the syntax there.", file=path) from None
        base = Config.parse(given, file=path).anchored_at(path.parent).model_dump(exclude_unset=True)
    return Config.parse(merged(base, overrides)).anchored_at(Path.cwd())


def merged(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(base)
    for key, value in over.items():
        both_tables = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if both_tables else value
    return result
