"""The benchmarks under rules, against brute force and published values."""

import itertools
import math

import numpy as np
import pytest
from rule_markets import FAMILIES, HIGH, LOW, deviations, drawn, market_of, play, profits, scenario
from scipy.stats import poisson

import cdl_env
from cdl_env.diagnostics.markets import market_warnings
from cdl_env.market.responses import Responses
from cdl_env.market.seasons import dynamic_programme, fluid_optimum


def grid(step):
    return LOW + step * np.arange(int((HIGH - LOW) / step) + 1)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("share", "step"), [(0, 0.3), (0.1, None), (0.7, 0.25), (1, None)])
def test_no_price_beats_the_best_response(family, share, step):
    market = market_of(
        scenario(family, 3, markets=25, floor=True, cheapest_share=share, price_step=step)
    )
    random = np.random.default_rng(1)
    prices, absent = (
        market.on_grid(random.uniform(LOW, HIGH, (25, 3))),
        random.random((25, 3)) < 0.3,
    )
    best, sold = Responses(market, prices, absent).best(market.cost)
    for k, firm in itertools.product(range(25), range(3)):
        present = ~absent[k] | (np.arange(3) == firm)
        tried = [best[k, firm], *grid(step or 0.001)]
        earned = profits(family, market, k, deviations(prices[k], firm, tried), present)[:, firm]
        assert (best - market.cost)[k, firm] * sold[k, firm] == pytest.approx(earned[0])
        assert earned[0] >= earned.max() - 1e-9
    assert market.on_grid(best) == pytest.approx(best)


class OwnLogit(cdl_env.Demand):
    def mean(self, prices):
        weights = np.exp(self.alpha - self.beta * prices)
        return weights / (1 + weights.sum(axis=1, keepdims=True))

    def absent_prices(self, max_price):
        return np.inf


