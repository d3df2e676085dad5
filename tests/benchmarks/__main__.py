"""Time panelcd beside its peers, in one run: python -m tests.benchmarks."""

import argparse
import os
import platform
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

import panelcd
from tests.benchmarks import work
from tests.benchmarks.analysis import (
    dependence,
    four_tests,
    interactive,
    intervals,
    report,
    structure,
    workflow,
)
from tests.benchmarks.covariances import covariances, refitting_peers
from tests.benchmarks.finance import every_call, finance
from tests.benchmarks.timing import MIN_SECONDS, peak_mb, relative, row, timed


def against_peers(label, data, plm_target, linearmodels_target=None):
    job = partial(work.cd, data)
    (ours, seconds), memory = timed(job), peak_mb(job)
    if (plm := work.plm("cd", data, MIN_SECONDS)) is None:
        print("Skipping plm: R or its package plm is not installed (Debian: r-cran-plm).")
    else:
        np.testing.assert_allclose(ours, plm[0], rtol=1e-8)
        yield row(
            label,
            seconds,
            memory,
            "times faster than plm",
            plm[1] / seconds,
            plm_target,
            other=plm[1:],
        )
    if linearmodels_target:
        # linearmodels has no per-unit fit, so here both sides fit the within model.
        job, peer = partial(work.cd, data, "within"), partial(work.linearmodels_cd, data)
        (ours, seconds), (theirs, their_seconds) = timed(job), timed(peer)
        np.testing.assert_allclose(ours, theirs, rtol=1e-8)
        measure, ratio = "times faster than linearmodels", their_seconds / seconds
        other = their_seconds, peak_mb(peer)
        yield row(
            f"{label}, within",
            seconds,
            peak_mb(job),
            measure,
            ratio,
            linearmodels_target,
            other=other,
        )


def peers():
    label = "fit + CD, N = 5,000, T = 50"
    yield from against_peers(f"{label}, balanced", work.make_panel(5000, 50), 300, 100)
    yield from against_peers(
        f"{label}, 10% missing", work.make_panel(5000, 50, missing=0.1), 40, 25
    )
    yield from against_peers(f"{label}, staggered", work.make_panel(5000, 50, staggered=True), 100)
    yield from against_peers("fit + CD, N = 50, T = 30", work.make_panel(50, 30), 10)


def bootstrap():
    data = work.make_panel(200, 50)

    def job(data=data):
        return work.fit(data).bootstrap_lm(999, rng=0)

    ours, seconds = timed(job)
    (observed, _), loop_seconds = timed(partial(work.refit_loop, data, 999))
    np.testing.assert_allclose(ours.statistic, observed, rtol=1e-8)
    label, other = (
        "bootstrap_lm, 999 draws, N = 200, T = 50",
        (loop_seconds, peak_mb(partial(work.refit_loop, data, 3))),
    )
    yield row(
        label,
        seconds,
        peak_mb(job),
        "times faster than a refit loop",
        loop_seconds / seconds,
        60,
        other=other,
    )
    full, ragged = (work.make_panel(500, 50, missing=share) for share in (0, 0.1))
    label = "bootstrap_lm, 999 draws, N = 500, T = 50, 10% missing"
    yield relative(label, partial(job, ragged), "times the balanced time", partial(job, full), 20)


def scale():
    small, large = (partial(work.three_tests, work.make_panel(n, 50)) for n in (10_000, 100_000))
    yield relative(
        "fit + CD + LM + serial CD, N = 100,000, T = 50",
        large,
        "times the time at N = 10,000",
        small,
        13,
    )
    job = partial(work.cd, work.make_panel(18_000, 17, missing=0.3), "within")
    label, memory = "within + CD, N = 18,000, T = 17, 30% missing", peak_mb(job)
    yield row(label, timed(job)[1], memory, "MB beyond the data", memory, 300, False)
    data = work.make_panel(1_000_000, 20)
    job = partial(work.cd, data)
    label, memory, frame = (
        "fit + CD, N = 1,000,000, T = 20",
        peak_mb(job),
        data.memory_usage().sum() / 1e6,
    )
    yield row(
        label,
        timed(job)[1],
        memory,
        "peak, frame included, over the frame",
        1 + memory / frame,
        6,
        False,
    )


