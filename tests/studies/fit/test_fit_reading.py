"""However a log is saved, it becomes the same panel, or a question."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from cdl_env import InputError, fit
from cdl_env.studies.fit.example import example_log
from cdl_env.studies.fit.reading.cells import Numbers, decimal_mark
from cdl_env.studies.fit.reading.dates import times
from cdl_env.studies.fit.reading.periods import missing

LOG = (
    example_log()
    .head(6 * 16)
    .replace({"Aroma": "Café"})
    .assign(quantity=lambda log: 4 * log["quantity"])
)
DATES = pd.to_datetime(LOG["date"])
ORDERS = LOG.rename(columns={"date": "order_date"})
NAMES = ["Bold", "Café", "Crema"]
CSV = LOG.to_csv(index=False, lineterminator="\n")
WIDE = LOG.pivot(index=["date", "store"], columns="product", values=["price", "quantity", "cost"])


def wide(header):
    return WIDE.set_axis([header(role, name) for role, name in WIDE.columns], axis=1).reset_index()


def dated(spelling):
    return LOG.assign(date=pd.to_datetime(LOG["date"]).dt.strftime(spelling))[::-1].to_csv(
        index=False
    )


def workbook(hidden=None, index=False, **sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        for name, frame in sheets.items():
            frame.to_excel(book, sheet_name=name, index=index, startrow=2)
            book.sheets[name].sheet_state = "hidden" if name == hidden else "visible"
    return buffer.getvalue()


def zipped(files):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, contents in files.items():
            archive.writestr(name, contents)
    return buffer.getvalue()


def european():
    price = [f"{value:.2f} €".replace(".", ",") for value in LOG["price"]]
    quantity = [f"{value:,}".replace(",", ".") for value in LOG["quantity"]]
    return (
        LOG.assign(price=price, quantity=quantity)
        .to_csv(index=False, sep=";", decimal=",")
        .encode("cp1252")
    )


SAVED = {
    "frame": lambda: LOG,
    "indexed frame": lambda: LOG.assign(date=pd.to_datetime(LOG["date"])).set_index(
        ["date", "product"]
    ),
    "arrow table": lambda: pa.table(LOG),
    "shuffled": lambda: LOG.sample(frac=1, random_state=0),
    "parquet": LOG.to_parquet,
    "excel": lambda: workbook(Notes=pd.DataFrame({"About": ["sales"]}), Data=LOG),
    "merged rows": lambda: workbook(index=True, Data=LOG.set_index(["date", "store"])),
    "merged header": lambda: workbook(index=True, Data=WIDE),
    "merged header, products on top": lambda: workbook(
        index=True, Data=WIDE.swaplevel(axis=1).sort_index(axis=1)
    ),
    "gzip": lambda: gzip.compress(CSV.encode()),
    "zip": lambda: zipped({"sales/": "", "sales/log.csv": CSV, "__MACOSX/sales/._log.csv": "x"}),
    "zipped workbook": lambda: zipped({"log.xlsx": workbook(Data=LOG)}),
    "wrapped header": lambda: '"Sales\nreport"\n' + CSV.replace("date", '"Week\nending"'),
    "dates in parts": lambda: LOG.drop(columns="date").assign(
        year=2024, month=DATES.dt.month, day=DATES.dt.day
    ),
    "utf-16 without a mark": lambda: CSV.encode("utf-16-le"),
    "utf-16 with tabs": lambda: CSV.replace(",", "\t").encode("utf-16"),
    "byte-order mark and bare CR": lambda: CSV.replace("\n", "\r").encode("utf-8-sig"),
    "two encodings": lambda: CSV.encode().replace("é".encode(), b"\xe9", 1),
    "split accents": lambda: CSV.replace("é", "e\u0301", 5),
    "full-width letters": lambda: CSV.replace("Bold", "Ｂｏｌｄ", 2),
    "european": european,
    "dollars": lambda: LOG.assign(
        price=LOG["price"].map("${}".format), quantity=LOG["quantity"].map("{:,}".format)
    ),
    "title and total": lambda: (
        f"Price and sales by week, product and store\n\n{CSV},,,,,\nTotal,,,,9999,\n"
    ),
    "case and spaces": lambda: (
        CSV.replace(",", " , ").replace("Bold", "BOLD", 3).replace("price", "Unit PRICE (€)")
    ),
    "repeated rows": lambda: pd.concat([LOG, LOG.head(7)]),
    "other names": lambda: CSV.replace(
        "date,store,product,price,quantity", "Week Ending,region,SKU,AvgPrice,Units"
    ),
    "wide": lambda: wide(lambda role, name: f"{role}_{name}"),
    "wide, camel case": lambda: wide(
        lambda role, name: name + role.title().replace("Quantity", "Sales")
    ),
    "wide, no spaces": lambda: wide(lambda role, name: (role + name).upper()),
    "look-alike columns": lambda: LOG.rename(columns={"cost": "cost_usd"}).assign(
        shipping_cost=1, store_size=2
    ),
    "wide, two levels": lambda: WIDE,
    **{
        spelling: lambda spelling=spelling: dated(spelling)
        for spelling in (
            "%d/%m/%Y",
            "%m/%d/%y",
            "%d.%m.%y",
            "%Y%m%d",
            "%b %d, %Y",
            "%d-%b-%y",
            "%G-W%V",
            "Week %V",
        )
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_of_a_log_gives_the_same_panel(read, form):
    cleaned = read(SAVED[form]())
    panel = cleaned.panel
    assert [name.title() for name in panel.names] == NAMES
    for role in ("price", "quantity", "cost"):
        np.testing.assert_array_equal(getattr(panel, role), WIDE[role][NAMES].to_numpy(float))
    assert (panel.period.tolist(), panel.store.tolist()) == (
        np.repeat(range(16), 2).tolist(),
        [0, 1] * 16,
    )
    summary = cleaned.summary
    assert (
        summary["rows"] - sum(entry["rows"] for entry in summary["left_out"])
        == summary["rows_used"]
        == 96
    )


@pytest.mark.parametrize(
    "ascending",
    [
        ["9", "10", "11.0"],
        ["Dec-23", "Jan-24", "Feb-24"],
        ["2023Q4", "Q1 2024", "2024 Q2"],
        ["W52-23", "W01-24", "W2-24"],
        ["202352", "202401", "202402"],
        ["12.2023", "1.2024", "2.2024"],
        ["31 déc. 2023", "3. März 2024", "Tuesday, May 7th 2024"],
        ["2024-01-01 11:00 AM", "2024-01-01 12:30 PM", "2024-01-01T13:00:00Z"],
        ["01/11/2023", "01/12/2023", "01/01/2024"],
        ["23-12-25", "24-01-01", "24-01-08"],
        ["Jan", "Feb", "March"],
    ],
)
def test_periods_are_ordered_by_time_and_not_by_spelling(ascending):
    assert (np.diff(times(pd.Series(ascending), None)[0]) > 0).all()


def test_dates_with_two_orders_are_a_question():
    column = pd.Series(["01/02/2024", "02/01/2024", "03/03/2024"])
    with pytest.raises(InputError, match=r"'01/02/2024' can be read in two ways.*--dates"):
        times(column, None)
    assert np.argsort(times(column, "dmy")[0]).tolist() == [1, 0, 2]
    assert np.argsort(times(column, "mdy")[0]).tolist() == [0, 1, 2]
    with pytest.raises(InputError, match="different orders"):
        times(pd.Series(["13/01/2024", "20/01/2024", "01/27/2024"]), None)


def test_weeks_that_restart_each_year_take_the_year_too(read):
    weeks = pd.factorize(LOG["date"])[0] + 44
    cleaned = read(
        LOG.drop(columns="date").assign(year=2023 + weeks // 52, week=weeks % 52 + 1)[::-1]
    )
    np.testing.assert_array_equal(cleaned.panel.price, read(LOG).panel.price)
    assert cleaned.summary["columns"]["period"] == ["week", "year"]


def test_missing_periods_are_counted():
    assert missing(np.array([0.0, 7, 14, 35, 42, 56])) == 3
    assert missing(times(pd.Series(pd.date_range("2024-01", periods=14, freq="MS")), None)[0]) == 0


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234.5", "$2", "-$3.25", "1e3", ".5"], [1234.5, 2, -3.25, 1000, 0.5]),
        (["1.234,5", "2,5 €", "1\u00a0234", "3,- €"], [1234.5, 2.5, 1234, 3]),
        (["1'234.50", "１２.５", "1,23,456"], [1234.5, 12.5, 123456]),
        (["2 kg", "3 kg", "4 kg", "5 lb"], [2, 3, 4, np.nan]),
        (["1.5", "2.5", "1.2k", "(3)", "4-", "n/a", "inf", "1,5"], [1.5, 2.5, *[np.nan] * 6]),
        ([1.234, "2,5", None], [1.234, 2.5, np.nan]),
    ],
)
def test_numbers_are_read_or_left_unread_but_never_misread(cells, expected):
    column = Numbers(pd.Series(cells))
    np.testing.assert_array_equal(column.values(decimal_mark(column, [], ";")), expected)


def test_a_mark_that_nothing_settles_is_a_question(read):
    text = LOG.assign(price=LOG["price"] + 0.009, cost=None).to_csv(
        index=False, sep=";", float_format="%.3f"
    )
    with pytest.raises(
        InputError, match=r"'\d\.\d{3}' in the column 'price'.*--decimal point or --decimal comma"
    ):
        read(text)
    assert read(text, decimal=",").panel.price == pytest.approx(
        1000 * read(text, decimal="point").panel.price
    )


@pytest.mark.parametrize(
    ("log", "message", "answer"),
    [
        (
            LOG.rename(columns={"quantity": "n"}),
            "Give --quantity and one of .*'n'",
            {"quantity": "n"},
        ),
        (
            LOG.rename(columns={"quantity": "sales ($)"}),
            "Give --quantity",
            {"quantity": "sales ($)"},
        ),
        (
            wide(lambda role, name: f"{name} {role}").rename(
                columns={"Bold quantity": "Strong quantity"}
            ),
            '--price "Bold price" --quantity "Strong quantity"',
            {"price": "Bold price", "quantity": "Strong quantity"},
        ),
        (
            wide(lambda role, name: f"{role[0]}_{name}"),
            "Give --price",
            {"price": "p", "quantity": "q"},
        ),
    ],
)
def test_a_header_in_doubt_is_a_question_that_options_answer(read, log, message, answer):
    with pytest.raises(InputError, match=message):
        read(log)
    np.testing.assert_array_equal(read(log, **answer).panel.quantity, read(LOG).panel.quantity)


def test_two_swapped_letters_are_paired_aloud(read):
    cleaned = read(
        wide(lambda role, name: f"{role} {name}").rename(
            columns={"quantity Crema": "quantity Cerma"}
        )
    )
    np.testing.assert_array_equal(cleaned.panel.quantity, read(LOG).panel.quantity)
    assert "Took 'quantity Cerma' for the sales at 'price Crema'" in cleaned.warnings[0]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (b"", {}, "empty"),
        (CSV.partition("\n")[0], {}, "no rows"),
        (CSV.replace("5.49", "5,49"), {}, "line 2 has more fields"),
        (CSV + "2024-06-01,North,Bold,7,49,1,4\n", {}, "line 98 has more fields"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as .xlsx"),
        (b"PK\3\4junk", {}, "no readable Excel"),
        (gzip.compress(CSV.encode())[:99], {}, "cannot read or unpack"),
        (zipped({"a.csv": CSV, "b.csv": CSV}), {}, "zip archive of 'a.csv', 'b.csv'"),
        (LOG.assign(price=None), {}, "it is empty .formulas"),
        (b"PAR1junk", {}, "cannot read.*Parquet"),
        (CSV, {"encoding": "klingon"}, "encoding: 'klingon' is unknown"),
        (CSV, {"price": "prize"}, "Did you mean 'price'"),
        (CSV, {"control": "price"}, "already the price"),
        (CSV, {"price": "store", "store": "none"}, "should hold numbers, but row 2 has 'North'"),
        (CSV, {"only": "Bolt"}, "only: .*Did you mean 'Bold'"),
        (LOG.head(30), {}, "has 5 periods"),
        (LOG.assign(product=np.arange(96) % 32), {}, "32 products.*--only"),
        (
            LOG.assign(store=np.arange(96) // 3),
            {},
            "32 usable rows for each product, too few for 35",
        ),
        ([1, 2], {}, "a data frame"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_log_that_cannot_be_read_names_the_cause(read, log, options, message):
    with pytest.raises(InputError, match=message):
        read(log, **options)


def test_of_two_likely_sheets_one_is_read_and_the_other_named(read):
    book = workbook(Old=LOG.head(78), Notes=pd.DataFrame({"About": ["sales"]}), New=LOG)
    cleaned = read(book)
    assert (cleaned.summary["sheet"], cleaned.summary["rows"]) == ("Old", 78)
    assert cleaned.warnings == [
        "Read only the sheet 'Old', and not 'New'. To read another, give --sheet."
    ]
    assert read(book, sheet="new").summary["rows"] == 96


def test_a_hidden_sheet_is_read_only_by_name(read, tmp_path):
    book = workbook(hidden="Draft", Draft=LOG.head(78), Now=LOG.drop(columns="cost"))
    assert read(book).summary["sheet"] == "Now"
    assert read(book, sheet="Draft").summary["rows"] == 78
    (tmp_path / "a.xlsx").write_bytes(
        workbook(hidden="Draft", Draft=LOG, Notes=pd.DataFrame({"About": ["sales"]}))
    )
    with pytest.raises(InputError, match=r"(?s)found no column.*not 'Draft'.*--sheet"):
        fit(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("log", "taken", "remedy"),
    [
        (
            LOG.rename(columns={"price": "list price"}).assign(net_price=1),
            {"price": "list price"},
            "--price net_price",
        ),
        (
            ORDERS.assign(ship_date=DATES + pd.Timedelta(days=3)),
            {"period": "order_date"},
            "--period ship_date",
        ),
        (ORDERS.assign(week=DATES.dt.day_of_year // 8), {"period": "week"}, "--period order_date"),
        (
            ORDERS.assign(month=DATES.dt.month, weekend=0, launch_date="2020-01-01"),
            {"period": "order_date"},
            None,
        ),
        (LOG.assign(week=DATES.dt.day_of_year // 7), {"period": "date"}, None),
    ],
)
def test_of_two_plausible_columns_the_likelier_is_taken_aloud(read, log, taken, remedy):
    cleaned = read(log)
    assert all(cleaned.summary["columns"][role] == [name] for role, name in taken.items())
    assert remedy in cleaned.warnings[0] if remedy else not cleaned.warnings


@pytest.mark.parametrize(
    ("step", "spelling", "length"),
    [
        ("7D", "%d/%m/%Y", "1 week"),
        ("14D", "%F", "2 weeks"),
        ("3D", "%F", "3 days"),
        ("MS", "%b-%y", "1 month"),
        ("QS", "%F", "3 months"),
        ("YS", "%F", "1 year"),
        ("60min", "%F %R", "1 hour"),
        ("7D", "Week %V", None),
    ],
)
def test_the_length_of_a_period_is_stated(read, step, spelling, length):
    cleaned = read(
        LOG.assign(
            date=pd.date_range("2024-01-01", periods=16, freq=step).strftime(spelling).repeat(6)
        )
    )
    assert (cleaned.summary["period_length"], cleaned.warnings) == (length, [])


def test_the_size_limit_is_stated(read, monkeypatch):
    monkeypatch.setattr("cdl_env.studies.fit.reading.files.MAX_ROWS", 95)
    with pytest.raises(InputError, match="96 rows, and the limit is 95"):
        read(CSV)


def test_each_row_that_is_left_out_is_counted_with_its_reason(read):
    log = LOG.astype(object)
    for row, (column, value) in enumerate(
        [("price", "?"), ("quantity", -1), ("price", 549), ("product", "Cfé")]
    ):
        log.loc[6 * row, column] = value
    found = {
        entry["reason"]: (entry["rows"], entry["first_row"])
        for entry in read(log).summary["left_out"]
    }
    assert read(log).summary["products_left_out"] == [
        {"name": "Cfé", "reason": "a product that is seldom in the log"}
    ]
    assert found == {
        "no readable price": (1, 1),
        "a negative quantity": (1, 7),
        "a price 5 times beyond the product's usual range": (1, 13),
        "a product that is seldom in the log": (1, 19),
        "a period in which the store lacks another product": (8, 2),
    }


def test_single_sales_are_added_up_at_their_mean_price(read):
    cheap = LOG.assign(price=LOG["price"] - 0.3, quantity=LOG["quantity"] / 4)
    dear = LOG.assign(price=LOG["price"] + 0.1, quantity=LOG["quantity"] * 3 / 4)
    cleaned, whole = read(pd.concat([cheap, dear])), read(LOG).panel
    assert cleaned.panel.price == pytest.approx(whole.price)
    assert cleaned.panel.quantity == pytest.approx(whole.quantity)
    assert cleaned.summary["rows_used"] == 192
    assert "added up" in cleaned.warnings[0]


def test_a_period_without_sales_or_a_price_stays_in(read):
    log = LOG.copy()
    log.loc[7, ["price", "quantity"]] = np.nan, 0
    cleaned = read(log)
    assert (cleaned.panel.price[2, 0], cleaned.panel.quantity[2, 0]) == (LOG["price"][1], 0)
    assert "took the product's last price" in cleaned.warnings[0]


@pytest.mark.parametrize(
    ("log", "warning"),
    [
        (LOG.assign(quantity=np.arange(96) % 5 + 1), "never of 0"),
        (LOG.assign(on_promo=0), "--control on_promo"),
        (
            LOG.assign(sales=(LOG["price"] * LOG["quantity"]).round(2)).drop(columns="quantity"),
            "money, not units",
        ),
        (
            LOG.assign(sales=(LOG["price"] * LOG["quantity"].round()).round()).drop(
                columns="quantity"
            ),
            "money, not units",
        ),
    ],
)
def test_a_log_that_may_mislead_gets_a_warning(read, log, warning):
    assert any(warning in text for text in read(log).warnings)
    assert not read(LOG).warnings


def test_whole_sales_that_are_no_multiples_of_the_price_are_units(read):
    assert not read(LOG.assign(sales=LOG["quantity"].round()).drop(columns="quantity")).warnings


def test_controls_may_be_numbers_words_or_a_column_for_each_product(read):
    flag = LOG["price"] < 5
    expected = read(LOG.assign(deal=flag * 1), control="deal").panel.controls
    assert expected[:, 1:].std(axis=0) == pytest.approx(1)
    flags = LOG.assign(deal=flag * 1).pivot(
        index=["date", "store"], columns="product", values="deal"
    )
    for log in (
        LOG.assign(deal=np.where(flag, "Yes", "no")),
        LOG.assign(deal=np.where(flag, "1", "")),
        LOG.assign(deal=np.where(flag, "leaflet", "")),
        wide(lambda role, name: f"{role} {name}").join(
            flags.add_prefix("deal ").reset_index(drop=True)
        ),
    ):
        assert read(log, control="deal").panel.controls == pytest.approx(expected)
