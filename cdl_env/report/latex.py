"""A table as LaTeX."""

import re
from collections.abc import Sequence

from ..support.text import printable
from .page import Marked, Table

_GREEK = {
    "Δ": "Delta",
    "Σ": "Sigma",
    "α": "alpha",
    "β": "beta",
    "γ": "gamma",
    "δ": "delta",
    "ε": "varepsilon",
    "κ": "kappa",
    "λ": "lambda",
    "µ": "mu",  # the micro sign
    "μ": "mu",
    "π": "pi",
    "ρ": "rho",
    "σ": "sigma",
    "τ": "tau",
}
_MATHS = {
    "±": r"\pm",
    "−": "-",
    "×": r"\times",
    "·": r"\cdot",
    "≥": r"\geq",
    "≤": r"\leq",
    "≠": r"\neq",
    "≈": r"\approx",
    "→": r"\to",
    "′": "'",
    "√": r"\surd",
    "∞": r"\infty",
    "²": "^2",
    "½": r"\frac12",
}
_TEXT = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "\n": " ",
}
_ESCAPES = str.maketrans(
    _TEXT
    | {char: f"\\{char}" for char in "&%$#_{}"}
    | {char: f"{{{char}}}" for char in "[]*"}  # or \\ and \toprule would read them as arguments
    | {char: f"${command}$" for char, command in _MATHS.items()}
    | {char: f"$\\{name}$" for char, name in _GREEK.items()}
)


def latex(table: Table) -> str:
    """A table for the booktabs and graphicx packages. It shrinks to fit the line's width."""
    alignment = "l" * table.text_columns + "r" * (len(table.columns) - table.text_columns)
    note = []
    if table.note:
        note.append(rf"\par\smallskip{{\footnotesize\raggedright {_text(table.note)}\par}}")
    lines = [
        r"% Needs \usepackage{booktabs,graphicx}",
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{_text(table.caption)}}}",
        rf"\label{{tab:{table.name}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        *_group_lines(table),
        _line(table.columns),
        r"\midrule",
        *map(_line, table.rows),
        r"\bottomrule",
        r"\end{tabular}}",
        *note,
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _line(cells: Sequence[str]) -> str:
    return " & ".join(map(_cell, cells)) + r" \\"


def _cell(cell: str) -> str:
    return rf"\textbf{{{_text(cell)}}}" if isinstance(cell, Marked) else _text(cell)


def _group_lines(table: Table) -> list[str]:
    if not table.groups:
        return []
    headings = [rf"\multicolumn{{{table.span}}}{{c}}{{{_text(group)}}}" for group in table.groups]
    starts = range(table.text_columns + 1, len(table.columns) + 1, table.span)
    rules = " ".join(rf"\cmidrule(lr){{{start}-{start + table.span - 1}}}" for start in starts)
    return [" & ".join([""] * table.text_columns + headings) + r" \\", rules]


def _text(text: str) -> str:
    signed = re.sub(r"(?<![^\s(])-(?=\d)", "−", printable(text))
    return re.sub("-(?=-)", "-{}", signed.translate(_ESCAPES))
