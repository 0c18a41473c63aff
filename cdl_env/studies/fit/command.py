"""``cdl fit``."""

from pathlib import Path
from typing import Annotated

import typer

from ...cli import common
from ...cli.common import count_option
from ...errors import InputError
from . import flags
from .flags import One, Several, option


def command(
    log: flags.Log,
    out: Annotated[Path | None, option("DIR", "Write scenario.toml and a report here.")] = None,
    demand: Annotated[
        One, option("FAMILY", "Force loglog, exponential, logit, semilog or linear.")
    ] = None,
    margin: Annotated[
        One, option("SHARE", "(price - cost) / price, where no cost is recorded.")
    ] = None,
    control: Annotated[
        Several, option("COLUMN", "A promotion or the like. May be repeated.")
    ] = None,
    feature: Annotated[
        Several, option("COLUMN", "A control that the scenario holds too. May be repeated.")
    ] = None,
    owner: flags.Owner = None,
    hold: Annotated[
        Several, option("NAME", "Hold this product's price fixed. May be repeated.")
    ] = None,
    only: flags.Only = None,
    period: flags.Period = None,
    product: flags.Product = None,
    store: flags.Store = None,
    price: flags.Price = None,
    quantity: flags.Quantity = None,
    revenue: flags.Revenue = None,
    cost: Annotated[Several, option("COLUMN", "The cost of a unit, or none.")] = None,
    per: flags.Per = None,
    logged: flags.Logged = None,
    where: flags.Where = None,
    effects: Annotated[
        Several, option("KIND", "trend, month, weekday or period. May be repeated.")
    ] = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
    dates: flags.Dates = None,
    draws: Annotated[
        int | None, count_option("--draws", "N", "Markets to draw; 0 for the estimates alone.")
    ] = None,
    seed: Annotated[int | None, count_option("--seed", "S", "The seed of those draws.")] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Replace the fit that --out already holds.")
    ] = False,
    no_report: common.NoReport = False,
    as_json: common.Json = False,
) -> None:
    """Fit a market to a sales log, and write its scenario."""
    keywords = common.given(**locals())
    del keywords["no_report"], keywords["as_json"]
    with common.running(out):
        from .api import fit

        results = fit(report=not no_report, **keywords)
    common.present(results, as_json, out)
    with common.friendly():
        if "scenario" not in results.settings:
            raise InputError(results.warnings[0])
    if out is None:
        typer.echo("Add --out DIR to write the scenario.", err=True)
    else:
        typer.echo(f"Scenario: {out / 'scenario.toml'}", err=True)
