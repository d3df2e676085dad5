"""The neighbour test: relabel the units at random (Mantel 1967; Millo 2017)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from panelcd._typing import Array, Coords, Groups, Neighbors, Seed
from panelcd.arguments import check_between, check_choice, check_draws
from panelcd.checks import scales
from panelcd.checks.concerns import Cause, Concern, Remedy
from panelcd.checks.pair_selection import MAX_SHIFT, PairSelection
from panelcd.checks.time_effects import removed_share
from panelcd.config import options
from panelcd.correlation.listed import listed_correlations
from panelcd.correlation.pairs import Pairs
from panelcd.correlation.selection import (
    ChosenPairs,
    NoPairsError,
    neighbour_links,
    select_pairs,
)
from panelcd.correlation.walk import PairSums
from panelcd.data.distances import near_pairs
from panelcd.data.groups import combinations, read_coordinates, read_groups
from panelcd.errors import PanelDataError
from panelcd.estimators.components import leverage
from panelcd.estimators.residuals import Residuals, UnitSeries, of_units, standardize
from panelcd.stats import costs
from panelcd.stats.method import LEVEL, Method, described
from panelcd.stats.result import ALTERNATIVES, BootstrapResult, from_draws, on_few_draws
from panelcd.stats.runner import Batches, run_draws

# A pair costs about this many times as much by itself as in the matrix of all pairs.
_COST_ALONE = 30
_DRAWS_PER_TASK = 64
# Chosen pairs whose correlations have this much more variance make the test reject too often.
_MAX_VARIANCE_RATIO = 1.3
_PAIRS_COMPARED, _PROBES, _NOTHING_LEFT = 20_000, 8, 1e-3
_ALTERNATIVES = {"greater": "more", "less": "less", "two-sided": "more or less"}


@dataclass(frozen=True, eq=False)
class _Links:
    """The chosen pairs and their weights. Large groups keep only a sample, and their members."""

    first: Array
    second: Array
    sizes: Array
    n_pairs: int
    text: str
    members: Any = None


def _weighted_links(selection: PairSelection, weights: Neighbors | None) -> _Links:
    panel = selection.residuals.panel
    usable = panel.usable
    first, second, sizes = neighbour_links(weights, panel, usable)
    if (sizes < 0).any():
        raise PanelDataError("weights has negative entries. Give each link a positive size.")
    shape = (len(panel.all_entities),) * 2
    matrix = sparse.csr_matrix((sizes.astype(float), (first, second)), shape)[usable][:, usable]
    pairs = sparse.triu(matrix + matrix.T, 1)
    return _Links(pairs.row, pairs.col, pairs.data, pairs.nnz, "neighbours")


def _group_links(selection: PairSelection, groups: Groups | None) -> tuple[_Links, list[str]]:
    panel = selection.residuals.panel
    members, notes = read_groups(groups, panel)
    places = [panel.entities.get_indexer(units) for units in members.values()]
    n_pairs = sum(len(units) * (len(units) - 1) // 2 for units in places)
    table = None
    if selection.layout.is_balanced and n_pairs > selection.layout.n_rows:
        rows = np.repeat(np.arange(len(places)), [len(units) for units in places])
        shape = (len(places), selection.layout.n_units)
        table = sparse.csr_matrix((np.ones(len(rows)), (rows, np.concatenate(places))), shape)
        pairs = [np.array([units, np.roll(units, 1)]) for units in places if len(units) > 1]
    elif n_pairs > options.max_pairs:
        raise PanelDataError(
            f"The groups hold {n_pairs:,} pairs, and with gaps each is visited in every draw. The "
            f"limit is {options.max_pairs:,}. Use smaller groups, or raise "
            "panelcd.options.max_pairs."
        )
    else:
        pairs = [units[np.array(np.triu_indices(len(units), 1))] for units in places]
    first, second = np.hstack(pairs)
    return _Links(first, second, np.ones(len(first)), n_pairs, "within groups", table), notes


def _near_links(selection: PairSelection, coords: Coords | None, cutoff: float) -> _Links:
    degrees = read_coordinates(coords, selection.residuals.panel)
    cutoff = check_between("cutoff", cutoff, 0, np.inf)
    near = [(one[pairs.row], other[pairs.col]) for one, other, pairs in near_pairs(degrees, cutoff)]
    first, second = np.hstack(near)
    return _Links(first, second, np.ones(len(first)), len(first), f"within {cutoff:g} km")


def _read(
    selection: PairSelection,
    weights: Neighbors | None,
    groups: Groups | None,
    order: Any,
    coords: Coords | None,
    cutoff: Any,
) -> tuple[_Links, list[str]]:
    if (coords is None) != (cutoff is None):
        raise PanelDataError(
            "coords=(latitude, longitude) and cutoff=, the distance in kilometres up to which "
            "units are neighbours, go together. Give both."
        )
    if sum(choice is not None for choice in (weights, groups, order, coords)) != 1:
        raise PanelDataError(
            "neighbor_test takes exactly one of weights, groups and order, or coords with cutoff."
        )
    if coords is not None:
        return _near_links(selection, coords, cutoff), []
    if weights is not None:
        return _weighted_links(selection, weights), []
    if groups is not None:
        return _group_links(selection, groups)
    panel = selection.residuals.panel
    chosen = select_pairs(panel, order=order)
    first, second = chosen.as_list()
    return _Links(first, second, np.ones(len(first)), len(first), chosen.text), []


def _among_their_units(selection: PairSelection) -> tuple[_Links, PairSelection]:
    """Turn another test's choice of pairs into links, and select all pairs of the same units."""
    chosen, residuals = selection.pairs.chosen, selection.residuals
    if chosen.size > options.max_pairs:
        raise PanelDataError(f"The neighbour test takes at most {options.max_pairs:,} pairs.")
    first, second = (chosen.units.searchsorted(side) for side in chosen.as_list())
    if not selection.has_all_units:
        residuals = of_units(residuals, np.isin(np.arange(selection.layout.n_units), chosen.units))
    everything = ChosenPairs.everything(len(chosen.units))
    pairs = Pairs(residuals.series, everything, selection.pairs.min_overlap)
    links = _Links(first, second, np.ones(len(first)), len(first), chosen.text)
    return links, PairSelection(residuals, pairs, selection.notes, selection.workers)


