"""Adjustable limits."""

from __future__ import annotations

from dataclasses import dataclass

from panelcd.errors import PanelDataError


@dataclass(slots=True)
class Options:
    """
    Settings that hold for the whole process, available as ``panelcd.options``.

    Attributes
    ----------
    max_pairs : int
        The most pairs of units that a call may hold in memory at once. The default
        admits 10,000 units. It bounds ``corr()``, ``pairs()`` without ``top``,
        ``spacings_test()`` and ``plot_corr()``.
    """

    max_pairs: int = 50_000_000


options = Options()


def check_pairs_fit(call: str, n_units: int, bytes_per_pair: int, instead: str) -> None:
    """Refuse, before any work, a call that would hold too many pairs."""
    n_pairs = n_units * (n_units - 1) // 2
    if n_pairs > options.max_pairs:
        size = n_pairs * bytes_per_pair
        memory = f"{size / 1e9:,.1f} GB" if size >= 1e8 else f"{size / 1e6:.2g} MB"
        raise PanelDataError(
            f"{call} must hold all {n_pairs:,} pairs of the {n_units:,} units, about {memory} "
            f"of memory, and the limit is {options.max_pairs:,} pairs. Use {instead}, or raise "
            "panelcd.options.max_pairs."
        )
