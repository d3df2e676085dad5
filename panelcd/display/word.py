"""Set tables and paragraphs for a paper, in a Word file. It needs python-docx."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH, WD_TAB_ALIGNMENT
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt

from panelcd.display import cells
from panelcd.display.style import Style
from panelcd.errors import PanelDataError

# In points: the text's width on an upright and on a turned page, and the sizes of the type.
_UPRIGHT, _TURNED = 468, 648
_LARGEST_TYPE, _SMALLEST_TYPE, _NOTES_TYPE = 10, 8, 9
# As shares of the type's size: a character's width, and the space on either side of a column.
_CHARACTER, _MARGIN = 0.52, 0.5
# Longer names and sentences wrap.
_WIDEST_TEXT = 34
_MOST_COLUMNS = 63  # Word's own limit
_CENTRE = WD_ALIGN_PARAGRAPH.CENTER
_DASH = "\N{EN DASH}"
_SIGNS = {
    "<=": "\N{LESS-THAN OR EQUAL TO}",
    "inf": "\N{INFINITY}",
    "chi2": "\N{GREEK SMALL LETTER CHI}\N{SUPERSCRIPT TWO}",
    "n/a": _DASH,
}
_NOT_IN_XML = re.compile("[\0-\x1f\ufffe\uffff]")


class _Run(NamedTuple):
    text: str
    is_raised: bool = False


def _runs(text: str, style: Style) -> Iterator[_Run]:
    if not style.shows(text):
        return
    if isinstance(text, cells.Phrase):
        for part in text.parts:
            yield from _runs(part, style)
    elif isinstance(text, cells.Raised):
        yield _Run(text.strip(" ()"), True)
    elif isinstance(text, cells.Number) and not math.isnan(text.value):
        relation, digits, power = style.figure(text)
        yield _Run(_SIGNS.get(relation, relation) + _SIGNS.get(digits, digits))
        if power is not None:
            yield from (_Run("\N{MULTIPLICATION SIGN}10"), _Run(str(power), True))
    elif isinstance(text, cells.Cell):
        signed = re.sub("|".join(_SIGNS), lambda found: _SIGNS[found[0]], text)
        yield _Run(_DASH if text == cells.dash() else signed)
    else:
        yield from (_Run(piece) for piece, _ in style.pieces(text))


def _write(paragraph: Any, runs: Sequence[_Run], size: float, is_bold: bool = False) -> None:
    paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(1)
    for text, is_raised in runs:
        font = paragraph.add_run(_NOT_IN_XML.sub(" ", text)).font
        font.size, font.superscript, font.bold = Pt(size), is_raised or None, is_bold or None


def _rule(row: Any, side: str, eighths: int) -> None:
    """Draw a line, so many eighths of a point thick, above or below a row."""
    for cell in row.cells:
        properties = cell._tc.get_or_add_tcPr()
        borders = properties.find(qn("w:tcBorders"))
        if borders is None:
            borders = OxmlElement("w:tcBorders")
            properties.append(borders)
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): str(eighths)}))


def _is_figure(entry: str) -> bool:
    """Tell a number with decimals, in any brackets and with any marks, from counts and words."""
    if isinstance(entry, cells.Phrase):
        return any(map(_is_figure, entry.parts))
    return isinstance(entry, cells.Number) and math.isfinite(entry.value)


class _Column(NamedTuple):
    """A column's width in characters, and where its decimal points stand."""

    width: float
    point: float
    has_figures: bool

    @classmethod
    def of(cls, entries: Sequence[str], written: Sequence[Sequence[_Run]]) -> _Column:
        texts = ["".join(run.text for run in runs) for runs in written]
        figures = [text for text, entry in zip(texts, entries, strict=True) if _is_figure(entry)]
        wholes = [re.split(r"(?<=\d)(?![\d,])", text, maxsplit=1)[0] for text in figures]
        before = max(map(len, wholes), default=0)
        after = max((len(a) - len(b) for a, b in zip(figures, wholes, strict=True)), default=0)
        width = max(before + after, min(max(map(len, texts)), _WIDEST_TEXT))
        return cls(width, (width + before - after) / 2, bool(figures))