def _induced(residuals: Residuals) -> Array | None:
    """
    Give a and b such that removing the factors adds a_i'b_j + b_i'a_j to a pair's correlation.

    With V the orthonormal loadings and M = I - VV', errors of variances S leave M S M.
    """
    removed = residuals.specification.removed
    if removed is None:
        return None
    layout, vectors = residuals.layout, np.linalg.qr((removed.loadings / removed.scales).T)[0]
    left = ((residuals.norms / removed.scales) ** 2 / layout.counts)[:, None]
    own = vectors * left / (1 - leverage(vectors)[:, None]).clip(0.05)
    present = layout.n_rows / (layout.n_units * layout.n_periods)
    return np.array([vectors / present, vectors @ (vectors.T @ own) / 2 - own]) / np.sqrt(left)


@dataclass(frozen=True, eq=False)
class _MeanCorrelation:
    """
    The weighted mean correlation over the links, once each place is given to some unit.

    It is net of what removing factors has `induced`, which differs between pairs.
    """

    series: UnitSeries
    min_overlap: int
    links: _Links
    matrix: Array | None
    induced: Array | None = None

    def correlations(self, first: Array, second: Array) -> Array:
        if self.matrix is not None:
            return self.matrix.take(first * len(self.matrix) + second)
        r, overlap = listed_correlations(self.series, first, second)
        return np.where(overlap >= self.min_overlap, r, np.nan)

    def at(self, units: Array) -> float:
        links = self.links
        if links.members is not None:
            sums = links.members @ self.series.matrix[units]
            total = (np.sum(sums**2) - links.members.nnz) / 2
            if self.induced is not None:
                a, b = self.induced[:, units]
                total -= np.sum((links.members @ a) * (links.members @ b) - links.members @ (a * b))
            return float(total) / links.n_pairs
        first = units[links.first]
        second = units[links.second]
        r = self.correlations(first, second)
        if self.induced is not None:
            r = r - np.einsum("spk,spk->p", self.induced[:, first], self.induced[::-1, second])
        sizes = links.sizes * (r == r)
        np.fmax(r, -2.0, out=r)  # any number will do for a pair that has no weight
        total = sizes.sum()
        return float(sizes @ r / total) if total else np.nan

    def __call__(self, batches: Batches) -> list[float]:
        return [self.at(one.permutation(self.series.layout.n_units)) for one, _ in batches]


