"""A column that only looks right is not taken, and several columns can make one period."""

import numpy as np
import pandas as pd
import pytest

from cdl_env import InputError

STEP = np.arange(48)
PRICE = (3 * np.random.default_rng(0).lognormal(0, 0.12, 48)).round(2)
UNITS = (5000 * PRICE**-2).round()


def log_with(**columns):
    return pd.DataFrame(columns | {"price": PRICE, "units": UNITS})


@pytest.mark.parametrize(
    "header", ["competitor_price", "RivalPrice", "comp price", "Price (competitor)", "OTHERPRICE"]
)
def test_a_rivals_price_is_not_the_products_own(read, header):
    log = pd.DataFrame({"week": STEP, header: PRICE[::-1], "fare": PRICE, "units": UNITS})
    with pytest.raises(InputError, match=r"another seller's. Give --price and one of .*'fare'"):
        read(log)
    cleaned = read(log.rename(columns={"fare": "our_price"}))
    assert cleaned.panel.price.ravel().tolist() == PRICE.tolist()
    (warning,) = cleaned.warnings
    assert "--control" in warning
    assert not read(log, price="fare", control=header).warnings


def test_a_price_under_a_name_that_could_be_a_rivals_is_taken_aloud(read):
    log = pd.DataFrame({"week": STEP, "megamart_price": PRICE, "units": UNITS})
    assert "Took 'megamart_price' for the price" in read(log).warnings[0]
    assert not read(log, price="megamart_price").warnings
    assert not read(log.rename(columns={"megamart_price": "shelf_price"})).warnings


@pytest.mark.parametrize("pack", [1, np.where(STEP == 7, 3, 1)])
def test_a_quantity_that_hardly_varies_is_not_the_units_sold(read, pack):
    log = pd.DataFrame({"week": STEP, "qty": pack, "move": UNITS, "price": PRICE})
    cleaned = read(log)
    assert cleaned.panel.quantity.ravel().tolist() == UNITS.tolist()
    assert "--quantity qty" in cleaned.warnings[0]
    for other in ("n", "sales"):
        with pytest.raises(InputError, match=f"'qty' hardly ever varies.*one of '{other}'"):
            read(log.rename(columns={"move": other}))
    assert read(log, quantity="qty").summary["columns"]["quantity"] == ["qty"]


YEARS = 2021 + STEP // 12
TWELFTHS = STEP % 12 + 1
QUARTERS = {"year": 2000 + STEP // 4, "quarter": STEP % 4 + 1}
DAYS = pd.date_range("2023-12-10", periods=48)


@pytest.mark.parametrize(
    ("columns", "options", "length"),
    [
        ({"Jahr": YEARS, "Woche": TWELFTHS}, {}, None),
        ({"Jahr": YEARS, "Monat": TWELFTHS}, {}, "1 month"),
        ({"order_year": YEARS, "order_week": TWELFTHS}, {}, None),
        ({"fiscal_year": YEARS, "week": TWELFTHS - 1}, {}, None),
        (QUARTERS, {"control": "quarter"}, None),
        (QUARTERS, {"control": ["quarter", "year"]}, None),
        ({"year": YEARS, "month": TWELFTHS}, {"feature": "month"}, "1 month"),
        ({"a": YEARS, "b": TWELFTHS}, {"period": ["b", "a"]}, None),
        ({"season": STEP // 12, "round": TWELFTHS}, {"period": ["season", "round"]}, None),
        (
            {"sale_day": DAYS.day, "sale_month": DAYS.month, "sale_year": DAYS.year},
            {"period": ["sale_day", "sale_year", "sale_month"]},
            "1 day",
        ),
        ({"date": DAYS[STEP // 4], "hour": STEP % 4 + 9}, {"period": ["hour", "date"]}, None),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_several_columns_give_one_period(read, columns, options, length):
    cleaned = read(log_with(**columns).sample(frac=1, random_state=0), **options)
    assert cleaned.panel.price.ravel().tolist() == PRICE.tolist()
    assert (cleaned.summary["period_length"], cleaned.warnings) == (length, [])


def test_a_row_of_sums_does_not_part_the_weeks_from_their_years(read):
    log = log_with(year=YEARS, week=TWELFTHS + 40)
    cleaned = read(pd.concat([log, log.sum().to_frame().T]))
    assert cleaned.panel.price.ravel().tolist() == PRICE.tolist()


def test_a_year_that_is_not_the_periods_is_left_alone(read):
    old = log_with(week=STEP, product="old", launch_year=2015, last_year_sales=UNITS[::-1])
    cleaned = read(pd.concat([old, old.assign(product="new", launch_year=2020)]))
    assert (cleaned.summary["columns"]["period"], cleaned.summary["periods"]) == (["week"], 48)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("week", "outcome"),
    [(TWELFTHS, "36 rows were added to earlier ones"), ((STEP + 30) % 52 + 1, "wrong order")],
)
def test_periods_that_start_again_are_announced(read, week, outcome, order):
    log = log_with(week=week, y=np.cumsum(week == 1))[::order]
    (warning,) = read(log).warnings
    assert outcome in warning
    assert "--period COLUMN --period week" in warning
    assert read(log, period=["y", "week"]).panel.price.ravel().tolist() == PRICE.tolist()
