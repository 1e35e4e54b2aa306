"""Keeping away from where runs failed.

The region in which the simulator works is taken to be convex. Each failure outside the hull of the successful runs
then gives a fence halfway between the two. A failure inside the hull was chance, and gives none.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import nnls

from raycal.arrays import Floats

_SUM_TO_ONE = 100.0


@dataclass(frozen=True)
class Fences:
    """Points are allowed where normals @ point ≤ limits."""

    normals: Floats
    limits: Floats

    @classmethod
    def between(cls, worked: Floats, failed: Floats) -> Self:
        normals, limits = [], []
        for point in failed:
            gap = _from_hull(worked, point)
            if (width := np.linalg.norm(gap)) > 1e-7:
                normals.append(gap / width)
                limits.append(normals[-1] @ point - width / 2)
        return cls(np.reshape(normals, (len(limits), worked.shape[1])), np.array(limits))

    def overshoot(self, points: Floats) -> Floats:
        """How far [point, fence] each point lies beyond each fence."""
        return np.maximum(points @ self.normals.T - self.limits, 0)


def _from_hull(corners: Floats, point: Floats) -> Floats:
    offsets = (point - corners).T
    try:
        shares = nnls(np.vstack([offsets, np.full(len(corners), _SUM_TO_ONE)]), np.r_[0 * point, _SUM_TO_ONE])[0]
    except RuntimeError:  # no convergence: the nearest corner will do
        return offsets[:, np.linalg.norm(offsets, axis=0).argmin()]
    return offsets @ shares / shares.sum()
