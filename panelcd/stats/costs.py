"""
Rough seconds that the tests take, from a panel's size alone.

The rates were timed on one core of the benchmark's machine. They are fixed, so that a summary
runs the same tests everywhere.
"""

from __future__ import annotations

from panelcd.checks.pair_selection import PairSelection
from panelcd.null_model.constants import MOST_UNITS_FOR_LARGEST

_PER_PRODUCT = 1e-10
_PER_SIGN = 3e-9
_PER_CELL_REFITTED = 1e-8
_PER_CELL_SIMULATED = 2e-8
_PER_PAIR_SORTED = 2e-7
_PER_LINK = 1.7e-8
# The dependence test's calibration, counted in draws.
_CALIBRATION_DRAWS = 250


def nothing(selection: PairSelection, reps: int) -> float:
    """For a test whose time decides nothing."""
    return 0.0


def linear(selection: PairSelection, reps: int = 0) -> float:
    """Sum the correlations."""
    return selection.pairs.linear_cost


def gram(selection: PairSelection, reps: int = 0) -> float:
    """Multiply the panel by itself on its shorter side."""
    layout = selection.layout
    return _PER_PRODUCT * layout.n_rows * min(layout.n_units, layout.n_periods)


def walk(selection: PairSelection) -> float:
    """Visit every pair."""
    return selection.pairs.walk_cost


def squares(selection: PairSelection, reps: int = 0) -> float:
    """Sum the squared correlations."""
    return gram(selection) if selection.layout.is_balanced else walk(selection)


def exact_moments(selection: PairSelection, reps: int) -> float:
    """Multiply the regressors of each pair of units."""
    return walk(selection) * (4 + (1 + len(selection.residuals.own_basis)) ** 2)


def sign_flips(selection: PairSelection, reps: int) -> float:
    """Sum the correlations under random signs."""
    layout = selection.layout
    if layout.is_balanced:
        return reps * (_PER_PRODUCT * layout.n_rows + _PER_SIGN * layout.n_units)
    return 2 * walk(selection) + reps * _PER_PRODUCT * selection.pairs.chosen.size


def refits(selection: PairSelection, reps: int) -> float:
    """Refit, and sum the squared correlations, in each draw."""
    return reps * (_PER_CELL_REFITTED * selection.layout.n_rows + squares(selection))


def sorted_pairs(selection: PairSelection, reps: int) -> float:
    """List and sort every pair."""
    return walk(selection) + _PER_PAIR_SORTED * selection.pairs.chosen.size


def dependence(selection: PairSelection, reps: int) -> float:
    """Simulate, prewhiten and compare every cell in each draw."""
    n_units, n_periods = selection.layout.n_units, selection.layout.n_periods
    # Single precision, and half of the pairs.
    largest = _PER_PRODUCT / 8 * n_units if n_units <= MOST_UNITS_FOR_LARGEST else 0.0
    return (
        n_units * n_periods * ((reps + _CALIBRATION_DRAWS) * _PER_CELL_SIMULATED + reps * largest)
    )


def simulated_spacings(selection: PairSelection, reps: int) -> float:
    """Do that, and sort every pair in each draw."""
    return dependence(selection, reps) + reps * _PER_PAIR_SORTED / 4 * selection.pairs.chosen.size


def pair_flips(selection: PairSelection, reps: int) -> float:
    """Flip every cell, and sort every pair, in each draw."""
    cells = selection.layout.n_units * selection.layout.n_periods
    return cells_drawn(cells / 2, reps) + reps * _PER_PAIR_SORTED / 20 * selection.pairs.chosen.size


def cells_drawn(n_cells: float, reps: int) -> float:
    """Simulate and fit so many cells in each draw."""
    return reps * n_cells * _PER_CELL_SIMULATED


def relabellings(n_links: int, reps: int) -> float:
    """Look so many pairs up in each draw."""
    return reps * n_links * _PER_LINK


def robust_squares(selection: PairSelection, reps: int = 0) -> float:
    """Visit every pair, with the products of its squares too."""
    return 3 * walk(selection)


def robust_refits(selection: PairSelection, reps: int) -> float:
    """Refit, and do that, in each draw."""
    return reps * (_PER_CELL_REFITTED * selection.layout.n_rows + walk(selection))
