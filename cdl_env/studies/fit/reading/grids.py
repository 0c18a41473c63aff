"""Finding the row of headers in a grid of cells, and naming the columns after it."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from ..options import Options
from .cells import tidy
from .headers import ROLE_WORDS, count_headers

#: The header is among this many first rows.
TOP_ROWS = 60


class HeaderRow(NamedTuple):
    """The index of the row that looks most like a header, and how many usual names it has."""

    at: int
    usual_names: int


def find_header(rows: Sequence[Sequence[Any]], options: Options) -> HeaderRow:
    """Find the header. Data have numbers, and a title has few cells, whatever words they hold."""
    given = [name for role in ROLE_WORDS for name in options.columns(role)]
    texts = [[text for cell in row if (text := tidy(cell))] for row in rows]
    with_letters = [sum(any(map(str.isalpha, cell)) for cell in row) for row in texts]
    usual = [count_headers(row, given) if len(row) > 2 else 0 for row in texts]
    at = max(range(len(rows)), key=lambda row: usual[row] + with_letters[row])
    return HeaderRow(at, usual[at])


def with_headers(headers: Sequence[Any], cells: pd.DataFrame, **attrs: str) -> pd.DataFrame:
    """Name the columns, and number any name that is repeated."""
    names = []
    uses: Counter[str] = Counter()
    for place, header in enumerate(headers, 1):
        name = tidy(header) or f"column {place}"
        uses[name] += 1
        names.append(name if uses[name] == 1 else f"{name} ({uses[name]})")
    cells.attrs = attrs
    return cells.set_axis(names, axis=1)
