"""Every covariance. Each is described beside its formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from panelcd._typing import Coords, Groups
from panelcd.arguments import check_choice, check_flag
from panelcd.data.panel import Panel
from panelcd.errors import PanelDataError
from panelcd.inference import classical, clustered, conley, hac, spectral
from panelcd.inference.covariance import CovarianceType

COVARIANCES: dict[str, CovarianceType] = {
    one.name: one
    for one in (
        classical.classical,
        clustered.mean_group,
        clustered.clustered,
        clustered.jackknife,
        clustered.twoway,
        classical.pcse,
        hac.driscoll_kraay,
        hac.chs,
        hac.dka,
        conley.conley,
        hac.fama_macbeth,
        spectral.spectral,
    )
}


def find_covariance(name: Any) -> CovarianceType:
    """Look a covariance up, or say what it is called here."""
    synonyms = {other: one.name for one in COVARIANCES.values() for other in one.synonyms}
    elsewhere = {other: repr(one.name) for one in COVARIANCES.values() for other in one.elsewhere}
    name = synonyms.get(str(name), name)
    check_choice("cov_type", name, COVARIANCES, elsewhere)
    return COVARIANCES[name]


def default_covariance(panel: Panel) -> CovarianceType:
    """Choose spectral errors, or else the published ones that allow for most on such a panel."""
    if panel.step.unordered:
        return clustered.twoway
    if panel.layout.repeated or spectral.is_too_empty(panel.layout):
        return hac.dka
    return spectral.spectral


def named_options(
    bandwidth: Any,
    groups: Groups | None,
    small_sample: Any,
    fixed_b: Any,
    coords: Coords | None,
    cutoff: Any,
    kernel: Any,
) -> dict[str, Any]:
    """Collect the options that ``fit``, ``intervals`` and ``compare_intervals`` share."""
    return {
        "bandwidth": bandwidth,
        "groups": groups,
        "small_sample": small_sample,
        "fixed_b": fixed_b,
        "coords": coords,
        "cutoff": cutoff,
        "kernel": kernel,
    }


def given_options(options: Mapping[str, Any], kinds: Sequence[CovarianceType]) -> dict[str, Any]:
    """Keep the options that were given, and refuse any that none of these covariances takes."""
    given = {name: value for name, value in options.items() if value is not None}
    for name, value in given.items():
        if not any(name in kind.options for kind in kinds):
            takers = (repr(one.name) for one in COVARIANCES.values() if name in one.options)
            raise PanelDataError(f"{name} applies only to cov_type={' or '.join(takers)}.")
        if name in ("small_sample", "fixed_b"):
            given[name] = check_flag(name, value)
    return given
