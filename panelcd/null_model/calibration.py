"""
Tune the null model until its draws give the prewhitening the same estimates as the data.

Residuals understate persistence, blur scales and look more normal than the errors. The
draws' residuals do the same, so matching the two undoes all of that at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count, islice

import numpy as np
from scipy import ndimage

from panelcd._typing import Array
from panelcd.null_model import constants as tuned
from panelcd.null_model.grid import Grid, phased_in
from panelcd.null_model.model import NullModel
from panelcd.null_model.outliers import without_outliers
from panelcd.null_model.pilot import Pilot, Summary, own_deviations
from panelcd.null_model.prewhitening import Prewhitening
from panelcd.null_model.serial import SerialCorrelation
from panelcd.null_model.serial_step import Derivatives, stepped


def _shrunk(logs: Array, noise: Array) -> Array:
    """Shrink logarithms toward their mean, as far as their noise explains their spread."""
    weights = 1 / (noise * np.sum(1 / noise))
    centre = weights @ logs
    distance = logs - centre
    spread = max(float(weights @ (distance**2 - noise)), 0.0)
    kept = np.maximum(
        spread / (spread + noise), 1 - tuned.STANDS_OUT * noise / (distance**2 + 1e-30)
    )
    return centre + distance * kept


def _smoothed(logs: Array, noise: Array) -> Array:
    """Shrink log volatilities toward their running median, and that toward its mean."""
    slow = ndimage.median_filter(logs, tuned.VOLATILITY_WINDOW, mode="mirror")
    # A median of five has about a third of the noise of one value.
    return _shrunk(slow, noise / 3) + _shrunk(logs - slow, 0.7 * noise)


@dataclass(eq=False)
class _Tuning:
    """The null model, and what else is carried from round to round."""

    model: NullModel
    pilot: Pilot
    log_volatility: Array
    longest_step: float
    kurtosis: float = 3.0
    own_share: float = 0.0
    bend: float = 0.0
    power: float = 1.0
    plain_rho: float = 0.0
    last_steps: dict[str, Array] = field(default_factory=dict)

    @property
    def _period_noise(self) -> Array:
        grid = self.model.grid
        kept = grid.present[:, 0].sum(axis=1) * grid.freedom.sum() / grid.layout.n_rows
        return max(self.kurtosis - 1, 2) / 4 / np.maximum(kept, 1e-3)

    def look(self, data: Array | None = None) -> tuple[Prewhitening, Array]:
        """
        Prewhiten the data by the present estimates, and take the innovations' shapes from them.

        Unless `data` is given, it is the residuals without the outliers that now show.
        """
        model, grid, layout = self.model, self.model.grid, self.model.grid.layout
        self.log_volatility = _smoothed(self.log_volatility, self._period_noise)
        scales = np.exp(_shrunk(np.log(model.scales), 0.5 / np.maximum(grid.freedom, 0.5)))
        volatility = np.exp(self.log_volatility)
        standard_error = (2 / grid.n_units) ** 0.5
        belief = phased_in(self.own_share, (standard_error, 2 * standard_error))
        removed, spread = belief * self.own_share, belief * float(model.deviations.std())
        prewhitening = Prewhitening(
            grid, model.serial, volatility, scales, removed, model.dtype, spread
        )
        prewhitening.data = without_outliers(prewhitening) if data is None else data
        series = prewhitening.standardise(prewhitening.linear(prewhitening.data.copy()))
        # A cell that the fit nearly passes through says little of its innovation.
        left = np.maximum(1 - prewhitening.leverage, 0.0) + 0.1
        shapes = grid.gather(series / np.sqrt(left)[:, None])[0]
        shapes = np.sign(shapes) * np.abs(shapes) ** self.power + self.bend * shapes**2
        shapes = layout.demean(shapes)
        shapes /= layout.spread(np.sqrt(layout.dot(shapes, shapes) / layout.counts) + 1e-30)
        self.model, self.kurtosis = replace(model, shapes=shapes), float(np.mean((shapes**2) ** 2))
        return prewhitening, series

    def _share_of(self, what: str, step: Array) -> float:
        """Shorten a step, by up to half, as far as it undoes the one before, which overshot."""
        last = self.last_steps.get(what, step)
        share = 1 / (1 + float(np.clip(-(step @ last) / (last @ last + 1e-30), 0, 1)))
        self.last_steps[what] = share * step
        return share

    def _serial(self, derivatives: Derivatives, excess: Array, first: bool) -> SerialCorrelation:
        model, serial = self.model, self.model.serial
        # Above one, rho only turns more of the units into unit roots.
        highest = tuned.NEARLY_ONE + float(model.deviations.std())
        if first:
            moved = stepped(serial, excess, derivatives, serial.rho, highest, most_terms=0)
            self.plain_rho = moved.rho
        else:
            moved = stepped(serial, excess, derivatives, self.plain_rho, highest, tuned.MOST_TERMS)
        distance = max(np.abs(moved.cepstrum - serial.cepstrum).max(), abs(moved.rho - serial.rho))
        if distance > self.longest_step:
            moved = serial.toward(moved, self.longest_step / distance)
        return serial.toward(
            moved, self._share_of("serial", moved.whole_cepstrum - serial.whole_cepstrum)
        )

    def _volatility(self, prewhitening: Prewhitening, data: Summary, excess: Summary) -> Array:
        if prewhitening.grid.steady_volatility:
            return self.model.volatility
        expected = np.log(prewhitening.expected_squares)
        self.log_volatility = self.log_volatility + (data.log_variances - expected) / 2
        logs = np.log(self.model.volatility) + excess.log_variances / 2
        hidden = phased_in(self.model.serial.rho, tuned.FIRST_INNOVATION_HIDDEN)
        for path in (logs, self.log_volatility):
            path[0] += hidden * (path[1] - path[0])
        places = prewhitening.grid.places
        logs = np.interp(np.arange(len(logs)), places, logs[places])
        logs = _smoothed(logs, self._period_noise)
        return np.exp(logs - logs.mean())

    def improve(self, prewhitening: Prewhitening, series: Array, first: bool) -> None:
        """Run one round. The first only finds the level of persistence."""
        model = self.model
        data = Summary.of(prewhitening, [prewhitening.data.copy()], len(model.serial.cepstrum))
        expected, slope = self.pilot.expected(model, prewhitening)
        excess = data.less(expected)
        step = excess.shape * tuned.SHAPE_GAINS
        bend, power = (self.bend, self.power) + step * self._share_of("shape", step)
        self.bend, self.power = float(np.clip(bend, -0.4, 0.4)), float(np.clip(power, 0.7, 2.0))
        if not first:
            # The share of the spread in the units' persistence that is not noise.
            share = self.own_share + 1 - np.exp(-excess.log_own_spread)
            self.own_share = float(np.clip(share, 0.0, 1.0))
        self.model = replace(
            model,
            serial=self._serial(Derivatives.at(prewhitening, slope), excess.products, first),
            deviations=self.own_share**0.5 * own_deviations(prewhitening, series)[0],
            scales=model.scales * np.exp(np.clip(excess.log_scales, -1.5, 1.5)),
            volatility=self._volatility(prewhitening, data, excess),
        )

    def rounds(self) -> Iterator[tuple[Prewhitening, Prewhitening]]:
        """Improve without end. Give the prewhitening before and after each round."""
        after, series = self.look()
        for number in count():
            self.improve(after, series, first=number == 0)
            # A sharper filter would take the gaps for outliers, and so grow sharper still.
            data = after.data if number >= tuned.ROUNDS[0] else None
            before, (after, series) = after, self.look(data)
            yield before, after


def _until(
    rounds: Iterator[tuple[Prewhitening, Prewhitening]], small: float
) -> tuple[Prewhitening, float]:
    """Run a stage, or until a round changes the prewhitened data by a small share; give it."""
    fewest, most = tuned.ROUNDS
    for before, after in islice(rounds, fewest - 1, most):
        old, new = before.prewhitened_data, after.prewhitened_data
        change = float(np.linalg.norm(new - old) / (np.linalg.norm(new) + 1e-30))
        if change <= small:
            break
    return after, change


def calibrate(
    grid: Grid, reps: int = 0, pilot_seed: int = 0, longest_step: float = np.inf
) -> tuple[NullModel, Prewhitening, bool]:
    """
    Find the null model for some residuals and its prewhitening, and say if it has settled.

    The more draws it is meant for, `reps`, the less of the pilot's own error stays in it.
    No round moves a coefficient of the serial correlation by more than `longest_step`.
    """
    n_lags = int(np.clip(grid.layout.counts.max() - 3, 1, tuned.MOST_LAGS))
    scales, rho = grid.roughness
    wide = grid.is_joint and scales.max() > tuned.SINGLE_PRECISION_RANGE * scales.min()
    start = NullModel(
        grid,
        SerialCorrelation(min(rho, 0.9), np.zeros(n_lags)),
        np.zeros(grid.n_units),
        scales,
        np.ones(grid.length),
        np.ones(grid.layout.n_rows),
        np.float64 if wide else np.float32,
    )
    tuning = _Tuning(start, Pilot(grid, reps, pilot_seed), np.zeros(grid.length), longest_step)
    rounds = tuning.rounds()
    _until(rounds, tuned.NEAR)
    tuning.pilot.is_near = True
    prewhitening, change = _until(rounds, tuned.AT_REST)
    return tuning.model, prewhitening, change <= tuned.NEAR