def shapes():
    dense = work.make_panel(5000, 50)
    text = dense.assign(entity="firm " + dense["entity"].astype(str))
    shuffled = dense.sample(frac=1, random_state=0)
    for label, data in (("text labels", text), ("shuffled rows", shuffled)):
        job, baseline = partial(work.cd, data), partial(work.cd, dense)
        yield relative(
            f"fit + CD, N = 5,000, T = 50, {label}", job, "times the plain panel's time", baseline
        )
    long, wide = (partial(work.lm, work.make_panel(*size)) for size in ((20, 50_000), (50_000, 20)))
    yield relative(
        "fit + LM, N = 20, T = 50,000", long, "times the time at N = 50,000, T = 20", wide, 2
    )
    ragged = work.make_panel(5000, 50, missing=0.1)
    for label, options in (("in one run", {"window": 50}), ("scattered", {"missing": 0.99})):
        job = partial(work.cd, work.make_panel(5000, 5000, **options))
        label = f"fit + CD, N = 5,000, T = 5,000, 1% of periods {label}"
        yield relative(
            label, job, "times the time at T = 50, 10% missing", partial(work.cd, ragged)
        )

    def several():
        res = work.fit(ragged)
        return (
            res.cd_test(),
            [res.lm_test(m) for m in ("breusch_pagan", "scaled", "bfk")],
            res.mean_abs_corr,
        )

    label = "CD, three LM tests and mean_abs_corr, N = 5,000, 10% missing"
    yield relative(label, several, "times the time of CD alone", partial(work.cd, ragged))


# The rows that the manual shows, by the start of their work and of their measure.
HEADLINES = (
    ("fit + CD, N = 5,000, T = 50, balanced", "times faster"),
    ("fit + CD, N = 5,000, T = 50, 10% missing", "times faster"),
    ("fit + CD, N = 1,000,000", ""),
    ("bootstrap_lm, 999 draws, N = 200", ""),
    ("summary of the four tests, N = 200", ""),
    ("two-way + default errors, N = 20,000", "times the clustered"),
    ("two-way + clustered, N = 30,000", "times faster than fixest"),
    ("interactive effects, 3 factors, N = 50,000", "MB"),
    ("pooled CCE", ""),
    ("unit_root_table", "times"),
)


def is_headline(row):
    return any(
        row["work"].startswith(work) and row["measure"].startswith(measure)
        for work, measure in HEADLINES
    )


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next(
        (x.partition(": ")[2] for x in lines if x.startswith("model name")), platform.machine()
    )
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "pandas", "linearmodels"))
    hardware = f"{cpu}, {os.cpu_count()} cores, {platform.system()}"
    return f"{hardware}; Python {platform.python_version()}, {packages}."


def main():
    groups = {
        group.__name__: group
        for group in (
            peers,
            bootstrap,
            dependence,
            four_tests,
            structure,
            interactive,
            covariances,
            refitting_peers,
            intervals,
            report,
            workflow,
            scale,
            shapes,
            finance,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[*groups, "calls"], help="run one group; writes no files")
    parser.add_argument("--output", type=Path, default=Path(__file__).parents[2] / "docs/results")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", panelcd.PanelWarning)
    print(machine())
    rows = [
        row for name, group in groups.items() if arguments.only in (None, name) for row in group()
    ]
    calls = every_call() if arguments.only in (None, "calls") else None
    if arguments.only is None:
        arguments.output.mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(rows).assign(headline=list(map(is_headline, rows)))
        table.to_csv(arguments.output / "benchmark.csv", index=False)
        calls.to_csv(arguments.output / "benchmark_calls.csv", index=False)
        (arguments.output / "benchmark_machine.txt").write_text(machine() + "\n")


if __name__ == "__main__":
    main()
