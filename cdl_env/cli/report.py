"""``cdl report``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from .common import Json, present

if TYPE_CHECKING:
    from ..report.results import Results


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder written by --out.")],
    as_json: Json = False,
) -> None:
    """Show stored results and write their report again."""

    def study() -> "Results":
        from ..harness.lock import locked
        from ..report.results import write_report
        from ..studies.stored import load_results

        results = load_results(folder)
        with locked(folder):
            write_report(results, folder)
        return results

    present(study, as_json, folder)
