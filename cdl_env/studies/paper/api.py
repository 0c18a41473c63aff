"""``cdl paper`` from Python."""

from ..opening import open_study
from ..stored import Folder
from .study import PaperResult, Selection, paper_study


def paper(
    *,
    markets: int = 100,
    seed: int = 0,
    tables: Selection = None,
    figures: Selection = None,
    out: Folder | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
    fresh: bool = False,
) -> PaperResult:
    """Reproduce Yang, Lee and Chen, "Competitive Demand Learning", and compare with its published values.

    Args:
        markets: Markets in each experiment. The paper has 100.
        seed: The seed of the markets and shocks.
        tables, figures: The numbers, from 1 to 5, of those to run. With neither, all are run.
        out: A folder for the results and the report. The same call resumes an interrupted run.
        workers: How many local processes. The default is every core, once the work is big enough to gain.
        scheduler: A Dask scheduler's address, to run there.
        progress: Show progress on standard error.
        fresh: Replace what ``out`` holds, and reuse none of it.
    """
    with open_study(out, workers, scheduler, progress, fresh) as study:
        return paper_study(study, markets, seed, tables, figures)
