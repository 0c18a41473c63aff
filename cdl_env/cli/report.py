"""``cdl report``."""

from pathlib import Path
from typing import Annotated

import typer

from . import common


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by --out.")],
    as_json: common.Json = False,
) -> None:
    """Show stored results and write their report again."""
    with common.running(folder):
        from ..harness.folder import locked
        from ..report.results import write_report
        from ..studies.stored import load_results

        results = load_results(folder)
        with locked(folder):
            write_report(results, folder)
    common.present(results, as_json, folder)
