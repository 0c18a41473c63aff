"""The options that every study takes, which say where it runs and what it writes."""

import os
from dataclasses import dataclass

Folder = str | os.PathLike[str]


@dataclass(frozen=True, kw_only=True)
class Execution:
    """Where a study runs and what it writes. None of this changes its numbers.

    ``study_function`` copies the fields and their descriptions into each study's function.

    Args:
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough
            to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
        report: Write the report, with its figures, into ``out``. If not, ``cdl report`` can write
            it later.
    """

    out: Folder | None = None
    workers: int | None = None
    scheduler: str | None = None
    progress: bool = False
    fresh: bool = False
    report: bool = True
