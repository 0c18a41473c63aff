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
    """Print a page's title, lead and headline tables, but not its warnings, to standard output."""
    _print(Console(highlight=False, force_jupyter=False), page, page.lead)


def text(page: Page) -> str:
    """What ``show`` prints, with the warnings on top, as plain text."""
    buffer = io.StringIO()
    width = shutil.get_terminal_size((100, 24)).columns
    console = Console(
        file=buffer, width=width, color_system=None, highlight=False, force_jupyter=False
    )
    warnings = [f"Warning: {warning}" for warning in page.warnings]
    _print(console, page, [*warnings, *page.lead, *page.notes])
    return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def _print(console: Console, page: Page, paragraphs: Sequence[str]) -> None:
    console.print(Text(printable(page.title), "bold"))
    for paragraph in paragraphs:
        console.print(Text(printable(paragraph)))
    for table in page.tables:
        if table.terminal:
            _show_table(console, _one_row_per_group(table) if table.groups else table)


def _one_row_per_group(table: Table) -> Table:
    """Put a table's column groups one below the other. Side by side they would not fit."""
    labels = table.text_columns
    rows = []
    for row in table.rows:
        for index, group in enumerate(table.groups):
            start = labels + index * table.span
            front = row[:labels] if index == 0 else [""] * labels
            rows.append([*front, group, *row[start : start + table.span]])
    columns = [*table.columns[:labels], "", *table.columns[labels : labels + table.span]]
    return replace(table, columns=columns, rows=rows, text_columns=labels + 1, groups=())


def _show_table(console: Console, table: Table) -> None:
    grid = _grid(table)
    console.print(Text(f"\n{printable(table.caption)}", "bold"))
    needed = Measurement.get(console, console.options.update(width=_ANY_WIDTH), grid)
    usual = console.width
    if needed.minimum > usual - 8:  # long lines are better than broken numbers
        console.width = needed.maximum
    console.print(grid)
    console.width = usual
    if table.note:
        console.print(Text(printable(table.note), "dim"))


def _grid(table: Table) -> rich.table.Table:
    grid = rich.table.Table(
        box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
    for index, heading in enumerate(map(printable, table.columns)):
        cells = [printable(row[index]) for row in table.rows]
        add = _add_labels if index < table.text_columns else _add_numbers
        add(grid, heading, cells)
    for row in table.rows:
        grid.add_row(
            *(Text(printable(cell), "bold" if isinstance(cell, Marked) else "") for cell in row)
        )
    return grid


def _add_labels(grid: rich.table.Table, heading: str, cells: list[str]) -> None:
    """Add a column whose heading and cells may wrap between words."""
    longest = max(map(len, " ".join([heading, *cells]).split()), default=1)
    grid.add_column(
        Text(heading),
        overflow="fold",
        min_width=min(longest, 24),
        max_width=_LONGEST_LABEL if longest > _LONGEST_LABEL else None,
    )


def _add_numbers(grid: rich.table.Table, heading: str, cells: list[str]) -> None:
    """Add a column whose heading may wrap, but whose numbers are never cut or broken."""
    longest = max(map(len, heading.split() + "\n".join(cells).splitlines()), default=1)
    grid.add_column(
        Text(heading), justify="right", overflow="fold", width=longest, min_width=min(longest, 24)
    )
