"""The same slopes under several covariances."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from panelcd._typing import Name, Path, Terms
from panelcd.arguments import check_flag
from panelcd.checks.concerns import Concern
from panelcd.data.tables import is_name
from panelcd.display import cells, plots
from panelcd.display.frames import NotedFrame
from panelcd.display.style import Labels, Style
from panelcd.display.summary import Displayed, PanelSummary, export
from panelcd.display.tables import Table, by_columns
from panelcd.display.wording import Worded, hint
from panelcd.errors import PanelDataError
from panelcd.inference.catalogue import COVARIANCES, find_covariance, given_options
from panelcd.inference.covariance import Covariance, CovarianceType, Unavailable
from panelcd.inference.estimates import Estimates
from panelcd.inference.intervals import figures, inference_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_USUAL = ("clustered", "jackknife", "twoway", "driscoll_kraay", "dka", "spectral")
_BY_GROUP = "_by_group"
_FIGURES = ["coef", "std_err", "df", "pvalue", "lower", "upper"]


def _finding(note: str) -> str:
    """Give what several covariances' notes can have in common."""
    return f"{note.heading}: {note.finding}" if isinstance(note, Concern) else note


def _footnotes(notes: Iterable[str]) -> dict[str, str]:
    """Write each finding once, with what it does to each covariance, and each advice once."""
    by_finding: dict[str, list[str]] = {}
    for note in notes:
        by_finding.setdefault(_finding(note), []).append(note)
    written, advised = {}, {""}
    for finding, alike in by_finding.items():
        written[finding] = alike[0]
        concerns = [one for one in alike if isinstance(one, Concern)]
        if concerns:
            effects = "; ".join(dict.fromkeys(one.effect for one in concerns if one.effect))
            fact = f"{finding}, so {effects}." if effects else f"{finding}."
            advice = dict.fromkeys(one.advice for one in concerns if one.advice not in advised)
            written[finding] = Worded.of(" ".join([fact, *advice]), fact)
            advised.update(advice)
    return written


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class IntervalComparison(Displayed):
    """
    The result of `PanelResiduals.compare_intervals`. It picks no winner.

    Attributes
    ----------
    alpha : float
        One minus the coverage.
    notes : tuple of str
        On the estimates, whatever their covariance.
    """

    _table: pd.DataFrame
    alpha: float
    notes: tuple[str, ...]
    # Each term's concern, as it reads for all the terms that have it. Format 4 lacks this.
    _shared: Mapping[str, str] | None = None

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> pd.DataFrame:
        """
        Export the comparison, indexed by ``term`` and ``cov_type``.

        Returns
        -------
        pandas.DataFrame
            ``coef``, ``std_err``, ``df``, ``pvalue``, ``lower`` and ``upper``; the covariance in
            words as ``errors``, and what it ``allows``; its ``concerns``; and the ``reason`` if it
            cannot be had. The fit's own errors are ``"reported"``.
        """
        return NotedFrame(self._table).assign(
            concerns=self._table["concerns"].map(" ".join), reason=self._table["reason"].map(str)
        )

    def _by_term(self) -> Iterator[tuple[Any, pd.DataFrame]]:
        codes, first = self._table.index.codes[0], 1 if self._repeated() else 0
        for code in pd.unique(codes):
            rows = self._table[codes == code]
            yield rows.index[0][0], rows.iloc[first:]

    def _repeated(self) -> str:
        """Name the row that has the fit's own figures for every term, if one does."""
        by_kind = dict(list(self._table.groupby(level="cov_type", sort=False)))
        own = by_kind.pop("reported")[["std_err", "df"]]
        for rows in by_kind.values():
            if np.allclose(rows[own.columns], own, rtol=1e-6, atol=0, equal_nan=True):
                return str(rows["errors"].iloc[0]) if own["std_err"].notna().any() else ""
        return ""

    def _notes_by_row(self, rows: pd.DataFrame) -> list[list[str]]:
        shared, both = self._shared or {}, zip(rows["concerns"], rows["reason"], strict=True)
        return [[shared.get(one, one) for one in (*notes, why) if one] for notes, why in both]

    def _marked_errors(self, rows: pd.DataFrame, marks: cells.Marks) -> list[str]:
        both = zip(rows["std_err"], self._notes_by_row(rows), strict=True)
        return [marks.on(cells.std_error(value), map(_finding, notes)) for value, notes in both]

    def _footnotes(self, marks: cells.Marks) -> list[str]:
        by_row = (notes for _, rows in self._by_term() for notes in self._notes_by_row(rows))
        written = _footnotes(note for notes in by_row for note in notes)
        return [marks.footnote(finding, written[finding]) for finding in marks.letters]

    def summary(self) -> Summary:
        """
        Summarise the comparison: one table a term, and each concern once as a footnote.

        The row of the fit's own errors is left out if another row repeats it.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        marks, tables = cells.Marks(), []
        for term, rows in self._by_term():
            columns = {
                "covariance": rows["errors"],
                "std err": self._marked_errors(rows, marks),
                **inference_columns(rows, self.alpha),
            }
            title = cells.phrase(str(term), ": estimate ", cells.number(rows["coef"].iloc[0]))
            tables.append(by_columns(columns, title))
        allowed = dict(zip(self._table["errors"], self._table["allows"], strict=True))
        key = [[hint(name), allows] for name, allows in allowed.items() if allows]
        tables += [Table(key, ["covariance", "allows for"], align="ll")] if key else []
        notes = self.notes
        repeated = self._repeated()
        if repeated:
            notes = (hint(f"The fit's own errors are those of the row {repeated!r}."), *notes)
        return PanelSummary([*tables, *self._footnotes(marks)], notes)

    def _wide(self) -> Summary:
        marks, lines = cells.Marks(), []
        for term, rows in self._by_term():
            coef = cells.number(rows["coef"].iloc[0])
            lines.append([str(term), coef, *self._marked_errors(rows, marks)])
        # The covariances' names would stretch the columns, so they stand below.
        numbers = [f"({number})" for number in range(1, len(rows) + 1)]
        key = "; ".join(map(" ".join, zip(numbers, rows["errors"], strict=True)))
        table = Table(lines, ["", "estimate", *numbers])
        return PanelSummary(
            [table, f"Standard errors: {key}.", *self._footnotes(marks)], self.notes
        )

    def to_latex(
        self,
        *,
        digits: int | None = None,
        labels: Labels | None = None,
        caption: str | None = None,
        label: str | None = None,
        notes: bool = True,
        booktabs: bool = False,
        wide: bool = False,
    ) -> str:
        """
        Export the comparison as LaTeX for a paper.

        Parameters
        ----------
        digits, labels, caption, label, notes, booktabs
            As in `TestResult.to_latex`.
        wide : bool
            True gives one table of standard errors, with a row for each term and a column for each
            covariance.

        Returns
        -------
        str
        """
        summary = self._wide() if check_flag("wide", wide) else self.summary()
        return export(summary, Style.of(digits, labels, notes, booktabs), caption, label)

    def to_docx(
        self,
        path: Path,
        *,
        digits: int | None = None,
        labels: Labels | None = None,
        caption: str | None = None,
        notes: bool = True,
        wide: bool = False,
    ) -> None:
        """
        Write the comparison as a Word file.

        Parameters
        ----------
        path, digits, labels, caption, notes
            As in `TestResult.to_docx`.
        wide : bool
            As in `to_latex`.
        """
        summary = self._wide() if check_flag("wide", wide) else self.summary()
        summary.write_docx(path, Style.of(digits, labels, notes), caption)

    def plot(self, ax: Axes | None = None, *, figsize: plots.Size = None) -> Figure:
        """
        Draw a forest plot. An interval with a concern has a hollow marker.

        One that is far wider than the rest is cut, and ends in arrows that give its bounds.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        figsize : tuple of float, optional
            The size of a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plots.forest(dict(self._by_term()), 1 - self.alpha, ax, figsize)


