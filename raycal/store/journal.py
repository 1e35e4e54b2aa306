"""The append-only record from which everything else in a result folder is derived.

A line is a JSON object that ends with the CRC-32 of what comes before. A line that a crash tore fails that check and
is passed over, so it costs that one record. Arrays are little-endian doubles in base64, which loses no digit.
"""

import base64
import json
import os
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from raycal.simulators.process_group import sync_folder
from raycal.store.files import cannot_write

_ARRAYS = ("point", "values", "outputs")
_CHECK_LENGTH = len(',"crc":"00000000"}')


def _check(body: bytes) -> bytes:
    return b',"crc":"%08x"}' % zlib.crc32(body)


class Journal:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("ab+", buffering=0)
            if self._file.seek(0, os.SEEK_END):
                self._file.seek(-1, os.SEEK_END)
                if self._file.read(1) != b"\n":
                    self._file.write(b"\n")  # ends a torn line
        except OSError as error:
            raise cannot_write(path, error) from error
        sync_folder(path.parent)

    def append(self, record: Mapping[str, Any], *, sync: bool = True) -> None:
        arrays = {
            key: base64.b64encode(np.asarray(record[key], "<f8").tobytes()).decode()
            for key in _ARRAYS
            if record.get(key) is not None
        }
        body = json.dumps({**record, **arrays}, separators=(",", ":")).encode()[:-1]
        line = memoryview(body + _check(body) + b"\n")
        try:
            while line:
                line = line[self._file.write(line) :]
            if sync:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise cannot_write(self.path, error) from error

    def close(self) -> None:
        self._file.close()


def read_journal(path: Path) -> Iterator[dict[str, Any]]:
    if not path.exists():
        return
    with path.open("rb") as lines:
        for ended in lines:
            line = ended.rstrip(b"\r\n")
            if line[-_CHECK_LENGTH:] == _check(line[:-_CHECK_LENGTH]):
                record = json.loads(line)
                del record["crc"]
                yield record | {
                    key: np.frombuffer(base64.b64decode(record[key]), "<f8") for key in _ARRAYS if record.get(key)
                }
