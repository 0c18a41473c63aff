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
from .page import Marked, Page, Table


def write_page(
    page: Page,
    versions: Mapping[str, str],
    folder: Path,
    images: Mapping[str, Mapping[str, bytes]] | None = None,
) -> Path:
    """Write a page as one self-contained HTML file, with its figures and tables beside it.

    Args:
        images: Each figure's file in each format, by the figure's name, if they are already drawn.
    """
    if images is None:
        images = {figure.name: render(figure) for figure in page.figures}
    for name, formats in images.items():
        for kind, data in formats.items():
            with atomic(folder / "figures" / f"{name}.{kind}") as path:
                path.write_bytes(data)
    for table in page.tables:
        write_csv(_as_text_columns(table), folder / "tables" / f"{table.name}.csv")
        write_text(folder / "tables" / f"{table.name}.tex", latex(table))
    html = _filled("page.html", page=page, versions=versions, images=images)
    write_text(folder / "report.html", html)
    return folder / "report.html"


def fragment(page: Page) -> str:
    """The headline tables and the first figure, as HTML whose styles affect nothing else."""
    first = [(figure, render(figure, ("png",))["png"]) for figure in page.figures[:1]]
    return _filled("notebook.html", page=page, figures=first)


def _as_text_columns(table: Table) -> pa.Table:
    columns = [
        pa.array([printable(row[column]) for row in table.rows], pa.string())
        for column in range(len(table.columns))
    ]
    return pa.table(columns, names=[printable(heading) for heading in table.full_columns])


def _filled(template: str, **values: Any) -> str:
    templates = Environment(
        loader=PackageLoader("cdl_env.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=_shown,
    )
    templates.filters["base64"] = lambda data: base64.b64encode(data).decode()
    templates.tests["marked"] = lambda cell: isinstance(cell, Marked)
    return templates.get_template(template).render(values)


def _shown(value: Any) -> Any:
    """Text without its control characters. A template's own HTML stays as it is."""
    is_text = isinstance(value, str) and not hasattr(value, "__html__")
    return printable(value) if is_text else value
