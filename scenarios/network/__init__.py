"""Destination and path choice on a synthetic road network, with the raw records that its day leaves behind."""

from .raw_records import write_city
from .study import build

__all__ = ["build", "write_city"]
