"""Each covariance at 30,000 units by 20 periods, beside fixest and pyfixest."""

import shutil
import subprocess
import tempfile
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from panelcd import PanelRegression
from tests.benchmarks import work
from tests.benchmarks.timing import MIN_SECONDS, peak_mb, row, timed

CONLEY = {"coords": ("lat", "lon"), "cutoff": 100}
# Our options, and the covariance in fixest's words.
CASES = {
    "clustered": ({}, "~entity"),
    "twoway": ({}, "~entity + time"),
    "clustered by two columns": ({"groups": "industry + cohort"}, "~industry + cohort"),
    "driscoll_kraay": ({"bandwidth": 2}, "DK(2) ~ time"),
    "conley": (CONLEY, "conley(100, distance = 'spherical') ~ lat + lon"),
    "jackknife": ({}, None),
    "pcse": ({}, None),
    "chs": ({}, None),
    "dka": ({}, None),
    "spectral": ({}, None),
}
IN_PYFIXEST = {
    "clustered": {"vcov": {"CRV1": "entity"}},
    "twoway": {"vcov": {"CRV1": "entity + time"}},
    "clustered by two columns": {"vcov": {"CRV1": "industry + cohort"}},
    "driscoll_kraay": {
        "vcov": "DK",
        "vcov_kwargs": {"lag": 2, "time_id": "time", "panel_id": "entity"},
    },
}
SCRIPT = """
library(fixest); d <- read.csv(commandArgs(TRUE)[1])
for (v in commandArgs(TRUE)[-1]) {
  job <- function() se(feols(y ~ x1 + x2 | entity + time, d, vcov = eval(parse(text = v))))
  cat(job()[1], min(replicate(5, system.time(job())[3])), "\\n")
}
"""


def fixest(data):
    """Give each standard error and its time, or nothing without R's fixest."""
    wanted = {name: vcov for name, (_, vcov) in CASES.items() if vcov}
    if not shutil.which("Rscript"):
        return {}
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "panel.csv"), Path(folder, "fixest.R")
        data.to_csv(table, index=False)
        script.write_text(SCRIPT)
        run = subprocess.run(
            ["Rscript", script, table, *wanted.values()], capture_output=True, text=True
        )
    lines = [tuple(map(float, line.split())) for line in run.stdout.splitlines()]
    return dict(zip(wanted, lines, strict=True)) if run.returncode == 0 else {}


def ours(data, cov_type, options):
    model = PanelRegression.from_formula(work.FORMULA, data, "entity", "time")
    return model.fit("twoways", cov_type=cov_type.split()[0], **options).bse.iloc[0]


def pyfixest(data, options):
    import pyfixest

    return pyfixest.feols(f"{work.FORMULA} | entity + time", data, **options).se().iloc[0]


def covariances():
    data = work.make_panel(30_000, 20)
    # The units lie evenly over an area the size of the United States.
    places = np.random.default_rng(0).uniform([25, -124], [49, -67], (30_001, 2))[data["entity"]]
    data = data.assign(lat=places[:, 0], lon=places[:, 1], industry=data["entity"] % 300)
    data["cohort"] = (data["entity"] // 300 + data["time"]) % 100  # it changes within a unit
    if not (in_r := fixest(data)):
        print("Skipping fixest: R or its package fixest is not installed.")
    for name, (options, _) in CASES.items():
        job, label = partial(ours, data, name, options), f"two-way + {name}, N = 30,000, T = 20"
        (value, seconds), memory = timed(job), peak_mb(job)
        peers = {"fixest": in_r.get(name)}
        if name in IN_PYFIXEST and find_spec("pyfixest"):
            peers["pyfixest"] = timed(partial(pyfixest, data, IN_PYFIXEST[name]))
        for peer, (theirs, time) in ((k, v) for k, v in peers.items() if v):
            np.testing.assert_allclose(value, theirs, rtol=0.03)  # their factors differ
            measure = f"times faster than {peer}"
            yield row(label, seconds, memory, measure, time / seconds, 1, other=(time, None))
        if not any(peers.values()):
            yield row(label, seconds, memory, "MB beyond the data", memory, 400, False)


def refitting_peers():
    """Time the covariances whose peers are too slow for the large panel."""
    data = work.make_panel(500, 20)
    peers = {"pcse": ("plm", work.plm("pcse", data, MIN_SECONDS))}
    if find_spec("pyfixest"):
        peers["jackknife"] = (
            "pyfixest",
            timed(partial(pyfixest, data, {"vcov": {"CRV3": "entity"}})),
        )
    for name, (peer, found) in peers.items():
        if found is not None:
            job, label = partial(ours, data, name, {}), f"two-way + {name}, N = 500, T = 20"
            value, seconds = timed(job)
            np.testing.assert_allclose(value, found[0], rtol=0.01)  # their factors differ
            measure, ratio = f"times faster than {peer}", found[1] / seconds
            yield row(label, seconds, peak_mb(job), measure, ratio, 1, other=(found[1], None))