def _row(name: Name) -> tuple[CovarianceType, bool]:
    """Find a row's covariance, and whether its name asks for the groups."""
    kind = COVARIANCES.get(str(name).removesuffix(_BY_GROUP))
    if kind is not None and name != kind.name and "groups" in kind.options:
        return kind, True
    return find_covariance(name), False


def _rows_wanted(
    cov_types: Any,
    options: dict[str, Any],
    conventional: CovarianceType | None,
) -> dict[str, tuple[CovarianceType, dict[str, Any]]]:
    """Hand each option to the covariances that take it."""
    if cov_types is None:
        spatial = any(options[name] is not None for name in ("coords", "cutoff"))
        names = [] if conventional is None else [conventional.name]
        for name in [*_USUAL[:-1], *(["conley"] if spatial else []), _USUAL[-1]]:
            grouped = options["groups"] is not None and "groups" in find_covariance(name).options
            names += [name, *([name + _BY_GROUP] if grouped else [])]
    else:
        names = [cov_types] if is_name(cov_types) else list(cov_types)
    if not names:
        raise PanelDataError("cov_types is empty. Name a covariance, or leave it out.")
    rows = [_row(name) for name in names if name != "reported"]
    given, wanted = given_options(options, [kind for kind, _ in rows]), {}
    for kind, by_group in rows:
        taken = {name: given[name] for name in kind.options if name in given}
        if by_group and "groups" not in taken:
            raise PanelDataError(f"The row {kind.name + _BY_GROUP!r} needs groups=.")
        if not by_group and any(other for _, other in rows):
            taken.pop("groups", None)
        wanted[kind.name + _BY_GROUP * by_group] = (kind, taken)
    return wanted


