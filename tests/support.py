"""Helpers that tests share."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]


def shared_data(name):
    """A public data set beside the checkout; the test is skipped where it is absent."""
    folder = ROOT.parent / "shared" / "data" / name
    if not folder.exists():
        pytest.skip(f"the public data set ../shared/data/{name} is absent")
    return folder
