"""A table as LaTeX."""

import re
from collections.abc import Sequence

from ..support.text import printable
from .page import Marked, Table

_MATHS = {
    "±": r"\pm",
    "−": "-",
    "×": r"\times",
    "≥": r"\geq",
    "≤": r"\leq",
    "≈": r"\approx",
    "→": r"\to",
    "′": "'",
}
_MATHS |= {
    "√": r"\surd",
    "∞": r"\infty",
    "Δ": r"\Delta",
    "Σ": r"\Sigma",
    "α": r"\alpha",
    "β": r"\beta",
    "γ": r"\gamma",
}
_MATHS |= {
    "δ": r"\delta",
    "ε": r"\varepsilon",
    "κ": r"\kappa",
    "λ": r"\lambda",
    "µ": r"\mu",
    "μ": r"\mu",
    "π": r"\pi",
}
_MATHS |= {
    "σ": r"\sigma",
    "·": r"\cdot",
    "≠": r"\neq",
    "²": "^2",
    "½": r"\frac12",
    "ρ": r"\rho",
    "τ": r"\tau",
}
_ESCAPES = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {
        char: f"{{{char}}}" for char in "[]*"
    }  # after \\ or \toprule these would be read as its arguments
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "\n": " "}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "`": r"\textasciigrave{}"}
    | {char: f"${command}$" for char, command in _MATHS.items()}
)


def latex(table: Table) -> str:
    """A table for the booktabs and graphicx packages. It shrinks to the line's width if it is wider."""
    alignment = "l" * table.text_columns + "r" * (len(table.columns) - table.text_columns)
    note = (
        [rf"\par\smallskip{{\footnotesize\raggedright {_text(table.note)}\par}}"]
        if table.note
        else []
    )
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
    return (
        " & ".join(
            rf"\textbf{{{_text(cell)}}}" if isinstance(cell, Marked) else _text(cell)
            for cell in cells
        )
        + r" \\"
    )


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
