"""Starting a study."""

from contextlib import suppress
from pathlib import Path

from ..harness.results import Stored
from ..harness.study import Study
from ..report.results import build_page, write_report
from .stored import Folder as Folder
from .stored import load_results, typed

_FORMATS = {"figures": ("svg", "png", "pdf"), "tables": ("csv", "tex")}


def open_study(
    out: Folder | None, workers: int | None, scheduler: str | None, progress: bool, fresh: bool
) -> Study:
    """A study that also writes its report, if it has a folder."""
    return Study(out, workers, scheduler, progress, fresh, _publish, _published)


def _publish(stored: Stored, folder: Path) -> None:
    write_report(typed(stored), folder)


def _published(folder: Path) -> list[Path]:
    """The files of the report that a folder holds, as opposed to any that a user has put beside them."""
    files = [folder / "report.html"]
    with suppress(Exception):  # unfinished or damaged results have no page
        page = build_page(load_results(folder))
        for kind, formats in _FORMATS.items():
            files += [
                folder / kind / f"{each.name}.{end}"
                for each in getattr(page, kind)
                for end in formats
            ]
    return files
