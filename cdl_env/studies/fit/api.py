"""``cdl fit`` from Python."""

import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...scenario import load_scenario
from ...support.storage import write_text
from ..opening import Execution, open_study, study_function
from .options import Options
from .study import FitResult

_Names = str | Sequence[str] | None


@study_function(("out", "fresh", "report"))
def fit(
    log: Any,
    *,
    demand: str | None = None,
    margin: float | str | None = None,
    control: _Names = None,
    feature: _Names = None,
    owner: str | None = None,
    hold: _Names = None,
    only: _Names = None,
    period: _Names = None,
    product: str | None = None,
    store: str | None = None,
    price: _Names = None,
    quantity: _Names = None,
    revenue: _Names = None,
    cost: _Names = None,
    per: str | None = None,
    logged: _Names = None,
    where: _Names = None,
    effects: _Names = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
    draws: int | None = None,
    seed: int = 0,
    execution: Execution,
) -> FitResult:
    """Fit a market to a sales log. The result's ``scenario`` runs in every other study.

    With ``out``, that scenario is also written as ``scenario.toml``.

    Args:
        log: A CSV, Excel or Parquet file or a data frame, long or wide. ``"example"`` is a small
            synthetic log.
        demand: ``loglog``, ``exponential``, ``logit``, ``semilog`` or ``linear``. The default is
            the family that best predicts held-out later periods, among those whose fit converges.
        margin: (price − cost) / price at the mean price, for products with no recorded cost.
        control: Columns of what else moves a product's sales, such as its promotions. Numbers
            enter as a straight line. Text has a level for each value, as have numbered columns
            named ``month``, ``quarter`` or ``weekday``. In a wide log, give one column for all
            products, or the word that theirs share.
        feature: Columns that are fitted as controls are, and that the scenario also holds, so that
            its demand moves with them and its agents see them.
        owner: The column that says who owns each product, or ``"all"`` if one seller owns them all.
            By default each product is a firm of its own.
        hold: Products that stay at their recent price. They still shape the others' demand, but
            are not firms in the scenario.
        only: The products to fit. The default is all.
        period: The column of dates or periods, or several, such as a year and a week. Like those
            below, it is found by its usual names unless given.
        product: The column of products, in a long log.
        store: The column of stores, or ``"none"``.
        price: The column of prices. In a wide log: the word that those columns share, or columns
            that pair in order with those of ``quantity``.
        quantity: The column of units sold, likewise.
        revenue: The column of money taken, likewise. The price is then revenue over quantity. If
            you also give ``price``, the quantity is revenue over price instead.
        cost: The column of unit costs, likewise, or ``"none"``.
        per: ``day``, ``week`` or ``month``. The rows are summed to such periods, at the price paid
            on average. Costs and controls are averaged. Weeks start on Monday.
        logged: ``price``, ``quantity`` or both, if that column holds natural logarithms.
        where: Conditions on the rows to keep, as ``"COLUMN=VALUE"`` or ``"COLUMN!=VALUE"``, in any
            case. A row must meet all, but several ``=`` on one column are alternatives.
        effects: ``trend``, ``month``, ``weekday`` or ``period``, to allow for changes of demand
            over time. ``month`` and ``weekday`` need dates. ``period`` needs stores whose prices
            differ, and includes the other three.
        sheet: The workbook's sheet.
        encoding: The text file's encoding, if it is neither Unicode nor Windows-1252.
        decimal: ``point`` or ``comma``, if the numbers do not show it.
        dates: ``dmy``, ``mdy`` or ``ymd``, if the dates do not show it.
        draws: How many draws from the estimates' uncertainty the scenario holds: 400, or fewer for
            over ten firms. With 0 it holds the estimates themselves.
        seed: The seed of those draws.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.fit("example", demand="loglog", draws=0)
        >>> [(firm.name, round(firm.elasticity.mean, 1)) for firm in result.firms]
        [('Aroma', -3.0), ('Bold', -2.4), ('Crema', -3.5)]
    """
    options = Options.checked(locals())
    # These import pandas and statsmodels, which are slow to load.
    from .example import example_log, is_example
    from .fitting import fit_log

    source = _source_name(log)
    synthetic = is_example(log)
    if synthetic:
        log = example_log()
    summary, tables, scenario_text = fit_log(log, source, options)
    settings: dict[str, Any] = {"options": options.stored(), "log": summary["log"]}
    if scenario_text is not None:
        settings["scenario"] = tomllib.loads(scenario_text)
        load_scenario(settings["scenario"])  # a scenario that cannot be played is never stored

    with open_study(execution) as study:
        study.begin("fit", settings, keeps=lambda folder: [folder / "scenario.toml"])
        results = FitResult.of(study.finish(summary, tables))
        if study.out is not None and scenario_text is not None:
            write_text(study.out / "scenario.toml", scenario_text)  # this one has the comments
        if study.out is not None and synthetic and not (study.out / "log.csv").exists():
            write_text(study.out / "log.csv", log.to_csv(index=False, lineterminator="\n"))
        return results


def _source_name(log: Any) -> str:
    """Return what reports and the scenario call a log."""
    if isinstance(log, str | os.PathLike):
        return os.fsencode(Path(log).stem).decode(errors="replace")
    return "data frame"
