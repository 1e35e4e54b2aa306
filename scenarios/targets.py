"""A scenario's arrays as targets of a study."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from raycal.arrays import Floats


def target(labels: Mapping[str, Sequence[str]], value: str, values: Floats, **settings: Any) -> dict[str, Any]:
    """A target with a row for each combination of the labels, the last key running fastest."""
    observed = pd.MultiIndex.from_product(list(labels.values()), names=list(labels)).to_frame(index=False)
    observed[value] = values.ravel()
    return {"observed": observed, "keys": list(labels), "value": value, **settings}
