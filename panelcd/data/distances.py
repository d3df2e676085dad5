"""Find the units that lie within some distance of each other, without an N x N matrix."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from panelcd._typing import Array

_EARTH_KM = 6371.0088
# Two blocks hold at most this many units each, which bounds the pairs held at once.
_BLOCK = 1500


def near_pairs(
    degrees: Array, cutoff: float, kernel: str = "uniform"
) -> Iterator[tuple[Array, Array, Any]]:
    """Yield two blocks of nearby units, and the weights of their pairs; each pair once."""
    latitude, longitude = np.radians(degrees)
    flat = np.cos(latitude)
    points = np.c_[flat * np.cos(longitude), flat * np.sin(longitude), np.sin(latitude)]
    chord = 2 * np.sin(min(cutoff / _EARTH_KM, np.pi) / 2) * (1 + 1e-12)
    # A tree's order keeps each block compact, so distant blocks cost next to nothing.
    blocks = np.array_split(
        cKDTree(points).indices, 2 ** int(np.log2(len(points) / _BLOCK + 1) + 1)
    )
    trees = [(units, cKDTree(points[units])) for units in blocks if len(units)]
    for number, (units, tree) in enumerate(trees):
        for others, other in trees[number:]:
            gap = np.maximum(tree.mins - other.maxes, other.mins - tree.maxes).clip(0)
            if gap @ gap > chord**2:
                continue
            if other is tree:
                first, second = tree.query_pairs(chord, output_type="ndarray").T
            else:
                found = tree.sparse_distance_matrix(other, chord, output_type="ndarray")
                first, second = found["i"], found["j"]
            weights = np.ones(len(first))
            if kernel == "bartlett":
                chords = np.linalg.norm(tree.data[first] - other.data[second], axis=1)
                weights -= 2 * _EARTH_KM * np.arcsin(np.minimum(chords / 2, 1)) / cutoff
            shape = (len(units), len(others))
            yield units, others, sparse.coo_matrix((weights.clip(0), (first, second)), shape)
