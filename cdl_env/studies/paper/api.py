"""The function ``paper``."""

from collections.abc import Iterable

from ...errors import InputError, checked
from ...scenario.values import whole_number
from ..opening import Execution, open_study, study_function
from .study import PaperResult, paper_study

Selection = int | Iterable[int] | None
_ALL = [1, 2, 3, 4, 5]


@study_function()
def paper(
    *,
    markets: int = 100,
    seed: int = 0,
    tables: Selection = None,
    figures: Selection = None,
    execution: Execution,
) -> PaperResult:
    """Reproduce Yang, Lee and Chen, "Competitive Demand Learning", beside its published values.

    Args:
        markets: Markets in each experiment. The paper has 100.
        seed: The seed of the markets and shocks.
        tables, figures: The numbers, from 1 to 5, of those to run. With neither, all are run.

    Example:
        >>> import cdl_env
        >>> cell = cdl_env.paper(tables=2, workers=1).cells[0]
        >>> cell["metric"], cell["firms"], cell["periods"]
        ('revenue_loss', 2, 2000)
    """
    if tables is None and figures is None:
        tables = figures = _ALL
    tables = checked("tables", _chosen, tables)
    figures = checked("figures", _chosen, figures)
    if not tables and not figures:
        raise InputError(
            "tables, figures: nothing is chosen. Name one from 1 to 5, or leave both out to run all"
        )
    with open_study(execution) as study:
        return paper_study(study, tables, figures, markets=markets, seed=seed)


def _chosen(numbers: Selection) -> list[int]:
    if numbers is None:
        return []
    if isinstance(numbers, str) or not isinstance(numbers, Iterable):
        numbers = [numbers]
    return sorted({whole_number(number, 1, len(_ALL)) for number in numbers})
