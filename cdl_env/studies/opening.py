"""Starting a study."""

from ..harness.study import Study
from ..report.results import write_report
from .stored import Folder, typed


def open_study(out: Folder | None, workers: int | None, scheduler: str | None, progress: bool, fresh: bool) -> Study:
    """A study that also writes its report, if it has a folder."""
    return Study(out, workers, scheduler, progress, fresh, lambda stored, folder: write_report(typed(stored), folder))
