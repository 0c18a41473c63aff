"""A page in the terminal."""

import io
import shutil
from collections.abc import Sequence
from dataclasses import replace

import rich.table
from rich import box
from rich.console import Console
from rich.measure import Measurement
from rich.text import Text

from ..support.text import printable
from .page import Marked, Page, Table

_ANY_WIDTH = 10_000
_LONGEST_LABEL = 40  # a longer word, such as an agent with many options, is broken over lines


def show(page: Page) -> None:
    """Print a page's title, lead and headline tables to standard output. A command's warnings go to standard error."""
    _print(Console(highlight=False, force_jupyter=False), page, page.lead)


def text(page: Page) -> str:
    """What ``show`` prints, with the warnings on top, as plain text."""
    buffer, width = io.StringIO(), shutil.get_terminal_size((100, 24)).columns
    console = Console(
        file=buffer, width=width, color_system=None, highlight=False, force_jupyter=False
    )
    _print(
        console,
        page,
        [*(f"Warning: {warning}" for warning in page.warnings), *page.lead, *page.notes],
    )
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def _print(console: Console, page: Page, paragraphs: Sequence[str]) -> None:
    console.print(Text(printable(page.title), "bold"))
    for paragraph in paragraphs:
        console.print(Text(printable(paragraph)))
    for table in page.tables:
        if table.terminal:
            _show_table(console, _one_row_per_group(table) if table.groups else table)


def _one_row_per_group(table: Table) -> Table:
    """Put a table's column groups one below the other, because side by side they would not fit a terminal."""
    labels, span = table.text_columns, table.span
    rows = [
        [
            *(label if at == 0 else "" for label in row[:labels]),
            group,
            *row[labels + at * span :][:span],
        ]
        for row in table.rows
        for at, group in enumerate(table.groups)
    ]
    columns = [*table.columns[:labels], "", *table.columns[labels:][:span]]
    return replace(table, columns=columns, rows=rows, text_columns=labels + 1, groups=())


def _show_table(console: Console, table: Table) -> None:
    grid = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for index, heading in enumerate(table.columns):
        label = index < table.text_columns
        cells = [printable(row[index]) for row in table.rows]
        # Headings and labels may wrap, but a number is never cut or broken.
        pieces = printable(heading).split() + (
            " ".join(cells).split() if label else "\n".join(cells).splitlines()
        )
        longest = max(map(len, pieces), default=1)
        grid.add_column(
            Text(printable(heading)),
            justify="left" if label else "right",
            overflow="fold",
            width=None if label else longest,
            min_width=min(longest, 24),
            max_width=_LONGEST_LABEL if label and longest > _LONGEST_LABEL else None,
        )
    for row in table.rows:
        grid.add_row(
            *(Text(printable(cell), "bold" if isinstance(cell, Marked) else "") for cell in row)
        )
    needed = Measurement.get(console, console.options.update(width=_ANY_WIDTH), grid)
    console.print(Text(f"\n{printable(table.caption)}", "bold"))
    usual = console.width
    console.width = usual if needed.minimum <= usual - 8 else needed.maximum
    console.print(grid)
    console.width = usual
    if table.note:
        console.print(Text(printable(table.note), "dim"))
