"""The command-line options that say how to read a log. ``cdl fit`` and ``cdl next`` share them."""

from typing import Annotated, Any

import typer


def option(metavar: str, text: str) -> Any:
    """An option that takes a value, and is named after its parameter."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


One = str | None
Several = list[str] | None

Log = Annotated[
    str, typer.Argument(metavar="LOG", help="A CSV, Excel or Parquet file, or the word example.")
]
Only = Annotated[Several, option("NAME", "Read only these products. May be repeated.")]
Owner = Annotated[One, option("COLUMN", "Who owns each product, or all for one seller.")]
Period = Annotated[
    Several, option("COLUMN", "The dates or periods. May be repeated, as for a year and a week.")
]
Product = Annotated[One, option("COLUMN", "The products, in a long log.")]
Store = Annotated[One, option("COLUMN", "The stores, or none.")]
Price = Annotated[
    Several, option("COLUMN", "The prices. In a wide log, pair each with a --quantity.")
]
Quantity = Annotated[Several, option("COLUMN", "The units sold.")]
Revenue = Annotated[Several, option("COLUMN", "Money taken. The price is revenue over quantity.")]
Per = Annotated[One, option("PERIOD", "Sum receipts to each day, week or month.")]
Logged = Annotated[Several, option("ROLE", "price or quantity, if it is in natural logarithms.")]
Where = Annotated[Several, option("COLUMN=VALUE", "Keep only these rows. Also COLUMN!=VALUE.")]
Sheet = Annotated[One, option("NAME", "The workbook's sheet.")]
Encoding = Annotated[One, option("NAME", "The text's encoding, such as cp1251.")]
Decimal = Annotated[One, option("MARK", "point or comma, if the numbers do not show it.")]
Dates = Annotated[One, option("ORDER", "dmy, mdy or ymd, if the dates do not show it.")]