def compare_intervals(
    found: Estimates,
    terms: Terms,
    cov_types: str | Sequence[str] | None,
    alpha: float,
    options: dict[str, Any],
) -> IntervalComparison:
    """Estimate each covariance for the named terms, or for all slopes."""
    wanted = _rows_wanted(cov_types, options, found.conventional)
    positions, notes = found.chosen(terms)
    if terms is None and found.slopes:
        positions = positions[positions != found.intercept]
    names, coef = [found.names[term] for term in positions], found.params[positions]
    contrasts, own = np.eye(len(found.names))[positions], found.reported(positions)

    everything, shared = dict(zip(positions.tolist(), names, strict=True)), dict[str, str]()

    def about(covariance: Covariance | None) -> list[tuple[str, ...]]:
        by_term: dict[int, list[str]] = {term: [] for term in everything}
        for doubt in filter(None, covariance.doubts if covariance else ()):
            for term, name in everything.items():
                note = doubt.about({term: name})
                if note:
                    by_term[term].append(note)
                    shared[note] = doubt.about(everything) or note
        return list(map(tuple, by_term.values()))

    parts: dict[str, dict[str, Any]] = {
        "reported": {
            **figures(coef, own.std_err, own.reference, alpha),
            "errors": f"reported: {own.text}",
            "concerns": about(own.covariance),
        }
    }
    for label, (kind, taken) in wanted.items():
        parts[label] = {
            "coef": coef,
            "errors": label.replace(_BY_GROUP, " by group"),
            "allows": kind.allows,
        }
        try:
            covariance = kind(found.influence, **taken).fit_for(positions)
        except Unavailable as error:
            parts[label]["reason"] = [error.args[0]] * len(names)
            continue
        std_err = np.sqrt(covariance.variances(contrasts))
        parts[label] |= figures(coef, std_err, covariance.reference(contrasts), alpha)
        parts[label] |= {"errors": covariance.text, "concerns": about(covariance)}
    blank = {"errors": "", "allows": "", "concerns": (), "reason": ""}
    rows = {
        (name, label): {
            **dict.fromkeys(_FIGURES, np.nan),
            **blank,
            **{key: value if isinstance(value, str) else value[j] for key, value in part.items()},
        }
        for j, name in enumerate(names)
        for label, part in parts.items()
    }
    index = pd.MultiIndex.from_tuples(list(rows), names=["term", "cov_type"])
    table = pd.DataFrame(list(rows.values()), index, dtype=object)
    on_estimates = (*found.on_dynamics(positions, own.std_err), *found.notes, *notes)
    return IntervalComparison(
        _table=table.astype(dict.fromkeys(_FIGURES, float)),
        alpha=alpha,
        notes=on_estimates,
        _shared=shared,
    )
