"""Choose the reader for a file."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from raycal.errors import InputError
from raycal.formats.delimited import read_delimited
from raycal.formats.options import ReadOptions
from raycal.formats.table import Table
from raycal.formats.text import MAX_TABLE_BYTES, require_file


def read_table(path: Path | str, options: ReadOptions | None = None, expect: Sequence[str] = ()) -> Table:
    """Any supported file as a table. `expect` names columns that are wanted, which helps to find the header."""
    path, options = Path(path), options or ReadOptions()
    require_file(path, MAX_TABLE_BYTES)
    if path.suffix.lower() == ".parquet":
        import pyarrow.parquet as pq

        try:
            return Table(str(path), pq.read_table(path))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"it is not readable as Parquet ({error}). Write it again.", file=path) from None
    return read_delimited(path, options, expect)
