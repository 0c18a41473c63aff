"""``cdl next``."""

import json
from pathlib import Path
from typing import Annotated

import typer

from ...cli import common
from ...cli.common import count_option
from ..fit import flags
from ..fit.flags import One, Several, option


def command(
    log: flags.Log,
    state: Annotated[
        Path, option("FILE", "Holds the settings and the history. The first call creates it.")
    ],
    agent: Annotated[
        One, option("AGENT", "A learner or mechanism from `cdl list`. Default: robust-v2.")
    ] = None,
    ours: Annotated[
        Several, option("PRODUCT...", "The products to price, or their owner. Others are rivals.")
    ] = None,
    cost: Annotated[
        Several, option("COST...", "A unit's cost, or its column. Default: the log's latest.")
    ] = None,
    min_price: Annotated[
        Several, option("PRICE...", "The lowest price to give: one for all, or one for each.")
    ] = None,
    max_price: Annotated[Several, option("PRICE...", "The highest price to give.")] = None,
    price_step: Annotated[
        Several, option("STEP...", "Give only --min-price plus a whole number of these.")
    ] = None,
    max_change: Annotated[
        One, option("SHARE", "The most that a price may move in a period, such as 10%.")
    ] = None,
    horizon: Annotated[
        int | None, count_option("--horizon", "T", "Periods to learn for, past ones included.")
    ] = None,
    seed: Annotated[
        int | None, count_option("--seed", "S", "The seed of experiments. Default: draw one.")
    ] = None,
    rival: Annotated[
        Several, option("COLUMN", "A column of a rival's prices. May be repeated.")
    ] = None,
    feature: Annotated[
        Several, option("COLUMN", "What you know before you set a price. May be repeated.")
    ] = None,
    coming: Annotated[
        Several, option("FEATURE=VALUE", "A feature in the coming period. May be repeated.")
    ] = None,
    relearn: Annotated[
        bool, typer.Option("--relearn", help="Accept past rows that have changed.")
    ] = False,
    owner: flags.Owner = None,
    only: flags.Only = None,
    period: flags.Period = None,
    product: flags.Product = None,
    store: flags.Store = None,
    price: flags.Price = None,
    quantity: flags.Quantity = None,
    revenue: flags.Revenue = None,
    per: flags.Per = None,
    logged: flags.Logged = None,
    where: flags.Where = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    as_json: common.Json = False,
) -> None:
    """Learn from a sales log, and give the next price. Later calls need only LOG and --state."""
    given = common.given(**locals())
    with common.running():
        from .api import next_prices

        summary = next_prices(log, state, given, coming or [], relearn)
    with common.friendly():
        common.warn(summary["warnings"])
        if as_json:
            print(json.dumps(summary, indent=2, allow_nan=False))
        else:
            from ...report.terminal import show
            from .page import build

            show(build(summary))