def _unlike_pairs(selection: PairSelection, links: _Links, spread: float) -> Concern | None:
    """Check that the chosen pairs are like others in length and scale, as relabelling assumes."""
    layout, step = selection.layout, -(-len(links.first) // _PAIRS_COMPARED)
    chosen, sizes = (links.first[::step], links.second[::step]), links.sizes[::step]
    first, second = np.random.default_rng(0).integers(layout.n_units, size=(2, _PAIRS_COMPARED))
    others = first[first != second], second[first != second]
    if not layout.is_balanced:
        overlaps = [
            listed_correlations(selection.pairs.series, *pairs)[1] for pairs in (chosen, others)
        ]
        own, usual = (np.mean(1 / (t[t >= 2] - 1)) if (t >= 2).any() else 1.0 for t in overlaps)
        if own > _MAX_VARIANCE_RATIO * usual:
            detail = (
                "the chosen pairs share fewer periods than others, so this test rejects too often"
            )
            advice = f"Test them by themselves, with {Remedy.SIGN_FLIPS} and weights= or order=."
            return Concern(Cause.UNLIKE_PAIRS, detail, advice=advice)
    share = removed_share(selection.residuals)
    if share:
        halves, precision = scales.after_demeaning(selection.residuals)
        induced = [
            (halves[i] + halves[j]) * np.sqrt(precision[i] * precision[j])
            for i, j in (chosen, others)
        ]
        if (
            share * abs(np.average(induced[0], weights=sizes) - induced[1].mean())
            > 3 * MAX_SHIFT * spread
        ):
            detail = (
                "time effects correlate units by their scale, and the chosen pairs are sorted by it"
            )
            works = f"{Remedy.WITHIN}.defactor(1).neighbor_test(...)"
            advice = f"Remove the common shocks as a factor: {works}."
            return Concern(Cause.UNLIKE_PAIRS, detail, advice=advice)
    return None


def _few_relabellings(draws: Array, tails: int) -> list[str]:
    """Say if the most extreme arrangement is too common to give a p-value of 5%."""
    if len(draws) < 4 / LEVEL or tails * np.mean(draws >= draws.max() - 1e-12) <= LEVEL:
        return []
    return ["The test has no power at 5%: the units can be relabelled in too few ways."]


def _shocks_removed(selection: PairSelection, links: _Links, spread: float) -> Concern | None:
    """Check that the fit leaves the chosen pairs as correlated as others, unlike group effects."""
    residuals, layout = selection.residuals.undefactored, selection.layout
    generator, step = np.random.default_rng(0), -(-len(links.first) // _PAIRS_COMPARED)
    chosen, sizes = (links.first[::step], links.second[::step]), links.sizes[::step]
    others = [generator.permutation(layout.n_units)[np.array(chosen)] for _ in range(_PROBES)]

    def excess(values: Array, shuffled: Array) -> float:
        series = standardize(layout, values, np.zeros(layout.n_units))[0]
        own, usual = (
            np.nan_to_num(listed_correlations(series, *one)[0]) for one in (chosen, shuffled)
        )
        return float(np.average(own - usual, weights=sizes))

    is_removed, facts = False, residuals.specification
    if facts.other_terms or (
        facts.common is not None and len(facts.common) >= layout.n_periods - 1
    ):
        errors = generator.standard_normal((_PROBES, layout.n_rows))
        both = zip(errors, residuals.projection.residuals(errors), others, strict=True)
        shifts = [excess(left, one) - excess(drawn, one) for drawn, left, one in both]
        chance = _PROBES**-0.5 * 3 * np.std(shifts, ddof=1)
        is_removed = bool(-np.mean(shifts) > max(3 * MAX_SHIFT * spread, chance))
    if not (is_removed or _cancel(residuals, links)):
        return None
    detail = (
        "their residuals offset each other within periods, as after group-by-period effects, which "
        "lowers their correlation whatever the errors do"
    )
    advice = f"Test a fit without those effects, such as {Remedy.TWO_WAY}."
    return Concern(Cause.GROUP_EFFECTS, detail, advice=advice)


def _cancel(residuals: Residuals, links: _Links) -> bool:
    """Tell whether the period sums vanish within several sets of linked units, whatever the fit."""
    layout = residuals.layout
    graph = sparse.coo_matrix((links.sizes, (links.first, links.second)), (layout.n_units,) * 2)
    sets = connected_components(graph, directed=False)[1]
    is_linked = layout.spread(np.bincount(sets)[sets] > 1)
    values = residuals.values * is_linked
    sums = np.bincount(combinations(layout.spread(sets), layout.period), values)
    return bool(sets.max() > 0 and sums @ sums < _NOTHING_LEFT * (values @ values))


@described(
    "neighbor_test",
    title="Neighbour test",
    reference="Mantel (1967); Millo (2017)",
    options=("weights", "groups", "order", "coords", "cutoff", "reps", "rng", "alternative"),
    cost=lambda selection, reps: costs.relabellings(selection.pairs.chosen.size, reps),
    refusal=lambda selection: "",  # each reason has its own advice
    after_factors=True,
)
def neighbors(
    method: Method,
    selection: PairSelection,
    weights: Neighbors | None = None,
    groups: Groups | None = None,
    order: int | None = None,
    coords: Coords | None = None,
    cutoff: float | None = None,
    reps: int = 999,
    rng: Seed = None,
    *,
    alternative: str,
) -> BootstrapResult:
    """Compare the chosen pairs' mean correlation with its values after relabelling."""
    check_choice("alternative", alternative, ALTERNATIVES)
    reps, notes = check_draws("reps", reps), list[str]()
    if selection.local_test is None:
        links, notes = _read(selection, weights, groups, order, coords, cutoff)
    else:  # it stands in for a test on chosen pairs
        links, selection = _among_their_units(selection)
    n_units = selection.layout.n_units
    if links.n_pairs == n_units * (n_units - 1) // 2 and np.ptp(links.sizes) == 0:
        raise PanelDataError(
            "Every pair is chosen, so there are no others to compare with. Choose fewer, or test "
            "all pairs with dependence_test()."
        )
    # Compute every correlation once, if that is cheaper than the draws' own and fits in memory.
    visits, n_all = reps * len(links.first), n_units * (n_units - 1) // 2
    looked_up = links.members is None and n_all <= min(_COST_ALONE * visits, options.max_pairs)
    matrix, induced = selection.pairs.matrix() if looked_up else None, _induced(selection.residuals)
    mean = _MeanCorrelation(
        selection.pairs.series, selection.pairs.min_overlap, links, matrix, induced
    )
    statistic = mean.at(np.arange(n_units)) if links.n_pairs else np.nan
    if np.isnan(statistic):
        raise NoPairsError(
            f"The selection ({links.text}) holds no pair of usable units with two common periods. "
            "Check the labels, and that some units are linked."
        )
    drawn = run_draws(
        mean,
        selection.workers,
        rng,
        reps,
        seconds=costs.relabellings(len(links.first), reps),
        batch=1,
        per_seed=_DRAWS_PER_TASK,
        description="Relabelling",
    )
    draws = np.concatenate(list(drawn))
    draws = np.where(np.isnan(draws), statistic, draws)  # no pair overlaps: count it as a tie

    tails = 2 if alternative == "two-sided" else 1
    method.refuse_if(selection, _shocks_removed(selection, links, draws.std()))
    method.refuse_if(selection, _unlike_pairs(selection, links, draws.std()))
    notes += [*on_few_draws(reps, tails), *_few_relabellings(draws, tails)]
    n_pairs = links.n_pairs
    if not selection.layout.is_balanced:
        n_pairs = int(np.sum(~np.isnan(mean.correlations(links.first, links.second))))
        if n_pairs < links.n_pairs:
            notes.append(
                f"Left out {links.n_pairs - n_pairs:,} of the chosen pairs for lack of overlap."
            )
    net = ", net of what removing the factors gives them" if induced is not None else ""
    notes.append(
        f"The statistic is their mean correlation{net}. That of random pairs is {draws.mean():.3f}."
    )
    fields = method.describe(
        replace(selection, counted=PairSums(selection.pairs.chosen.size)),
        f"The chosen pairs are {_ALTERNATIVES[alternative]} correlated than others.",
        notes,
    )
    fields.update(
        name=f"{method.title} ({links.text})",
        null="The chosen pairs are as correlated as any others.",
        n_pairs=n_pairs,
    )
    return BootstrapResult(
        **from_draws(statistic, draws, alternative), **fields, distribution="relabelling"
    )
