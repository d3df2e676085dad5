"""Simulate a cell, and set our figures beside the printed ones."""

import zlib

import numpy as np

from panelcd import simulation


def compare(cell, draws, n_jobs=None):
    """Return one row per printed figure. The seed follows from the cell's name alone."""
    rng = np.random.default_rng(zlib.crc32(f"{cell.paper} {cell.table} {cell.label}".encode()))
    found = simulation.simulate(cell.design, cell.analyse, draws, rng=rng, n_jobs=n_jobs)
    cutoff = 0.05
    if cell.null_design is not None:
        null = simulation.simulate(cell.null_design, cell.analyse, draws, rng=rng, n_jobs=n_jobs)
        cutoff = null.iloc[:, 0].quantile(0.05)
    rows = []
    for name, printed in cell.printed.items():
        values = found[name].dropna()
        kind = "theta" if name == "mean theta" else "size" if cell.is_size else "power"
        ours = values.mean() if kind == "theta" else (values <= cutoff).mean()
        error = np.sqrt(
            ours * (1 - ours) / len(values) + printed * (1 - printed) / cell.printed_draws
        )
        z = 0.0 if ours == printed else (ours - printed) / error if error else np.inf
        where = {"paper": cell.paper, "table": cell.table, "cell": cell.label, "test": name}
        figures = {"printed": printed, "ours": ours, "draws": len(values)}
        rows.append({**where, "kind": kind, **figures, "z": np.nan if kind == "theta" else z})
    return rows
