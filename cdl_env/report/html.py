"""A page as HTML: a report in a folder, or a fragment for a notebook."""

import base64
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pyarrow as pa
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..harness.results import write_csv
from ..support.storage import atomic, write_text
from ..support.text import printable
from .canvas import render
from .latex import latex
from .page import Marked, Page


def write_page(page: Page, versions: Mapping[str, str], folder: Path) -> Path:
    """Write a page as one self-contained HTML file, with its figures and tables beside it, and return its path."""
    images = {figure.name: render(figure) for figure in page.figures}
    for name, formats in images.items():
        for kind, data in formats.items():
            with atomic(folder / "figures" / f"{name}.{kind}") as path:
                path.write_bytes(data)
    for table in page.tables:
        columns = [
            pa.array([printable(row[at]) for row in table.rows], pa.string())
            for at in range(len(table.columns))
        ]
        names = list(map(printable, table.full_columns))
        write_csv(pa.table(columns, names=names), folder / "tables" / f"{table.name}.csv")
        write_text(folder / "tables" / f"{table.name}.tex", latex(table))
    write_text(
        folder / "report.html", _filled("page.html", page=page, versions=versions, images=images)
    )
    return folder / "report.html"


def fragment(page: Page) -> str:
    """Write the headline tables and the first figure as HTML for a notebook, with styles that affect nothing else."""
    first = [(figure, render(figure, ("png",))["png"]) for figure in page.figures[:1]]
    return _filled("notebook.html", page=page, figures=first)


def _filled(template: str, **values: Any) -> str:
    templates = Environment(
        loader=PackageLoader("cdl_env.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: (
            printable(value) if isinstance(value, str) and not hasattr(value, "__html__") else value
        ),
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    templates.tests["marked"] = lambda cell: isinstance(cell, Marked)
    return templates.get_template(template).render(values)