class Document:
    """A Word file, to which tables and paragraphs are added in turn."""

    def __init__(self, style: Style, caption: str | None) -> None:
        self._style, self._file = style, docx.Document()
        self._file.core_properties.author = self._file.core_properties.comments = ""
        self._file.styles["Normal"].font.name = "Times New Roman"
        self._file.styles["Normal"].font.size = Pt(_SMALLEST_TYPE)  # the height of an empty cell
        self._file.styles["Normal"].paragraph_format.line_spacing = 1
        self._page, self._room = self._file.sections[0], _UPRIGHT
        self._page.left_margin = self._page.right_margin = Inches(1)
        if caption is not None:
            self._heading([_Run(str(caption))], _LARGEST_TYPE + 1)

    def _heading(self, runs: Sequence[_Run], size: float) -> None:
        paragraph = self._file.add_paragraph()
        _write(paragraph, runs, size, is_bold=True)
        paragraph.alignment = _CENTRE
        paragraph.paragraph_format.keep_with_next = True
        paragraph.paragraph_format.space_before = paragraph.paragraph_format.space_after = Pt(4)

    def add_paragraph(self, text: str) -> None:
        """Add a paragraph, unless it has no place in a paper."""
        runs = list(_runs(text, self._style))
        if any(run.text for run in runs):
            _write(self._file.add_paragraph(), runs, _NOTES_TYPE)

    def _type_size(self, ems: float) -> float:
        """Choose the largest type in which a table fits, and turn the page if none does."""
        page = self._page
        if ems * _SMALLEST_TYPE > self._room == _UPRIGHT:
            page.orientation, self._room = WD_ORIENT.LANDSCAPE, _TURNED
            page.page_width, page.page_height = page.page_height, page.page_width
        return max(min(math.floor(2 * self._room / ems) / 2, _LARGEST_TYPE), _SMALLEST_TYPE - 2)

    def add_table(
        self, title: str, header: Sequence[str], rows: Sequence[Sequence[str]], align: str
    ) -> None:
        """Add a table with a paper's rules, whose figures line up on their decimal points."""
        if not rows:
            return
        if len(align) > _MOST_COLUMNS:
            raise PanelDataError(
                f"A Word table has at most {_MOST_COLUMNS} columns, and this one has {len(align)}. "
                "Export a selection of them."
            )
        style, lines = self._style.for_table(title, rows), [header, *rows] if header else rows
        written = [[list(_runs(entry, style)) for entry in line] for line in lines]
        columns = list(map(_Column.of, zip(*lines, strict=True), zip(*written, strict=True)))
        ems = [column.width * _CHARACTER + 2 * _MARGIN + 0.4 for column in columns]
        size = self._type_size(sum(ems))
        # Without a paragraph between them, Word would join two tables.
        self._heading(list(_runs(title, style)), size)
        table = self._file.add_table(len(lines), len(columns))
        table.alignment, table.autofit = WD_TABLE_ALIGNMENT.CENTER, False
        for column, width in zip(table.columns, ems, strict=True):
            column.width = Pt(width * size)
        for row, line, runs_by_cell in zip(table.rows, lines, written, strict=True):
            for place, cell in enumerate(row.cells):
                cell.width, paragraph = Pt(ems[place] * size), cell.paragraphs[0]
                _write(paragraph, runs_by_cell[place], size)
                if align[place] == "r" and _is_figure(line[place]):
                    point = Pt((columns[place].point * _CHARACTER + 0.2) * size)
                    paragraph.paragraph_format.tab_stops.add_tab_stop(
                        point, WD_TAB_ALIGNMENT.DECIMAL
                    )
                elif align[place] == "r":
                    is_centred = columns[place].has_figures
                    paragraph.alignment = _CENTRE if is_centred else WD_ALIGN_PARAGRAPH.RIGHT
            if line is lines[0]:
                _rule(row, "top", 8)
            elif cells.starts_part(line) and line is not rows[0]:
                _rule(row, "top", 4)
        if header:
            _rule(table.rows[0], "bottom", 4)
            # It repeats on each page.
            table.rows[0]._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))
        _rule(table.rows[-1], "bottom", 8)

    def save(self, target: Any) -> None:
        """Write the file."""
        self._file.save(target)
