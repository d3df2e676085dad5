"""The sums over pairs that the CD and LM statistics are made of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from panelcd.correlation.walk import PairBlock

# Pesaran asks for more than three common periods.
SHORT_OVERLAP = 3


@dataclass(frozen=True)
class PairSums:
    """
    Sums over the pairs that count.

    Attributes
    ----------
    n_pairs, n_short : int
        All of them, and those with three common periods or fewer.
    overlap : float
        The sum of T_ij.
    r, root_weighted : float
        The sums of r_ij and of sqrt(T_ij) r_ij.
    squares, absolute : float
        The sums of T_ij r_ij^2 and of abs(r_ij); only a walk over the pairs fills them.
    longest : int
        The largest T_ij.
    """

    n_pairs: int = 0
    n_short: int = 0
    overlap: float = 0.0
    r: float = 0.0
    root_weighted: float = 0.0
    squares: float = 0.0
    absolute: float = 0.0
    longest: int = 0

    def __add__(self, other: PairSums) -> PairSums:
        added = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return PairSums(**{**added, "longest": max(self.longest, other.longest)})

    @property
    def mean_overlap(self) -> float:
        """The mean number of common periods."""
        return self.overlap / self.n_pairs

    @property
    def cd(self) -> float:
        """Pesaran's statistic."""
        return self.root_weighted / self.n_pairs**0.5


def block_sums(block: PairBlock) -> PairSums:
    """Sum over one block."""
    r, overlap = block.r.reshape(-1), block.overlap.reshape(-1)
    n_pairs, n_short = len(overlap), 0
    if overlap.min() <= SHORT_OVERLAP:
        n_pairs = int(np.count_nonzero(overlap > 0))
        n_short = n_pairs - int(np.count_nonzero(overlap > SHORT_OVERLAP))
    scaled = np.sqrt(overlap)
    scaled *= r
    # einsum adds in one order, whereas BLAS's order depends on its number of threads.
    return PairSums(
        n_pairs,
        n_short,
        float(np.einsum("p->", overlap)),
        float(np.einsum("p->", r)),
        float(np.einsum("p->", scaled)),
        float(np.einsum("p,p->", scaled, scaled)),
        float(np.einsum("p->", np.abs(r, out=scaled))),
        int(overlap.max()),
    )
