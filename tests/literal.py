"""The formulas as they are written: slow loops that share no code with the package."""

from itertools import combinations

import numpy as np
import pandas as pd


def pairs(table, min_overlap=2, keep=None):
    """List (i, j, T_ij, r_ij) for the pairs that count, in a table of periods by units."""
    values, found = table.to_numpy(), []
    for (a, i), (b, j) in combinations(enumerate(table.columns), 2):
        if keep is not None and not (keep(i, j) or keep(j, i)):
            continue
        common = ~np.isnan(values[:, a] + values[:, b])
        x, y = values[common, a], values[common, b]
        if len(x) >= min_overlap and np.ptp(x) > 0 and np.ptp(y) > 0:
            found.append((i, j, len(x), np.corrcoef(x, y)[0, 1]))
    return pd.DataFrame(found, columns=["i", "j", "t", "r"])


def cd(table, **options):
    found = pairs(table, **options)
    return (np.sqrt(found.t) * found.r).sum() / np.sqrt(len(found))


def lm(table, **options):
    found = pairs(table, **options)
    return (found.t * found.r**2).sum()


def unit_vectors(table):
    centred = (table - table.mean()).fillna(0.0).to_numpy().T
    return centred / np.linalg.norm(centred, axis=1, keepdims=True)


def serial_cd(table):
    v, total, variance = unit_vectors(table), 0.0, 0.0
    for i, j in combinations(range(len(v)), 2):
        others = np.delete(v, [i, j], axis=0).mean(axis=0)
        total += v[i] @ v[j]
        variance += (v[i] @ (v[j] - others)) * (v[j] @ (v[i] - others))
    return total / np.sqrt(variance)


def residual_maker(x):
    return np.eye(len(x)) - x @ np.linalg.pinv(x)


def unit_makers(data):
    groups = data.sort_values("year").groupby("id")
    return [residual_maker(np.c_[np.ones(len(g)), g.x1, g.x2]) for _, g in groups]


def squared_correlation_moments(m_i, m_j):
    a, b, product = np.trace(m_i), np.trace(m_j), m_i @ m_j
    t1, t2 = np.trace(product), np.trace(product @ product)
    mean = t1 / (a * b)
    return mean, 3 * (t1**2 + 2 * t2) / (a * (a + 2) * b * (b + 2)) - mean**2


def design(data, estimator):
    """The whole model as one matrix, with a dummy for every effect."""
    units, years = (pd.get_dummies(data[name]).to_numpy(float) for name in ("id", "year"))
    x = data[["x1", "x2"]].to_numpy()
    blocks = {
        "heterogeneous": [units, units * x[:, :1], units * x[:, 1:]],
        "within": [x, units],
        "twoways": [x, units, years],
        "pooled": [x, np.ones((len(x), 1))],
    }
    return np.hstack(blocks[estimator])


def residuals(data, estimator, y):
    x = design(data, estimator)
    return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]


def alternation(y, x, n_factors, tolerance=1e-10):
    """Bai's (2009) estimator: principal components given the slopes, then OLS given those."""
    columns = x.reshape(len(x), -1).T
    slopes = np.linalg.lstsq(columns, y.ravel(), rcond=None)[0]
    for _ in range(100_000):
        rest = y - np.tensordot(slopes, x, 1)
        factors = np.linalg.eigh(rest.T @ rest)[1][:, -n_factors:]
        loadings, before = rest @ factors, slopes
        slopes = np.linalg.lstsq(columns, (y - loadings @ factors.T).ravel(), rcond=None)[0]
        if np.abs(slopes - before).max() < tolerance:
            return slopes, loadings, factors
    raise AssertionError("The alternation did not converge.")
