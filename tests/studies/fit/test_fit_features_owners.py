"""Features and owners go from a log's columns into its scenario."""

import re
import tomllib

import numpy as np
import pytest
from known_logs import as_log, simulate

import cdl_env
from cdl_env.market.path import MarketPath
from cdl_env.simulation.draws import draw_markets
from cdl_env.studies.fit.options import FAMILIES

RANDOM = np.random.default_rng(0)
PRICES = simulate("loglog", 0, periods=40)[0][:, 0]
WEATHER = RANDOM.normal(20, 4, (40, 1)).round(1)
PROMOTED = (PRICES < 1.9) & (RANDOM.random((40, 3)) < 0.7)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("cdl_env.studies.fit.estimating.market.DRAWS", 4)


def true_sales(family, prices=PRICES):
    """A market in which weather and each product's own promotion add to the index."""
    shift = (WEATHER - 20) * [0.02, 0.01, -0.01] + 0.3 * PROMOTED
    if family == "logit":
        appeal = np.exp(shift - 1.5 * (prices - 2))
        return 500 * appeal / (4 + appeal.sum(axis=1, keepdims=True))
    moves = np.log(prices / 2) if family in ("loglog", "semilog") else prices / 2 - 1
    index = shift + moves @ (0.3 - 2.5 * np.eye(3))
    return 500 * (np.exp(index) if family in ("loglog", "exponential") else 1 + index)


def log_of(sales, prices=PRICES):
    log = as_log(prices[:, None], sales[:, None])
    return log.assign(**{"Temp (°C)": WEATHER.repeat(3), "promo": PROMOTED.ravel()})


def market_of(result):
    return draw_markets(result.scenario, np.arange(1))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_scenario_sells_what_the_log_did_in_every_period(family):
    sales = true_sales(family)
    result = cdl_env.fit(log_of(sales), feature=["Temp (°C)", "promo"], demand=family, draws=0)
    assert list(result.scenario.market.features) == ["Temp_C", "promo_P0", "promo_P1", "promo_P2"]
    path = MarketPath(market_of(result), 40)
    for period in range(40):
        assert path.features_at(period)["promo_P1"][0] == PROMOTED[period, 1]
        demand = path.at(period).mean_demand(PRICES[period])[0]
        assert demand == pytest.approx(sales[period], rel=2e-3)


def test_a_feature_is_fitted_as_a_control_is_and_its_effect_is_drawn(tmp_path):
    log = log_of(true_sales("loglog") * RANDOM.lognormal(0, 0.05, (40, 3)))
    options = {"demand": "loglog", "hold": "P2", "control": "Temp (°C)"}
    result = cdl_env.fit(log, feature="promo", draws=30, out=tmp_path, report=False, **options)
    controlled = cdl_env.fit(log, draws=30, **options | {"control": ["Temp (°C)", "promo"]})
    assert result.firms == controlled.firms

    first = result.summary["features"][0]
    low, high = first["effect"]["ci95"]
    assert (first["name"], first["product"]) == ("promo", "P0")
    assert 0.2 < low < 0.3 < high < 0.4
    assert "Features" in str(result)
    text = (tmp_path / "scenario.toml").read_text("utf-8")
    changes = tomllib.loads(text)["market"]["changes"]
    assert [change["feature"]["name"] for change in changes] == ["promo_P0", "promo_P1"]
    drawn = np.array(changes[0]["feature"]["effect"]["samples"])[:, 0]
    assert drawn.std() == pytest.approx((high - low) / 4, rel=0.4)

    uncommented = re.sub(r"(?m)^# (?=\w+ = )", "", text.partition("[market.alpha]")[0])
    estimates = cdl_env.fit(log, feature="promo", draws=0, **options)
    assert cdl_env.load_scenario(tomllib.loads(uncommented)).market == estimates.scenario.market


def test_features_get_names_that_a_scenario_takes():
    columns = {"stock": WEATHER.repeat(3), "天気": np.arange(120) // 3 % 2, "same": 1}
    columns["sky"] = np.array(["sun", "rain", "fog"])[np.arange(120) // 3 % 3]
    log = log_of(true_sales("loglog")).assign(**columns)
    result = cdl_env.fit(log, feature=list(columns), demand="loglog", draws=0)
    names = ["feature_stock", "feature", "sky_rain", "sky_sun"]
    assert list(result.scenario.market.features) == names
    assert any("'same' never changes" in text for text in result.warnings)


MAKERS = {"P0": "Acme", "P1": "Acme", "P2": "Zeta"}
APPEAL = np.exp(-1.5 * (PRICES - 2))
OWNED = as_log(PRICES[:, None], (500 * APPEAL / (4 + APPEAL.sum(axis=1, keepdims=True)))[:, None])
OWNED["maker"] = OWNED["product"].map(MAKERS)


@pytest.mark.parametrize("family", ["logit", "linear"])
@pytest.mark.parametrize(("owner", "owners"), [("maker", (0, 0, 1)), ("all", (0, 0, 0))])
def test_implied_costs_make_the_mean_prices_the_owners_equilibrium(family, owner, owners):
    result = cdl_env.fit(OWNED, owner=owner, demand=family, draws=0)
    market = market_of(result)
    assert market.owners == owners
    assert market.nash_prices[0] == pytest.approx(PRICES.mean(axis=0), rel=1e-4)
    assert [firm.nash_price.mean for firm in result.firms] == pytest.approx(market.nash_prices[0])


def test_a_logit_owner_has_the_textbook_margin():
    """All its products have the margin 1 / (β (1 − its total share))."""
    result = cdl_env.fit(OWNED, owner="maker", demand="logit", draws=0)
    shares = np.array([firm.units for firm in result.firms]) / 500
    margins = [firm.mean_price - firm.cost for firm in result.firms]
    owners_shares = np.array([shares[:2].sum(), shares[:2].sum(), shares[2]])
    assert margins == pytest.approx(1 / (1.5 * (1 - owners_shares)), rel=1e-3)
    assert [firm.owner for firm in result.firms] == list(MAKERS.values())


def test_a_recorded_cost_enters_the_condition_of_its_owners_other_product():
    log = OWNED.assign(cost=np.where(OWNED["product"] == "P0", 1.5, np.nan))
    result = cdl_env.fit(log, owner="maker", demand="logit", draws=0)
    market = market_of(result)
    prices = PRICES.mean(axis=0)
    step = np.array([0, 1e-4, 0])
    up = market.profit(prices + step)[0, :2].sum()
    down = market.profit(prices - step)[0, :2].sum()
    assert (up - down) / 2e-4 == pytest.approx(0, abs=0.01)


def test_a_column_of_owners_is_not_taken_for_the_products(read):
    log = OWNED.rename(columns={"maker": "brand", "product": "name"})
    assert read(log, owner="brand").panel.owners == list(MAKERS.values())


@pytest.mark.parametrize(
    ("log", "message"),
    [
        (OWNED.assign(maker=np.where(OWNED.index == 3, "Zeta", OWNED["maker"])), "'Acme', 'Zeta'"),
        (OWNED.assign(maker=OWNED["maker"].replace("Zeta", "")), "no owner for the product 'P2'"),
        (OWNED.rename(columns={"maker": "makers"}), "Did you mean 'makers'"),
        (
            OWNED.assign(price_a=1, units_a=1, price_b=1, units_b=1),
            "a wide log",
        ),
    ],
    ids=["two", "none", "misspelt", "wide"],
)
def test_each_product_needs_one_owner(read, log, message):
    with pytest.raises(cdl_env.InputError, match=f"owner: .*{message}"):
        read(log, owner="maker")
