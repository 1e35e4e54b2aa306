"""One reader layer for observations, simulator outputs and parameter tables."""

from raycal.formats.delimited import Layout, sniff
from raycal.formats.options import ReadOptions
from raycal.formats.reading import read_table
from raycal.formats.shaping import load_source
from raycal.formats.source import Source
from raycal.formats.table import Table
from raycal.formats.text import read_text

__all__ = ["Layout", "ReadOptions", "Source", "Table", "load_source", "read_table", "read_text", "sniff"]
