"""Move the null model's serial correlation toward the data's."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import Grid, diagonal_sums
from panelcd.null_model.prewhitening import Prewhitening
from panelcd.null_model.serial import SerialCorrelation


@dataclass(frozen=True, eq=False)
class Derivatives:
    """
    How the prewhitened series' sums of lagged products respond to the model.

    `information` is both their covariance and their derivative in the cepstrum.
    `slope` is their derivative in rho.
    """

    information: Array
    slope: Array

    @classmethod
    def at(cls, prewhitening: Prewhitening, slope: Array) -> Derivatives:
        """Approximate those in the cepstrum."""
        n_lags = len(slope)
        information = _lag_information(prewhitening.grid, prewhitening.basis, n_lags)
        # Removing the units' means makes it nearly singular.
        ridge = tuned.LAG_RIDGE + tuned.RIDGE * np.diag(information).clip(0)
        return cls(information + np.diag(ridge), slope)


def stepped(
    serial: SerialCorrelation,
    excess: Array,
    derivatives: Derivatives,
    prior_rho: float,
    highest: float,
    most_terms: int,
) -> SerialCorrelation:
    """
    Take one Gauss-Newton step, keeping the lags that the data call for.

    `excess` holds the data's sums of lagged products less the model's. The first lags can
    stand in for rho, which would then wander if no prior held it.
    """
    information, slope = derivatives.information, derivatives.slope
    wanted = excess + information @ serial.cepstrum
    direction = np.linalg.solve(information, slope)
    on_rho = slope @ direction + tuned.RHO_RIDGE
    pull = direction @ wanted + tuned.RHO_RIDGE * (prior_rho - serial.rho)
    terms = _sparse_solution(
        information - np.outer(slope, slope) / on_rho,
        wanted - slope * pull / on_rho,
        most_terms,
    )
    free = serial.rho + (pull - slope @ terms) / on_rho
    rho = float(np.clip(free, -tuned.HIGHEST_FILTER, highest))
    if rho != free:
        held = _sparse_solution(information, wanted - slope * (rho - serial.rho), most_terms)
        terms += (held - terms) * min(abs(free - rho) * on_rho**0.5, 1.0)
    return SerialCorrelation(rho, terms)


def _sparse_solution(normal: Array, score: Array, most_terms: int) -> Array:
    """
    Solve normal equations for the lags that matter, visiting each in turn.

    A lag enters gradually, through a ridge that falls to nothing as its t-ratio rises.
    """
    needed = np.sqrt(tuned.LAG_PENALTY + 2 * np.log(np.clip(np.arange(len(score)), 1, None)))
    ridge = np.full(len(score), np.inf)

    def solve(right: Array) -> tuple[Array, Array]:
        kept = np.flatnonzero(ridge < np.inf)
        rows = normal[kept]
        return kept, np.linalg.solve(rows[:, kept] + np.diag(ridge[kept]), right[kept])

    for _ in range(tuned.LAG_SWEEPS if most_terms else 0):
        lag = 0
        while lag < len(score):
            ridge[lag] = np.inf
            kept, explained = solve(normal)
            precision = np.maximum(
                np.diag(normal) - np.sum(explained * normal[kept], axis=0), tuned.LAG_RIDGE
            )
            ratios = np.abs(score - score[kept] @ explained) / np.sqrt(precision)
            credit = np.clip(ratios - needed, 0, 1) * (len(kept) < most_terms)
            if credit[lag]:
                ridge[lag] = precision[lag] * (1 / credit[lag] - 1)
                lag += 1
            else:
                due = (credit > 0) | (ridge < np.inf)
                lag += int(np.append(due[lag:], True).argmax())
        if np.isinf(ridge).all():
            return np.zeros(len(score))
    solution = np.zeros(len(score))
    kept, values = solve(score)
    solution[kept] = values
    return solution


def _lag_information(grid: Grid, basis: Array, n_lags: int) -> Array:
    """Approximate the covariance of white noise's lagged products, once `basis` is removed."""
    counts = np.maximum(grid.lag_counts[1 : n_lags + 1], 0)
    if grid.length > tuned.LONG:
        return np.diag(counts)
    share = grid.present[:, 0].mean(axis=1)
    flat = basis.reshape(grid.length, -1)
    maker = np.diag(share) - flat @ flat.T / grid.n_units
    size = 2 * grid.length
    products = fft.irfft2(np.abs(fft.rfft2(maker, (size, size))) ** 2)
    lags = np.arange(1, n_lags + 1)
    information = products[lags[:, None], lags] + products[lags[:, None], -lags]
    # Project out the units' scales. The mean residual-maker is not idempotent, so it is squared.
    traces = diagonal_sums((maker @ maker)[None])[0]
    information -= 2 * np.outer(traces[lags], traces[lags]) / traces[0]
    # The mean residual-maker takes a unit's presence in two periods to be independent.
    independent = np.correlate(share, share, "full")[grid.length - 1 + lags]
    scale = np.sqrt(counts / np.maximum(independent, 1e-12))
    return information * np.outer(scale, scale)
