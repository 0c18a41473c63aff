"""``cdl paper``."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated

import typer

from ...cli import common

_TABLES = typer.Option(
    "--table", metavar="1-5", min=1, max=5, help="Run only this table. May be repeated."
)
_FIGURES = typer.Option(
    "--figure", metavar="1-5", min=1, max=5, help="Run only this figure. May be repeated."
)


def command(
    tables: Annotated[list[int] | None, _TABLES] = None,
    figures: Annotated[list[int] | None, _FIGURES] = None,
    markets: common.Markets = None,
    seed: common.Seed = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    out: common.Out = None,
    fresh: common.Fresh = False,
    no_report: common.NoReport = False,
    as_json: common.Json = False,
) -> None:
    """Reproduce the paper's tables and figures.

    The default is its 100 markets. Without --out or --json, the report goes to a temporary folder.
    """
    folder = out
    if out is None and not (as_json or no_report):
        folder = Path(tempfile.mkdtemp(prefix="cdl-paper-"))

    with common.running(out):
        from .api import paper

        chosen = common.given(
            markets=markets, seed=seed, tables=tables or None, figures=figures or None
        )
        results = paper(**chosen, **common.execution(folder, workers, scheduler, fresh, no_report))
    common.present(results, as_json, out)
    if folder is not None and out is None:
        print(f"Report: {folder / 'report.html'} (give --out DIR to keep it)", file=sys.stderr)
