"""A page as files: self-contained HTML, with its figures and tables beside it."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from ..harness.results import write_csv
from ..support.storage import atomic, write_text
from ..support.text import printable
from .canvas import render
from .html import document
from .latex import latex
from .page import Page


def write_page(page: Page, versions: Mapping[str, str], folder: Path) -> Path:
    """Write all of a page's files, and return the path of the HTML."""
    embedded = {}
    for figure in page.figures:
        images = render(figure)
        for kind, data in images.items():
            with atomic(folder / "figures" / f"{figure.name}.{kind}") as path:
                path.write_bytes(data)
        embedded[figure.name] = images["svg"]
    for table in page.tables:
        columns = [
            pa.array([printable(row[index]) for row in table.rows], pa.string()) for index in range(len(table.columns))
        ]
        write_csv(
            pa.table(columns, names=list(map(printable, table.full_columns))), folder / "tables" / f"{table.name}.csv"
        )
        write_text(folder / "tables" / f"{table.name}.tex", latex(table))
    write_text(folder / "report.html", document(page, versions, embedded))
    return folder / "report.html"
