"""``cdl fit`` from Python."""

import os
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ...scenario import load_scenario
from ...scenario.values import explained
from ...support.storage import write_text
from ..opening import Folder, open_study
from .options import Options
from .study import FitResult

_Names = str | Sequence[str] | None


def fit(
    log: Any,
    *,
    out: Folder | None = None,
    demand: str | None = None,
    margin: float | str | None = None,
    control: _Names = None,
    hold: _Names = None,
    only: _Names = None,
    period: str | None = None,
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
    fresh: bool = False,
) -> FitResult:
    """Fit a market to a sales log. The result's ``scenario`` runs in every other study.

    Args:
        log: A CSV, Excel or Parquet file or a data frame, long or wide. ``"example"`` is a small synthetic log.
        out: A folder for ``scenario.toml``, the results and the report.
        demand: ``loglog``, ``exponential``, ``logit``, ``semilog`` or ``linear``. The default is the family that best
            predicts held-out later periods.
        margin: (price − cost) / price at the mean price, for products with no recorded cost.
        control: Columns of what else moves a product's sales, such as its promotions.
        hold: Products that stay at their recent price, and are not firms in the scenario.
        only: The products to fit. The default is all.
        period: The column of dates or periods. Like those below, it is found by its usual names unless given.
        product: The column of products, in a long log.
        store: The column of stores, or ``"none"``.
        price: The column of prices. In a wide log: the word that those columns share, or columns that pair in order
            with those of ``quantity``.
        quantity: The column of units sold, likewise.
        revenue: The column of money taken, likewise. The price is then revenue over quantity. If you also give
            ``price``, the quantity is revenue over price instead.
        cost: The column of unit costs, likewise, or ``"none"``.
        per: ``day``, ``week`` or ``month``. The rows are summed to such periods, at the price paid on average.
        logged: ``price``, ``quantity`` or both, if that column holds natural logarithms.
        where: Conditions on the rows to keep, as ``"COLUMN=VALUE"`` or ``"COLUMN!=VALUE"``.
        effects: ``trend``, ``month``, ``weekday`` or ``period``, to allow for changes of demand over time.
        sheet: The workbook's sheet.
        encoding: The text file's encoding, if it is neither Unicode nor Windows-1252.
        decimal: ``point`` or ``comma``, if the numbers do not show it.
        dates: ``dmy``, ``mdy`` or ``ymd``, if the dates do not show it.
        draws: How many draws from the estimates' uncertainty the scenario holds: 400, or fewer for over ten firms.
            With 0 it holds the estimates themselves.
        seed: The seed of those draws.
        fresh: Replace the fit that ``out`` already holds.
    """
    given = {
        name: value
        for name, value in locals().items()
        if name in Options.model_fields and value is not None
    }
    try:
        options = Options.model_validate(given)
    except ValidationError as error:
        raise explained(error) from None
    from . import example
    from .fitting import fit_log

    from_file = isinstance(log, str | os.PathLike)
    synthetic = from_file and os.fspath(log) == example.NAME and not os.path.isfile(log)
    source = os.fsencode(Path(log).stem).decode(errors="replace") if from_file else "data frame"
    summary, tables, scenario = fit_log(
        example.example_log() if synthetic else log, source, options
    )
    settings: dict[str, Any] = {"options": options.model_dump(mode="json"), "log": summary["log"]}
    if scenario is not None:
        settings["scenario"] = tomllib.loads(scenario)
        load_scenario(settings["scenario"])
    with open_study(out, None, None, False, fresh) as study:
        study.begin("fit", settings, keeps=lambda folder: [folder / "scenario.toml"])
        results = FitResult.of(study.finish(summary, tables))
        if study.out is not None and scenario is not None:
            write_text(
                study.out / "scenario.toml", scenario
            )  # the same scenario, with its comments
        if study.out is not None and synthetic and not (study.out / "log.csv").exists():
            write_text(
                study.out / "log.csv",
                example.example_log().to_csv(index=False, lineterminator="\n"),
            )
        return results
