"""``cdl fit``."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...cli import common
from ...cli.common import count_option
from ...errors import InputError

_Several = list[str] | None


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


def command(
    log: Annotated[
        str,
        typer.Argument(metavar="LOG", help="A CSV, Excel or Parquet file, or the word example."),
    ],
    out: Annotated[Path | None, _option("DIR", "Write scenario.toml and a report here.")] = None,
    demand: Annotated[
        str | None, _option("FAMILY", "Force loglog, exponential, logit, semilog or linear.")
    ] = None,
    margin: Annotated[
        str | None, _option("SHARE", "(price - cost) / price, where no cost is recorded.")
    ] = None,
    control: Annotated[
        _Several, _option("COLUMN", "A promotion or the like. May be repeated.")
    ] = None,
    hold: Annotated[
        _Several, _option("NAME", "Hold this product's price fixed. May be repeated.")
    ] = None,
    only: Annotated[_Several, _option("NAME", "Fit only these products. May be repeated.")] = None,
    period: Annotated[str | None, _option("COLUMN", "The dates or periods.")] = None,
    product: Annotated[str | None, _option("COLUMN", "The products, in a long log.")] = None,
    store: Annotated[str | None, _option("COLUMN", "The stores, or none.")] = None,
    price: Annotated[
        _Several, _option("COLUMN", "The prices. In a wide log, pair each with a --quantity.")
    ] = None,
    quantity: Annotated[_Several, _option("COLUMN", "The units sold.")] = None,
    revenue: Annotated[
        _Several, _option("COLUMN", "Money taken. The price is revenue over quantity.")
    ] = None,
    cost: Annotated[_Several, _option("COLUMN", "The cost of a unit, or none.")] = None,
    per: Annotated[
        str | None, _option("PERIOD", "Sum receipts to each day, week or month.")
    ] = None,
    logged: Annotated[
        _Several, _option("ROLE", "price or quantity, if it is in natural logarithms.")
    ] = None,
    where: Annotated[
        _Several, _option("COLUMN=VALUE", "Keep only these rows. Also COLUMN!=VALUE.")
    ] = None,
    effects: Annotated[
        _Several, _option("KIND", "trend, month, weekday or period. May be repeated.")
    ] = None,
    sheet: Annotated[str | None, _option("NAME", "The workbook's sheet.")] = None,
    encoding: Annotated[str | None, _option("NAME", "The text's encoding, such as cp1251.")] = None,
    decimal: Annotated[
        str | None, _option("MARK", "point or comma, if the numbers do not show it.")
    ] = None,
    dates: Annotated[
        str | None, _option("ORDER", "dmy, mdy or ymd, if the dates do not show it.")
    ] = None,
    draws: Annotated[
        int | None, count_option("--draws", "N", "Markets to draw; 0 for the estimates alone.")
    ] = None,
    seed: Annotated[int | None, count_option("--seed", "S", "The seed of those draws.")] = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Replace the fit that --out already holds.")
    ] = False,
    as_json: common.Json = False,
) -> None:
    """Fit a market to a sales log, and write its scenario."""
    options = common.given(
        **{name: value for name, value in locals().items() if name not in ("log", "as_json")}
    )
    with common.running(out):
        from .api import fit

        results = fit(log, **options)
    common.present(results, as_json, out)
    with common.friendly():
        if "scenario" not in results.settings:
            raise InputError(results.warnings[0])
    typer.echo(
        f"Scenario: {out / 'scenario.toml'}" if out else "Add --out DIR to write the scenario.",
        err=True,
    )
