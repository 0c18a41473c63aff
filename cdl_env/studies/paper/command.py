"""``cdl paper``."""

import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ...cli.common import Fresh, Json, Markets, Out, Scheduler, Seed, Workers, given, present

if TYPE_CHECKING:
    from ...report.results import Results

Tables = Annotated[
    list[int] | None, typer.Option("--table", metavar="1-5", min=1, max=5, help="Run only this table. May be repeated.")
]
Figures = Annotated[
    list[int] | None,
    typer.Option("--figure", metavar="1-5", min=1, max=5, help="Run only this figure. May be repeated."),
]


def command(
    tables: Tables = None,
    figures: Figures = None,
    markets: Markets = None,
    seed: Seed = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    fresh: Fresh = False,
    as_json: Json = False,
) -> None:
    """Reproduce the paper's tables and figures.

    The default is its 100 markets. Without --out or --json, the report goes to a temporary folder.
    """
    folder = out if out or as_json else Path(tempfile.mkdtemp(prefix="cdl-paper-"))

    def study() -> "Results":
        from .api import paper

        chosen = given(markets=markets, seed=seed, tables=tables or None, figures=figures or None)
        return paper(**chosen, out=folder, workers=workers, scheduler=scheduler, progress=True, fresh=fresh)

    present(study, as_json, out)
    if folder is not None and out is None:
        print(f"Report: {folder / 'report.html'} (give --out DIR to keep it)", file=sys.stderr)
