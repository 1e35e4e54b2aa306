"""Getting the study's folder to nodes that do not share the driver's file system."""

import io
import os
import tempfile
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import ray
from filelock import FileLock

from raycal.errors import RunFailed
from raycal.store.files import JOURNAL

MAX_SHIPPED_BYTES = 512 * 2**20


@dataclass(frozen=True)
class Shipment:
    """`archive` refers to the zipped folder; it is None where the folder is too large to send."""

    token: Path  # a file that the driver made beside the results: whoever sees it shares the file system
    archive: Any

    def folders_here(self, study_folder: Path, runs_folder: Path) -> tuple[Path, Path]:
        if self.token.exists() and study_folder.exists():
            return study_folder, runs_folder
        local = Path(tempfile.gettempdir()) / f"raycal{self.token.name}"
        if self.archive is None:
            if study_folder.exists():
                return study_folder, local / "runs"
            raise RunFailed(f"{study_folder} is not on this node, and is over 512 MiB. Put it on a shared drive.")
        local.mkdir(exist_ok=True)
        with FileLock(local / "lock"):
            if not (local / "study").exists():
                _unpack(ray.get(self.archive), local / "unpacking")
                (local / "unpacking").rename(local / "study")
        return local / "study", local / "runs"


def pack(folder: Path) -> bytes | None:
    paths, size = [], 0
    for path in _study_files(folder):
        paths.append(path)
        if (size := size + path.stat().st_size) > MAX_SHIPPED_BYTES:
            return None
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
        for path in paths:
            archive.write(path, path.relative_to(folder))
    return packed.getvalue()


def _study_files(folder: Path) -> Iterator[Path]:
    """All but hidden folders, virtual environments and results. Unlike Ray's own upload, it keeps git-ignored data."""
    for here, subfolders, names in os.walk(folder, followlinks=True):
        if Path(here) != folder and {JOURNAL, "pyvenv.cfg"} & set(names):
            subfolders.clear()
            continue
        subfolders[:] = [name for name in subfolders if not name.startswith((".", "__pycache__"))]
        yield from (path for name in names if (path := Path(here, name)).is_file())


def _unpack(packed: bytes, into: Path) -> None:
    into.mkdir(exist_ok=True)
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        for member in archive.infolist():
            Path(archive.extract(member, into)).chmod(member.external_attr >> 16 & 0o777)  # scripts stay executable
