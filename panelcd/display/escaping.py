"""Write any text so that pdflatex sets it, with no package."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

from panelcd.errors import warn

_ASCII = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    **{symbol: f"{{{symbol}}}" for symbol in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# In the order of Unicode. LaTeX writes the Greek letters that look like Latin ones as those.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma"
)
_GREEK += " sigma tau upsilon phi chi psi omega"
_CAPITALS = "A B Gamma Delta E Z H Theta I K Lambda M N Xi O Pi P S Sigma T Upsilon Phi X Psi Omega"
_MATHEMATICS = {
    **dict(enumerate(_GREEK.split(), 0x3B1)),
    **dict(enumerate(_CAPITALS.split(), 0x391)),
    **{0x2264: "leq", 0x2265: "geq", 0x2A7D: "leq", 0x2A7E: "geq", 0x2260: "neq", 0x2212: "-"},
    **{0x2248: "approx", 0x223C: "sim", 0x2261: "equiv", 0x221D: "propto", 0x221E: "infty"},
    **{0x2206: "Delta", 0x2211: "sum", 0x220F: "prod", 0x2202: "partial", 0x221A: "surd"},
    **{0x2190: "leftarrow", 0x2191: "uparrow", 0x2192: "rightarrow", 0x2193: "downarrow"},
    **{0x2194: "leftrightarrow", 0x21D2: "Rightarrow", 0x2208: "in", 0x2213: "mp", 0x2032: "'"},
    **{0x22C5: "cdot", 0x2219: "cdot", 0x2217: "ast", 0x226A: "ll", 0x226B: "gg", 0x2113: "ell"},
}
# Beyond ASCII: what LaTeX's default fonts have, and what only its T1 fonts have.
_IN_T1 = re.compile(
    "[\xab\xbb\xd0\xde\xf0\xfe\u0104\u0105\u0110\u0111\u0118\u0119"
    "\u012e\u012f\u014a\u014b\u0172\u0173\u201a\u201e\u2039\u203a]"
)
_KNOWN = re.compile(
    "[\xa0-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014c-\u0165\u0168-\u017e\u0218-\u021b"
    "\u2010-\u2016\u2018\u2019\u201c\u201d\u2020-\u2022\u2026\u2030"
    "\u20a4\u20a6\u20a9\u20ab\u20ac\u20b1\u2122]"
)
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030c\u0323", "`'^~=u.\"vd", strict=True)
)
# An escaped symbol, or dollar signs with no space inside them and no digit behind.
_MAYBE_LATEX = re.compile(r"\\[&%$#_]|\$(?![\s)/])[^$]*[^\s$(\\]\$(?!\d)")
_NO_MATHEMATICS = re.compile(r"(?<!\\)[&%#]|[_^]\s*[_^}$]|([_^])\w\1")


def _symbol(character: str) -> str | None:
    """Write one character beyond ASCII, if LaTeX has it."""
    if name := _MATHEMATICS.get(ord(character)):
        return "\\ensuremath{" + "\\" * (len(name) > 1) + name + "}"
    if _IN_T1.match(character):
        return rf"{{\fontencoding{{T1}}\selectfont {character}}}"
    if _KNOWN.match(character):
        return character
    if unicodedata.category(character)[0] in "CZ":
        return " " * character.isspace()
    plain = unicodedata.normalize("NFKD", character)
    base, marks = plain[0], plain[1:]
    if plain == character or any(unicodedata.combining(m) and m not in _ACCENTS for m in marks):
        return None
    if marks and marks[-1] in _ACCENTS:
        return (
            rf"\{_ACCENTS[marks[-1]]}{{{escaped(plain[:-1])}}}" if base.isascii() else escaped(base)
        )
    shift = re.match("<(sub|super)>", unicodedata.decomposition(character))
    return rf"\text{shift[1]}script{{{escaped(plain)}}}" if shift else escaped(plain)


def _written(character: str) -> str:
    if character.isascii():
        return character if character.isprintable() else " "
    if (latex := _symbol(character)) is None:
        warn(
            "The export has characters that pdflatex cannot set without a package, such as those "
            "of another script. Replace their words with labels=, or use XeLaTeX or LuaLaTeX."
        )
    return character if latex is None else latex


def escaped(text: str) -> str:
    """Write plain text."""
    return "".join(_ASCII.get(one) or _written(one) for one in unicodedata.normalize("NFC", text))


def _in_mathematics(character: str) -> str:
    is_native = character.isascii() or ord(character) in _MATHEMATICS
    return _written(character) if is_native else rf"\mbox{{{_written(character)}}}"


def _is_latex(found: re.Match[str]) -> bool:
    """Tell mathematics from the text between two currency signs, as in "US$m and A$m"."""
    part, depth = found[0], 0
    for brace in re.findall(r"(?<!\\)[{}]", part):
        depth = depth + (1 if brace == "{" else -1) if depth >= 0 else depth
    after_code = found.string[: found.start()][-1:].isupper()
    is_prose = not re.search(r"[\\_^]", part) and (after_code or re.search(r"[a-z]{2}\W* ", part))
    return part[0] == "\\" or not (depth or is_prose or _NO_MATHEMATICS.search(part))


def users_words(words: Any) -> str:
    """Write a label or caption, which may hold mathematics and escaped symbols."""
    text, start, position, parts = unicodedata.normalize("NFC", str(words)), 0, 0, []
    while found := _MAYBE_LATEX.search(text, position):
        position = found.start() + 1
        if _is_latex(found):
            parts += [escaped(text[start : found.start()]), *map(_in_mathematics, found[0])]
            start = position = found.end()
    return "".join([*parts, escaped(text[start:])])
