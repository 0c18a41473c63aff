"""``cdl next``: from a growing log to the prices that a ``Pricer`` gives for it."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from known_logs import as_log, simulate

import cdl_env

PRICES, SALES = (values[:, 0] for values in simulate("loglog", 0, periods=20, noise=0.1))
WEEKS = pd.date_range("2024-10-07", periods=20, freq="7D")
LOG = as_log(PRICES[:, None], SALES.round()[:, None]).drop(columns="store")
LOG["period"] = WEEKS.strftime("%Y-%m-%d").repeat(3)
RANGE = ("--cost", 1, "--min-price", 1.2, "--max-price", 3, "--seed", 7)
FIRST = ("--agent", "thompson", "--ours", "P1", *RANGE)


@pytest.fixture
def call(cdl, tmp_path):
    """Run the command on a data frame. Return its JSON, or the message of its refusal."""

    def run(log, *options, state="state.json"):
        log.to_csv(tmp_path / "log.csv", index=False)
        done = cdl("next", tmp_path / "log.csv", "--state", tmp_path / state, "--json", *options)
        assert done.status in (0, 2)
        return json.loads(done.out) if done.status == 0 else done.err

    return run


def by_hand(agent="thompson", ours=(1,), features=None, coming=None, **settings):
    ours = list(ours)
    rivals = [product for product in range(3) if product not in ours]
    pricer = cdl_env.Pricer(
        agent,
        cost=[1] * len(ours),
        min_price=1.2,
        max_price=3,
        first_price=PRICES[0, ours].tolist(),
        rivals=len(rivals),
        seed=7,
        **settings,
    )
    for period, (prices, sales) in enumerate(zip(PRICES, SALES.round(), strict=True)):
        seen = features and features[period]
        pricer.record(sales[ours], prices[rivals], price=prices[ours], features=seen)
    return dict(zip((f"P{product}" for product in ours), pricer.next_price(coming), strict=True))


def test_the_price_is_the_pricers_however_the_rows_arrive(call, tmp_path):
    expected = by_hand()
    whole = call(LOG, *FIRST, state="whole.json")
    assert (whole["prices"], whole["last_prices"]) == (expected, {"P1": PRICES[-1, 1]})
    assert (whole["rivals"], whole["experiments"]) == (["P0", "P2"], {"P1": None})
    assert "in answer to demand" in whole["warnings"][-1]

    assert call(LOG[:30], *FIRST)["new_periods"] == 10
    assert call(LOG[15:45], *FIRST)["new_periods"] == 5  # an overlap, with the same options
    respelt = LOG.assign(period=WEEKS.strftime("%d %b %Y").repeat(3))
    assert call(respelt[45:][::-1])["prices"] == expected  # the new rows alone
    again = call(LOG)
    assert (again["prices"], again["new_periods"]) == (expected, 0)
    assert cdl_env.Pricer.load(tmp_path / "state.json").next_price() == [expected["P1"]]


@pytest.mark.parametrize(
    "columns",
    [
        {"year": WEEKS.year, "week": WEEKS.day_of_year // 7 + 1},
        {"period": pd.date_range("2024-03", periods=20, freq="MS").strftime("%Y-%m")},
    ],
    ids=["weeks", "months"],
)
def test_periods_keep_their_place_when_a_new_year_begins(call, columns):
    log = LOG.drop(columns="period")
    log = log.assign(**{name: np.repeat(values, 3) for name, values in columns.items()})
    call(log[:15], *FIRST)
    later = call(log)
    assert (later["prices"], later["new_periods"], len(later["warnings"])) == (by_hand(), 15, 1)


@pytest.mark.parametrize(
    ("log", "report"),
    [
        (LOG.assign(quantity=LOG["quantity"].mask(LOG.index == 4, 9)), "quantity of 'P1' was"),
        (LOG.assign(price=LOG["price"].mask(LOG.index == 3, 1.11)), "rival 'P0' was .* is 1.11"),
        (LOG.drop([3, 4, 5]), "is gone"),
        (pd.concat([LOG, LOG[:3].assign(period="2024-10-14 12:00")]), "was not there before"),
    ],
    ids=["sales", "rival", "removed", "added"],
)
def test_a_changed_past_is_reported_and_can_be_accepted(call, tmp_path, log, report):
    call(LOG[:30], *FIRST)
    before = (tmp_path / "state.json").read_bytes()
    assert re.search(f"2024-10-14.*{report}", call(log))
    assert (tmp_path / "state.json").read_bytes() == before
    assert call(log, "--relearn")["prices"] == call(log, *FIRST, state="new.json")["prices"]


def test_a_seed_is_drawn_once_and_kept(call):
    unseeded = FIRST[:-2]
    first = call(LOG, *unseeded)
    assert first["seed"] == call(LOG)["seed"] != call(LOG, *unseeded, state="other.json")["seed"]


def test_rivals_need_no_sales(call):
    wide = pd.DataFrame({"week": WEEKS, "units": SALES.round()[:, 1], "price": PRICES[:, 1]})
    wide = wide.assign(rival_price=PRICES[:, 0], megamart=PRICES[:, 2])
    assert call(wide, *FIRST, state="found.json")["rivals"] == ["rival_price"]
    assert (
        call(wide, *FIRST, "--rival", "rival_price", "--rival", "megamart")["prices"] == by_hand()
    )
    long = LOG.assign(quantity=LOG["quantity"].where(LOG["product"] == "P1"))
    assert call(long, *FIRST, state="long.json")["prices"] == by_hand()


def test_gaps_are_filled_aloud_and_a_period_without_sales_waits(call, tmp_path):
    log = LOG.drop(3).assign(quantity=LOG["quantity"].mask(LOG.index.isin([7, 58])))
    found = call(log, *FIRST)
    history = cdl_env.Pricer.load(tmp_path / "state.json").history
    assert (history[1]["rival_prices"][0], history[2]["sales"]) == (PRICES[0, 0], [None])
    assert found["periods"] == 19
    assert "does not learn from 1 period" in found["warnings"][0]
    assert "'P0' has no price in 1 period" in found["warnings"][1]
    assert "missing between" in call(LOG[-3:].assign(period="2025-06-02"))["warnings"][0]


def test_a_product_that_is_seldom_in_the_log_is_no_rival(call):
    found = call(pd.concat([LOG, LOG[-1:].assign(product="Gift card")]), *FIRST)
    assert found["prices"] == by_hand()
    assert "ignores 'Gift card'" in found["warnings"][0]


def test_features_come_from_an_option_or_from_the_coming_row(call):
    heat = np.arange(20) % 5
    log = LOG.assign(Heat=heat.repeat(3))
    expected = by_hand(features=[{"Heat": value} for value in heat], coming={"Heat": 4})
    assert "--coming Heat=VALUE" in call(log, *FIRST, "--feature", "Heat")
    assert call(log, *FIRST, "--feature", "Heat", "--coming", "heat=4")["prices"] == expected
    assert call(log, "--coming", "heat=0")["prices"] != expected
    coming = pd.DataFrame({"period": ["2025-02-24"], "product": "P1", "Heat": 4})
    assert call(pd.concat([log, coming]))["prices"] == expected


def test_an_owners_products_are_priced_together_and_experiments_are_shown(call, cdl, tmp_path):
    log = LOG.assign(maker=LOG["product"].map({"P0": "Acme", "P1": "Acme", "P2": "Zeta"}))
    found = call(log, "--agent", "adaptive", "--owner", "maker", "--ours", "acme", *RANGE)
    assert found["prices"] == by_hand("adaptive", ours=(0, 1), owners=[0, 0])
    assert found["prices"] != by_hand("adaptive", ours=(0, 1))
    assert all(isinstance(size, float) for size in found["experiments"].values())
    printed = cdl("next", tmp_path / "log.csv", "--state", tmp_path / "state.json").out
    assert f"{PRICES[-1, 0]} {found['prices']['P0']:.7g}" in " ".join(printed.split())
    assert "experiment" in printed


def test_the_cost_follows_the_log_and_settings_can_change(call):
    log = LOG.assign(cost=np.where(LOG.index < 30, 1.0, 1.1))
    assert call(log[:30], *FIRST[:4], *RANGE[2:])["costs"] == {"P1": 1.0}
    later = call(log, "--max-change", "1%")
    assert later["costs"] == {"P1": 1.1}
    assert later["prices"]["P1"] == pytest.approx(PRICES[-1, 1], rel=0.010001)
    assert "From now on, cost is [1.1] in place of [1.0]." in later["warnings"]


@pytest.mark.parametrize(
    ("log", "options", "message"),
    [
        (LOG, RANGE, "ours: say which of 'P0', 'P1', 'P2'"),
        (LOG, ("--ours", "P11", *RANGE), "ours: .*Did you mean 'P1'"),
        (LOG, FIRST[:6], "--min-price and --max-price"),
        (LOG, ("--ours", "P1", *RANGE[2:]), "cost: the log has none for 'P1'"),
        (LOG, ("--owner", "all", *RANGE, "--cost", 2), "cost: has 2 values"),
        (LOG, (*FIRST, "--price-step", "nan"), "price_step: must be a finite number"),
        (LOG, ("--agent", "nash", *FIRST[2:]), "agent: nash is clairvoyant"),
        (LOG.assign(store=LOG.index // 30), FIRST, 'store: .*--where "store=0"'),
        (LOG.assign(sky=["a", "b", "c"] * 20), (*FIRST, "--feature", "sky"), "holds categories"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_first_call_that_is_refused_leaves_no_state(call, tmp_path, log, options, message):
    assert re.search(message, call(log, *options))
    assert not (tmp_path / "state.json").exists()


def test_a_state_that_belongs_to_something_else_is_kept(call, tmp_path):
    call(LOG, *FIRST)
    assert "ours: differs from the first call's" in call(LOG, "--ours", "P0")
    assert "no rows of 'P1'" in call(LOG.replace("P1", "Tea"))
    assert "Give --product" in call(LOG.drop(columns="product"))
    cdl_env.Pricer("thompson", cost=1, min_price=1, max_price=3).save(tmp_path / "own.json")
    assert "cdl next did not write" in call(LOG, *FIRST, state="own.json")
    assert "damaged or was not written by cdl-env" in call(LOG, *FIRST, state="log.csv")


def test_a_blank_amount_is_unknown_and_not_zero(call):
    heat = np.linspace(15, 22, len(WEEKS))
    heat[5] = np.nan
    log = LOG.assign(heat=heat.repeat(3))
    answer = call(log, *FIRST, "--feature", "heat", "--coming", "heat=20")
    warnings = " ".join(answer["warnings"])
    assert "for 0" not in warnings
    assert "a feature is unknown" in warnings