@pytest.mark.parametrize("step", [None, 0.25])
def test_a_users_curve_is_scored_as_the_family_is(step):
    rules = {"cheapest_share": 0.3, "price_step": step, "stock": {"units": 10, "season": 6}}
    ours, theirs = (
        play(scenario("logit", demand=curve, **rules)).metrics for curve in ("logit", OwnLogit)
    )
    assert theirs["profit"] == pytest.approx(ours["profit"])
    assert theirs["regret"] == pytest.approx(ours["regret"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("share", [0, 0.05, 0.5, 1])
def test_grid_nash_and_monopoly_prices_agree_with_the_whole_table_of_profits(family, share):
    market = market_of(
        scenario(family, markets=20, floor=True, price_step=0.25, cheapest_share=share)
    )
    pairs = np.stack(np.meshgrid(grid(0.25), grid(0.25), indexing="ij"), axis=-1)
    for k, (nash, monopoly) in enumerate(
        zip(market.nash_prices, market.monopoly_prices, strict=True)
    ):
        table = profits(family, market, k, pairs)
        stable = np.all(
            [table[..., i] >= table[..., i].max(axis=i, keepdims=True) - 1e-12 for i in (0, 1)],
            axis=0,
        )
        assert nash.tolist() in pairs[stable].tolist() if stable.any() else np.isnan(nash).all()
        assert profits(family, market, k, monopoly).sum() == pytest.approx(table.sum(axis=-1).max())


@pytest.mark.parametrize("family", FAMILIES)
def test_a_nash_price_beside_a_cheapest_seller_is_one_that_no_firm_leaves(family):
    market = market_of(
        scenario(family, markets=30, floor=True, cost=drawn(0.3, 1.6), cheapest_share=0.1)
    )
    solved = np.flatnonzero(~np.isnan(market.nash_prices[:, 0]))
    assert 0 < len(solved) < 30
    for k, firm in itertools.product(solved, range(2)):
        nash = market.nash_prices[k]
        earned = profits(family, market, k, deviations(nash, firm, [nash[firm], *grid(0.001)]))[
            :, firm
        ]
        assert earned[0] >= earned.max() - 1e-9


@pytest.mark.parametrize(
    ("cost", "nash"), [(0.2, [0.2, 0.2]), ([0.1, 0.3], [0.3, 0.3]), ([0, 0.7], [0.5, 0.7])]
)
def test_bertrand(cost, nash):
    market = {"alpha": 1, "beta": 1, "gamma": 0, "cost": cost, "max_price": 1, "cheapest_share": 1}
    played = play(
        cdl_env.load_scenario({"firms": ["nash"] * 2, "markets": 1, "periods": 3, "market": market})
    )
    cheapest = np.min(cost)
    assert played.nash_prices[0] == pytest.approx(nash)
    assert played.nash_profit[0] == pytest.approx([(nash[0] - cheapest) * (1 - nash[0]), 0])
    joint, alike = (1 - cheapest) ** 2 / 4, np.ndim(cost) == 0
    assert played.monopoly()[1][0] == pytest.approx([joint / 2] * 2 if alike else [joint, 0])


class HalfSeeTheCheapest(cdl_env.Demand):
    def mean(self, prices):
        lowest = prices == prices.min(axis=1, keepdims=True)
        return (3 - prices + 0.3 * prices[:, ::-1]) * (
            0.5 + lowest / lowest.sum(axis=1, keepdims=True)
        )


@pytest.mark.parametrize(
    "setting",
    [
        {"base": "buy_box"},
        {"base": "buy_box", "market": {"changes": [{"parameter": "alpha", "walk": 0.01}]}},
        {"market": {"demand": HalfSeeTheCheapest, "max_price": 3, "noise": {"relative": 0.1}}},
    ],
)
def test_without_a_nash_price_the_run_goes_on_and_says_so(setting):
    result = cdl_env.run({**setting, "firms": ["random"] * 2}, periods=5, markets=2)
    firm = result.firms[0]
    assert firm.nash_price.mean is firm.profit_gain.mean is firm.nash_distance.mean is None
    assert min(firm.profit.mean, firm.regret.mean, firm.monopoly_profit.mean) > 0
    assert any("No Nash equilibrium" in text for text in result.warnings)
    with pytest.raises(cdl_env.InputError, match="no Nash price"):
        cdl_env.run({**setting, "firms": ["nash"] * 2}, periods=5, markets=2)


def test_one_seller_earns_what_gallego_and_van_ryzin_found():
    market = market_of(cdl_env.load_scenario("stock", markets=1))
    assert dynamic_programme(market)[0].item() == pytest.approx(7.288, abs=5e-4)
    season = market.take(np.zeros(50, np.int64))
    bound = fluid_optimum(season, season.max_price, np.zeros((50, 1), bool), market.stock.units)[0]
    assert bound.item() == pytest.approx(8.466, abs=5e-4)
    rate = 50 * market.mean_demand(1.745).item()
    assert 1.745 * poisson.sf(np.arange(5), rate).sum() == pytest.approx(6.990, abs=5e-4)
    for units in (1, 2, 5, 10, 20):  # many short periods are near to continuous time
        fine = cdl_env.load_scenario(
            "stock", markets=1, size=1 / 40, stock={"units": units, "season": 2000}
        )
        limit = math.log(sum(10**i / math.factorial(i) for i in range(units + 1)))
        assert dynamic_programme(market_of(fine))[0].item() == pytest.approx(limit, rel=2e-4)


def test_the_programme_counts_cost_salvage_and_the_grid():
    rules = {
        "stock": {"units": 3, "season": 2, "salvage": 0.4},
        "price_step": 0.5,
        "noise": {"kind": "poisson"},
    }
    market = market_of(scenario("exponential", 1, markets=1, **rules))
    prices, value = grid(0.5), 0.4 * np.arange(4)
    chances = [poisson.pmf(np.arange(40), market.mean_demand(price).item()) for price in prices]
    for _ in range(2):
        sold = [np.minimum(np.arange(40), units) for units in range(4)]
        options = zip(prices - market.cost.item(), chances, strict=True)
        value = np.max(
            [
                [p @ (margin * s + value[n - s]) for n, s in enumerate(sold)]
                for margin, p in options
            ],
            axis=0,
        )
    assert dynamic_programme(market)[0].item() == pytest.approx(value[3])


def test_the_optimal_seller_has_no_regret_and_one_that_dumps_its_stock_has_much():
    def loss(agent):
        metrics = play(
            cdl_env.load_scenario("stock", firms=[agent], markets=1000, periods=500)
        ).metrics
        return metrics["revenue_loss"].mean()

    assert loss("stock_optimal") == pytest.approx(0, abs=0.008)
    assert loss("fixed:price=1.745") == pytest.approx(1 - 6.990 / 7.288, abs=0.008)
    assert loss("fixed:price=0.1") == pytest.approx(1 - 0.5 / 7.288, abs=0.008)


@pytest.mark.parametrize("family", FAMILIES)
def test_without_noise_the_best_season_is_that_of_a_direct_search(family):
    stock = {"units": [2, 1000], "season": 4, "salvage": 0.2}
    changes = [{"parameter": "size", "season": {"period": 7, "amplitude": 0.3}}]
    played = play(
        scenario(family, markets=1, periods=8, stock=stock, changes=changes), [3, 8], full_path=True
    )
    assert np.isnan(played.metrics["regret"][:, 0]).all()
    market, prices, left = (
        played.market.take(np.zeros(400, np.int64)),
        grid(0.01)[:400, None],
        np.linspace(0, 2, 801),
    )
    best = 0
    for season in (range(4), range(4, 8)):
        value = 0.2 * left
        for t in season:
            both = np.hstack([prices, np.full((400, 1), played.path["price"][0, t, 1])])
            sold = np.minimum(market.at(t).mean_demand(both)[:, :1], left)
            value = np.max(
                (prices - market.cost[0, 0]) * sold + np.interp(left - sold, left, value), axis=0
            )
        best += value[-1]
    scored = played.metrics["regret"][0, -1, 0] + 8 * played.metrics["profit"][0, -1, 0]
    assert best <= scored < 1.002 * best


def test_one_seller_without_noise_sells_out_evenly():
    played = play(
        scenario("linear", ["stock_optimal"], periods=20, stock={"units": 8, "season": 10}),
        full_path=True,
    )
    assert played.path["sales"] == pytest.approx(0.8, rel=0.01)
    assert played.metrics["revenue_loss"] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("units", "price"), [(380, 1.885), (440, 1.675)])
def test_two_sellers_just_sell_out_at_friedrichs_prices_which_are_no_equilibrium(units, price):
    exact = 2 - 0.25 * math.log(units / (1000 - 2 * units))
    assert exact == pytest.approx(price, abs=5e-4)

    def season(first):
        firms = [cdl_env.Firm("fixed", price=p) for p in (first, exact)]
        changes = {"price_step": None, "stock.units": 20 * units, "markets": 1, "periods": 20}
        return play(cdl_env.load_scenario("stock_duopoly", firms=firms, **changes), full_path=True)

    even = season(exact)
    assert even.path["sales"] == pytest.approx(units)
    assert np.isnan(even.nash_prices).all()
    if units == 440:
        assert (
            max(season(p).metrics["profit"][0, 0, 0] for p in np.linspace(1.68, 1.97, 30))
            > 1.03 * even.metrics["profit"][0, 0, 0]
        )


def test_random_prices_score_friedrichs_index():
    played = play(
        cdl_env.load_scenario("stock_duopoly", firms=["random"] * 2, markets=4000, periods=20)
    )
    gain = (20 * played.metrics["profit"][:, 0] - 6098.4) / (6752.5 - 6098.4)
    index = np.maximum((np.sign(gain) * np.sqrt(np.abs(gain))).mean(axis=1), 0) ** 2
    assert index.mean() == pytest.approx(
        0.31, abs=0.03
    )  # the reported figure; this market gives 0.33


def test_an_unfinished_season_counts_in_profit_but_not_in_regret():
    whole, longer = (
        scenario("linear", periods=n, stock={"units": 9, "season": 5}) for n in (10, 13)
    )
    assert play(longer).metrics["regret"] == pytest.approx(play(whole).metrics["regret"])
    assert ["last 3 periods" in " ".join(market_warnings(s)) for s in (whole, longer)] == [
        False,
        True,
    ]
