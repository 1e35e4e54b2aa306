"""A generated city of the paper's size: 37 nodes and 112 links on about 19 km²."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial import Delaunay

from raycal.network.graph import Network

NODES, STREETS = 37, 56
HOURS = (0.0, 7.0, 10.0, 17.0, 20.0, 24.0)
SPACING_M = 740.0


@dataclass(frozen=True)
class Coefficients:
    alpha: tuple[float, ...]  # per km, an entry an interval
    beta: tuple[float, ...]
    mu_c: float
    mu_d: float
    gamma: float = 0.0


# People gather at the big places in the morning, scatter by day, gather again in the evening and scatter at night.
TRUTH = Coefficients(alpha=(-1.6, -0.7, -1.1, -0.8, -1.3), beta=(0.6, 1.5, 0.5, 1.3, 0.4), mu_c=15.0, mu_d=0.2)


def generate_network(rng: np.random.Generator, agents: int) -> Network:
    """Three rings of junctions round a centre, joined by two-way streets that do not cross."""
    axial = np.array([(q, r) for q in range(-3, 4) for r in range(-3, 4) if abs(q + r) <= 3])
    xy = SPACING_M * (axial @ np.array([[1, 0], [0.5, np.sqrt(3) / 2]]) + rng.uniform(-0.2, 0.2, (NODES, 2)))
    streets = _streets(xy, rng)
    tail, head = np.concatenate([streets, streets[:, ::-1]]).T
    from_centre = np.hypot(*xy.T) / SPACING_M
    homes = rng.lognormal(0.3 * from_centre, 0.5)
    return Network(
        node_ids=pd.Index([str(node + 1) for node in range(NODES)]),
        xy=xy,
        link_ids=pd.Index([f"1031{start + 1:05}{end + 1:03}001" for start, end in zip(tail, head, strict=True)]),
        tail=tail,
        head=head,
        length=np.hypot(*(xy[head] - xy[tail]).T),
        crs="+proj=tmerc +lat_0=30.66 +lon_0=104.07 +ellps=WGS84",
        population=rng.multinomial(agents, homes / homes.sum()).astype(float),
        capacity=np.ceil(3000 * rng.lognormal(-0.3 * from_centre, 0.7)),
    )


def _streets(xy: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A spanning tree of neighbouring junctions, then further streets for the junctions that have fewest."""
    triangles = np.sort(Delaunay(xy).simplices, axis=1).astype(np.int64)
    pairs = np.unique(np.concatenate([triangles[:, [0, 1]], triangles[:, [1, 2]], triangles[:, [0, 2]]]), axis=0)
    pairs = pairs[np.hypot(*(xy[pairs[:, 0]] - xy[pairs[:, 1]]).T) < 1.5 * SPACING_M]
    tree = minimum_spanning_tree(sparse.csr_matrix((rng.uniform(1, 2, len(pairs)), pairs.T), (NODES, NODES)))
    built = tree.toarray()[pairs[:, 0], pairs[:, 1]] > 0
    while built.sum() < STREETS:
        degree = np.bincount(pairs[built].ravel(), minlength=NODES)[pairs]
        need = 3 * degree.min(axis=1) + degree.max(axis=1) + rng.random(len(pairs))
        built[np.argmin(np.where(built, np.inf, need))] = True
    return pairs[built]
