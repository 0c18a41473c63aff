"""The options that say what a log holds, and the checks that point to them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from known_logs import alarms, as_log, as_panel, own_elasticities, simulate
from statsmodels.regression.linear_model import OLS

import cdl_env
from cdl_env import InputError
from cdl_env.studies.fit.estimating.checks import time_warnings
from cdl_env.studies.fit.estimating.choice import Choice
from cdl_env.studies.fit.estimating.regression import Model
from cdl_env.studies.fit.estimating.uncertainty import Estimates, noise
from cdl_env.studies.fit.options import FAMILIES

MONDAY = pd.Timestamp("2024-01-01")


def dated(step=1, **case):
    log = as_log(*simulate("loglog", 0, **{"noise": 0.1} | case))
    log["period"] = MONDAY + pd.to_timedelta(step * (log["period"] - 1), "D")
    return log.assign(quantity=log["quantity"].round())


def receipts(days):
    """Five receipts for each row of a daily log, from 8:00 to 20:00, with money and no price."""
    random = np.random.default_rng(0)
    lines = days.loc[days.index.repeat(5)].reset_index(drop=True)
    lines["period"] += pd.to_timedelta(random.integers(8 * 3600, 20 * 3600, len(lines)), "s")
    lines["quantity"] = random.integers(1, 9, len(lines))
    return lines.assign(paid=lines["price"] * lines["quantity"]).drop(columns="price")


def widened(log):
    table = log.pivot(index=["period", "store"], columns="product")
    return table.set_axis([f"{role}_{name}" for role, name in table.columns], axis=1).reset_index()


LOG = dated(periods=40, stores=3)
MONEY = (LOG["price"] * LOG["quantity"]).round(2)
TOTAL = (
    LOG[LOG["store"] < 3]
    .groupby(["period", "product"], as_index=False)
    .agg({"price": "mean", "quantity": "sum"})
)
LATE = (LOG["product"] == "P1") & (LOG["period"] < "2024-01-12")


@pytest.mark.parametrize(
    ("log", "warning", "remedy"),
    [
        (LOG.assign(price=MONEY), "price times quantity.*--revenue", {"revenue": "price"}),
        (
            widened(LOG.assign(price=MONEY)),
            "'price_P2'.* price times quantity",
            {"revenue": "price"},
        ),
        (
            LOG.assign(quantity=MONEY).rename(columns={"quantity": "sold"}),
            "money, not units.*--revenue with --price",
            {"revenue": "sold", "price": "price"},
        ),
        (
            LOG.assign(quantity=np.log(LOG["quantity"]).round(6)),
            "--logged quantity",
            {"logged": "quantity"},
        ),
        (
            LOG.assign(price=np.log(LOG["price"])),
            "'price' look like logarithms",
            {"logged": ["price"]},
        ),
        (
            pd.concat([LOG, TOTAL.assign(store="East")]),
            "--where 'store!=East'",
            {"where": "store!=East"},
        ),
    ],
    ids=["total", "wide total", "money", "log quantity", "log price", "sum of two stores"],
)
def test_a_misread_table_draws_a_warning_whose_option_mends_it(read, log, warning, remedy):
    assert pd.Series(read(log).warnings).str.contains(warning).any()
    mended, truth = read(log, **remedy), read(LOG).panel
    assert not mended.warnings
    assert mended.panel.price == pytest.approx(truth.price)
    assert mended.panel.quantity == pytest.approx(truth.quantity)


def test_rounded_logarithms_are_noticed_in_stores_of_very_different_sizes(read):
    log = LOG.assign(
        quantity=np.log(LOG["quantity"] * LOG["store"] ** 3).round(3),
        price=np.log(LOG["price"]).round(4),
    )
    price, quantity = read(log).warnings
    assert ("--logged price" in price, "--logged quantity" in quantity) == (True, True)


def test_a_season_does_not_hide_a_trend(read):
    log = dated(step=7, periods=120, stores=3)
    years = (log["period"] - MONDAY).dt.days / 365
    log["quantity"] *= np.exp(0.15 * years + 0.3 * np.sin(2 * np.pi * years))
    found = time_warnings(Model("loglog", read(log).panel))
    assert {text.split()[-1] for text in found} == {"month.", "trend."}


def test_gaps_do_not_change_the_length_of_a_period(read):
    log = dated(step=7, periods=25)
    summary = read(log[(log.index // 3) % 3 != 2]).summary  # every third week is missing
    assert (summary["period_length"], summary["missing_periods"]) == ("1 week", 8)


def test_a_long_run_of_zeros_is_named_and_can_be_left_out(read):
    log = LOG.assign(quantity=LOG["quantity"].mask(LATE, 0))
    (warning,) = read(log).warnings
    assert "'P1'" in warning
    assert "--where 'quantity!=0'" in warning
    assert read(log, where="quantity!=0").summary["first_period"] == "2024-01-12"


@pytest.mark.parametrize(
    ("per", "code", "days"), [("day", "D", 30), ("week", "W", 98), ("month", "M", 366)]
)
def test_receipts_are_summed_at_the_price_paid_on_average(read, per, code, days):
    lines = receipts(dated(periods=days))
    sums = lines.groupby([lines["period"].dt.to_period(code), "product"])[
        ["quantity", "paid"]
    ].sum()
    cleaned = read(lines.to_csv(index=False), revenue="paid", per=per)
    assert cleaned.panel.quantity.ravel().tolist() == sums["quantity"].tolist()
    assert cleaned.panel.price.ravel() == pytest.approx(sums["paid"] / sums["quantity"])
    assert (cleaned.summary["period_length"], cleaned.summary["rows_used"]) == (
        f"1 {per}",
        len(lines),
    )
    assert cleaned.summary["first_rows"][0] == {
        "row": 2,
        "period": "2024-01-01",
        "store": "1",
        "product": "P0",
        "price": cleaned.panel.price[0, 0],
        "quantity": sums["quantity"].iloc[0],
    }
    assert not cleaned.warnings


def test_a_period_at_either_end_that_is_covered_in_part_is_left_out(read):
    lines = receipts(dated(periods=112))
    when = lines["period"]

    def span(log, per):
        summary = read(log, revenue="paid", per=per).summary
        return summary["first_period"], summary["last_period"]

    assert span(lines[when.between("2024-01-02", "2024-04-21")], "week") == (
        "2024-01-08",
        "2024-04-08",
    )
    assert span(lines[when.between("2024-01-01 15:00", "2024-03-01 12:00")], "day") == (
        "2024-01-02",
        "2024-02-29",
    )
    assert span(lines[when.dt.day_of_week < 6], "week") == (
        "2024-01-01",
        "2024-04-15",
    )  # it never opens on Sundays
    local = lines.assign(period=when.dt.tz_localize("Pacific/Auckland"))
    assert span(local, "week") == ("2024-01-01", "2024-04-15")


def test_the_times_of_receipts_are_not_taken_for_periods():
    with pytest.raises(InputError, match=r"(?s)a fit needs 12.*single receipts.*--per day"):
        cdl_env.fit(receipts(dated(periods=20)), revenue="paid")


def test_identical_rows_of_one_unit_are_sales_and_not_copies(read):
    days = dated(periods=20, units=10)
    units = days.loc[days.index.repeat(days["quantity"])].assign(quantity=1)
    assert read(units).panel.quantity.ravel().tolist() == days["quantity"].tolist()
    assert (
        read(pd.concat([days, days]), per="day").panel.quantity.sum() == 2 * days["quantity"].sum()
    )


def test_where_keeps_rows_before_they_are_parsed(read):
    log = pd.concat(
        [LOG.assign(kind="Sale"), LOG.head(4).assign(kind="void", product="Fee", price="?")]
    )
    cleaned = read(log, where=["kind=sale", "store=1", "Store = 3.0", "period!=2024-01-01"])
    assert (cleaned.summary["stores"], cleaned.summary["periods"], cleaned.warnings) == (2, 39, [])
    assert cleaned.summary["left_out"] == [
        {"reason": "not meeting --where", "rows": 130, "first_row": 1}
    ]
    assert cleaned.summary["products_left_out"] == [
        {"name": "Fee", "reason": "not meeting --where"}
    ]
    assert "No row has 'Nort'" in read(LOG, where="store!=Nort").warnings[0]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (LOG, {"where": "store"}, "where: write COLUMN=VALUE"),
        (LOG, {"where": "stor=1"}, "where: .*Did you mean 'store'"),
        (LOG, {"where": "store=9"}, "(?s)where: no row.*It has '1', '2', '3'"),
        (LOG, {"logged": "quantity"}, "logged: .*too large"),
        (LOG, {"logged": "cost"}, "logged.*'cost' is unknown"),
        (
            LOG,
            {"revenue": "a", "price": "b", "quantity": "c"},
            "revenue: gives the price or the quantity",
        ),
        (LOG, {"revenue": "price", "logged": "price"}, "revenue: gives the price or the quantity"),
        (LOG.drop(columns="price"), {}, "give --revenue"),
        (LOG.assign(period=np.arange(360) // 9), {"per": "week"}, "per: needs dates"),
        (LOG.assign(period=np.arange(360) // 9), {"effects": "month"}, "effects: needs dates"),
        (LOG, {"effects": "period", "where": "store=1"}, "needs stores whose prices differ"),
        (dated(stores=3, shared=1.0), {"effects": "period"}, "needs stores whose prices differ"),
        (dated(), {"control": "period"}, "control: .*use --effects"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_option_that_cannot_apply_says_why(log, options, message):
    with pytest.raises(InputError, match=message):
        cdl_env.fit(log, **options)


@pytest.mark.parametrize("effect", ["trend", "month", "weekday", "period"])
def test_an_effect_is_least_squares_with_its_dummies(read, effect):
    log = dated(periods=90, step=3, stores=3, products=2)
    when = log["period"].dt
    parts = {
        "trend": when.day_of_year,
        "month": when.month,
        "weekday": when.day_of_week,
        "period": when.day_of_year,
    }
    part = parts[effect]
    shift = part / 200 if effect == "trend" else np.sin(part) / 3
    log = log.assign(
        price=log["price"] * np.exp(shift), quantity=log["quantity"] * np.exp(3 * shift) + 0.5
    )
    log = log[np.repeat(np.random.default_rng(0).random(270) < 0.8, 2)]  # an unbalanced panel
    first = log.index[::2]
    time = part[first] if effect == "trend" else pd.get_dummies(part[first])
    design = np.column_stack(
        [np.log(log["price"]).to_numpy().reshape(-1, 2), pd.get_dummies(log["store"][first]), time]
    )
    expected = np.linalg.lstsq(design.astype(float), np.log(log["quantity"][first]), rcond=None)[0]
    model = Model("loglog", read(log, effects=effect).panel)
    assert model.theta[0, :2] == pytest.approx(expected[:2], abs=1e-7)
    assert not list(time_warnings(model))
    if effect != "period":
        assert any(
            f"--effects {effect}" in text
            for text in time_warnings(Model("loglog", read(log).panel))
        )


def test_period_levels_give_the_intervals_of_the_full_regression():
    panel = replace(
        as_panel(*simulate("loglog", 0, stores=4, shared=0.5, units=5000)), period_levels=True
    )
    estimates = Estimates(Model("loglog", panel))
    design = np.hstack([np.log(panel.price), np.eye(4)[panel.store, 1:], np.eye(104)[panel.period]])
    over_time = {"time": panel.period, "maxlags": estimates.lags, "use_correction": False}
    expected = OLS(np.log(panel.quantity[:, 0]), design).fit(
        cov_type="hac-groupsum", cov_kwds=over_time
    )
    widening = np.ptp(estimates.elasticities[:, 0], axis=0) / (2 * 1.96 * expected.bse[:3])
    assert ((widening > 1) & (widening < 1.2)).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("counts", [False, True])
def test_period_levels_remove_shocks_that_prices_follow(family, counts):
    prices, sales = simulate(family, 0, periods=60, stores=20, noise=0.05, shared=0.3, units=5.0)
    sales = sales * prices.mean(axis=1, keepdims=True) ** 3 / 8
    panel = as_panel(prices, np.random.default_rng(0).poisson(sales) * 1.0 if counts else sales)
    truth = own_elasticities(family, panel.mean_price)
    assert (np.diag(Estimates(Model(family, panel)).elasticities[0]) > 0.85 * truth).all()
    model = Model(family, panel := replace(panel, period_levels=True))
    assert np.diag(Estimates(model).elasticities[0]) == pytest.approx(truth, rel=0.12)
    assert model.converged
    if not counts:
        assert noise(model) == pytest.approx(
            0.05 * 0.7**0.5, rel=0.1
        )  # the part that stores do not share
        assert Choice(panel).family == family


def test_periods_longer_than_a_week_have_no_weekday(read):
    panel = read(
        dated(step=7), per="month"
    ).panel  # a month's first weekday decides whether it has five Mondays
    assert not list(time_warnings(Model("loglog", panel)))


def test_a_control_of_numbered_months_has_a_level_for_each(read):
    log = dated(step=7)
    by_number = read(log.assign(month=log["period"].dt.month), control="month").panel.controls
    assert by_number == pytest.approx(read(log, effects="month").panel.controls)


@pytest.mark.parametrize(
    "case",
    [{}, {"persistence": 0.6}, {"stores": 10, "shared": 0.7}, {"units": 1.5, "counts": True}],
)
def test_clean_logs_draw_no_warning_about_the_table(case):
    assert [alarms(family, seed, **case) for seed, family in enumerate(FAMILIES)] == [[]] * 5
