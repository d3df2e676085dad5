import sys
import threading
from functools import partial

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from panelcd import from_residuals, parallel, simulation
from panelcd.correlation import walk
from tests.panels import fit, make


def analyse(data, rng):
    return from_residuals("y", "entity", "time", data=data).cd_test("weighted", rng=rng)


def everything(n_jobs):
    ragged, balanced = fit(make(600, 12, missing=0.1), "within"), fit(make(40, 20))
    options = {"rng": 0, "n_jobs": n_jobs}

    design = partial(simulation.error_panel, 5, 9)
    return np.concatenate(
        [
            tuple(ragged.cd_test(n_jobs=n_jobs)),
            ragged.cd_test("signflip", reps=300, **options).null_distribution,
            ragged.bootstrap_lm(9, **options).null_distribution,
            balanced.cd_test("signflip", **options).null_distribution,
            balanced.bootstrap_lm(199, **options).null_distribution,
            balanced.neighbor_test(order=1, reps=199, **options).null_distribution,
            balanced.cips_test(reps=999, **options).null_distribution,
            [balanced.slope_test(399, **options).pvalue],
            [ragged.dependence_test(299, **options).pvalue],
            simulation.simulate(design, analyse, 60, **options).iloc[:, 0],
        ]
    )


@pytest.fixture(scope="module")
def serial():
    return everything(1)


def assert_same(found, expected):
    # BLAS may round the last digits differently with another number of threads.
    np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize(
    ("backend", "n_jobs"),
    [
        ("threading", 3),
        pytest.param("loky", 2, marks=pytest.mark.scorecard),
        pytest.param("multiprocessing", 2, marks=pytest.mark.scorecard),
        ("sequential", 2),
    ],
)
def test_workers_do_not_change_the_result(serial, backend, n_jobs):
    with joblib.parallel_config(backend=backend):
        assert_same(everything(n_jobs), serial)


@pytest.mark.scorecard
def test_a_dask_cluster_gives_the_same_result(serial):
    from dask.distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            assert_same(everything(-1), serial)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0


def blas_threads(task):
    return max(library["num_threads"] for library in threadpool_info())


def test_blas_is_not_oversubscribed():
    before = blas_threads(None)
    assert list(parallel.Workers(2).map(blas_threads, range(4), "")) == [1] * 4
    assert blas_threads(None) == before


def test_large_walks_take_no_more_threads_than_blas_has():
    data = make(3200, 8, missing=0.3)
    assert_same(*(fit(data, "within").lm_test(n_jobs=n).statistic for n in (None, 1)))
    assert parallel.Workers(3).on_blas_threads().n_jobs == 3
    with threadpool_limits(1):
        assert parallel.Workers().on_blas_threads().n_jobs == 1


def test_only_long_work_shows_a_bar(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    res = fit(make())
    for seconds, progress, shown in ((99, None, False), (-1, None, True), (-1, False, False)):
        monkeypatch.setattr(parallel, "QUIET_SECONDS", seconds)
        res.bootstrap_lm(199, progress=progress)
        assert ("Bootstrap" in capsys.readouterr().err) == shown


@pytest.mark.parametrize("progress", [False, True])
def test_the_spacings_test_obeys_progress(progress, capsys):
    fit(make()).spacings_test(null="simulated", reps=19, progress=progress)
    assert bool(capsys.readouterr().err) == progress


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupt_leaves_the_result_usable(n_jobs, monkeypatch):
    data = make(600, 12, missing=0.1)
    res, calls, original = fit(data), [], walk.tile_correlations

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return original(*arguments)

    monkeypatch.setattr(walk, "tile_correlations", interrupted)
    with pytest.raises(KeyboardInterrupt):
        res.lm_test(n_jobs=n_jobs)
    assert res.lm_test() == fit(data).lm_test()


def test_a_surrounding_config_without_a_backend_leaves_the_calling_thread():
    with joblib.parallel_config(n_jobs=2):
        threads = set(parallel.Workers().map(lambda _: threading.get_ident(), range(4), ""))
    assert threading.get_ident() not in threads
