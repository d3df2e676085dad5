"""Write text for LaTeX."""

from __future__ import annotations

import re
import unicodedata

from panelcd.errors import warn

_SPECIAL = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
    **dict.fromkeys(map(chr, range(32)), " "),
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# In the order of Unicode. LaTeX writes the Greek letters that look like Latin ones as those.
_GREEK = (
    r"\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi "
    r"\rho \varsigma \sigma \tau \upsilon \phi \chi \psi \omega"
)
_CAPITALS = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi P S \Sigma T \Upsilon \Phi X \Psi "
    r"\Omega"
)
_SIGNS = {
    **dict(enumerate(_GREEK.split(), ord("\N{GREEK SMALL LETTER ALPHA}"))),
    **dict(enumerate(_CAPITALS.split(), ord("\N{GREEK CAPITAL LETTER ALPHA}"))),
    **{ord("\N{SUBSCRIPT ZERO}") + digit: f"_{digit}" for digit in range(10)},
    ord("\N{LESS-THAN OR EQUAL TO}"): r"\leq",
    ord("\N{GREATER-THAN OR EQUAL TO}"): r"\geq",
    ord("\N{NOT EQUAL TO}"): r"\neq",
    ord("\N{ALMOST EQUAL TO}"): r"\approx",
    ord("\N{MINUS SIGN}"): "-",
    ord("\N{INCREMENT}"): r"\Delta",
    ord("\N{INFINITY}"): r"\infty",
    ord("\N{RIGHTWARDS ARROW}"): r"\rightarrow",
}
_IN_MATHEMATICS = {code: rf"\ensuremath{{{latex}}}" for code, latex in _SIGNS.items()}
_IN_TEXT = str.maketrans(_SPECIAL) | _IN_MATHEMATICS
# Beyond the Latin letters, punctuation and currency signs.
_OTHER_SCRIPT = re.compile("[^\0-\u024f\u2010-\u2122]")
# An escaped symbol, or two dollar signs with no space just inside them and no digit behind.
_LATEX = re.compile(r"(\\[&%$#_]|\$(?!\s)(?:[^$&%#\\]|\\.)+(?<!\s)\$(?!\d))")


def escaped(text: str) -> str:
    """Write plain text."""
    latex = unicodedata.normalize("NFC", text).translate(_IN_TEXT)
    if _OTHER_SCRIPT.search(latex):
        warn(
            "The export has characters that pdflatex cannot set without a package, such as those "
            "of another script. Replace their words with labels=, or use XeLaTeX or LuaLaTeX."
        )
    return latex


def users_words(words: object) -> str:
    """Write a label or caption, which may hold mathematics and escaped symbols."""
    parts = _LATEX.split(str(words))
    return "".join(
        part.translate(_IN_MATHEMATICS) if place % 2 else escaped(part)
        for place, part in enumerate(parts)
    )
