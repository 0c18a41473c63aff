"""``cdl report``."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from . import common


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by --out.")],
    workers: common.Workers = None,
    as_json: common.Json = False,
) -> None:
    """Show stored results and write their report."""
    with common.running(folder):
        from ..harness.folder import locked
        from ..harness.workers import Workers, available_workers
        from ..plugins.snapshot import holding
        from ..report.results import write_report
        from ..studies.stored import load_results

        results = load_results(folder)
        drawing = Workers(workers, scheduler=None)
        with locked(folder), closing(drawing), holding(available_workers, drawing):
            write_report(results, folder)
    common.present(results, as_json, folder)
