"""A page as files: self-contained HTML, with its figures and tables beside it."""

import base64
import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path

import pyarrow as pa
from jinja2 import Environment, PackageLoader, StrictUndefined

from ..harness.results import write_csv
from ..support.storage import atomic, write_text
from ..support.text import printable
from .latex import latex
from .page import Figure, Page, Table
from .plots import render


def write_page(page: Page, versions: Mapping[str, str], folder: Path) -> Path:
    """Write all of a page's files, and return the path of the HTML."""
    embedded = {}
    for figure in page.figures:
        images = render(figure)
        for kind, data in images.items():
            with atomic(folder / "figures" / f"{figure.name}.{kind}") as path:
                path.write_bytes(data)
        embedded[figure.name] = base64.b64encode(images["svg"]).decode()
    for table in page.tables:
        columns = [
            pa.array([printable(row[index]) for row in table.rows], pa.string()) for index in range(len(table.columns))
        ]
        write_csv(
            pa.table(columns, names=list(map(printable, table.full_columns))), folder / "tables" / f"{table.name}.csv"
        )
        write_text(folder / "tables" / f"{table.name}.tex", latex(table))
    templates = Environment(
        loader=PackageLoader("cdl_env.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if isinstance(value, str) and not value.isprintable() else value,
    )
    html = templates.get_template("page.html").render(page=page, versions=versions, svg=embedded, runs=_runs)
    write_text(folder / "report.html", html)
    return folder / "report.html"


def _runs(blocks: Sequence[str | Table | Figure]) -> list[tuple[str, list[str | Table | Figure]]]:
    """Neighbouring blocks of one kind, so that figures can share a row."""
    return [(kind.__name__, list(run)) for kind, run in itertools.groupby(blocks, type)]
