import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import cdl_env
from cdl_env.harness.statistics import interval, moments, pool, ratio_interval, ratio_moments
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.play import simulate
from cdl_env.support.entry_points import registered

EXACT = {"alpha": 4, "beta": 1, "gamma": 0.5, "noise": {"sd": 0}}


def played(preset="linear", ids=range(4), checkpoints=None, full_path=False, **overrides):
    scenario = cdl_env.load_scenario(preset, **overrides)
    return simulate(scenario, np.array(ids), checkpoints, full_path=full_path)


@pytest.mark.parametrize(("preset", "firms"), [("linear", 1), ("linear", 2), ("linear_5", 5)])
def test_without_noise_cdl_reaches_nash_after_one_stage(preset, firms):
    result = played(
        preset, range(50), full_path=True, firms=firms, cost=0.3, noise={"sd": 0}, periods=firms + 2
    )
    alpha, beta, gamma = (result.market.parameters[name] for name in ("alpha", "beta", "gamma"))
    nash = np.linalg.solve(
        2 * beta[:, :, None] * np.eye(firms) - gamma, (alpha + 0.3 * beta)[:, :, None]
    )[:, :, 0]
    np.testing.assert_allclose(result.path["price"][:, -1], nash, rtol=1e-9)
    assert np.abs(result.path["price"][:, 0] - nash).mean() > 1


# From an independent implementation with the same conventions, at T = 2,000 and 10,000:
# rounded as shown, with a standard error of up to 3%.
@pytest.mark.parametrize(
    ("preset", "seats", "loss", "difference"),
    [
        ("linear", [0, 1], [0.0048, 0.0022], [0.042, 0.029]),
        ("logit", [0, 1], [0.0050, 0.0022], [0.052, 0.036]),
        ("exponential", [0, 1], [0.0095, 0.0043], [0.043, 0.029]),
        ("modified_cdl", [0, 1], [0.0075, 0.0032], [0.021, 0.014]),
        ("modified_cdl", [2, 3, 4], [0.0003, 0.0001], [0.043, 0.028]),
    ],
)
def test_agrees_with_an_independent_implementation(preset, seats, loss, difference):
    metrics = played(preset, range(2000), [2000, 10_000]).metrics
    for name, expected, rounding in (
        ("revenue_loss", loss, 5e-5),
        ("revenue_difference", difference, 5e-4),
    ):
        measured = metrics[name][:, :, seats].mean(axis=(0, 2))
        np.testing.assert_allclose(measured, expected, rtol=2 * 0.03, atol=rounding)


def test_metrics_by_hand():
    firms = [{"agent": "fixed", "price": 2}, {"agent": "fixed", "price": 4}]
    first, second = cdl_env.run(firms=firms, cost=1, periods=7, markets=2, **EXACT).firms
    # Nash: both at 10/3, earning 49/9. Monopoly: both at 4.5, earning 6.125.
    # Firm 0 earns 4, and could earn 6.25.
    assert first.profit.mean == pytest.approx(4)
    assert first.revenue_loss.mean == pytest.approx(2.25 / 6.25)
    assert first.revenue_difference.mean == pytest.approx(1 - 4 / (49 / 9))
    assert first.profit_gain.mean == pytest.approx((4 - 49 / 9) / (6.125 - 49 / 9))
    assert first.nash_distance.mean == pytest.approx(0.4)
    assert (first.nash_price.mean, first.monopoly_price.mean) == pytest.approx((10 / 3, 4.5))
    assert (second.profit.mean, second.final_price.mean) == pytest.approx((3, 4))


def test_metrics_at_checkpoints_match_sums_over_the_path():
    prices = played(ids=[5], periods=300, full_path=True).path["price"][0]
    result = played(ids=[5], periods=300, checkpoints=[1, 77, 300])
    alpha, beta, gamma = (result.market.parameters[name][0] for name in ("alpha", "beta", "gamma"))
    index = alpha + prices @ gamma.T
    earned, best, nash = (
        prices * (index - beta * prices),
        index**2 / (4 * beta),
        result.nash_profit[0],
    )
    for at, period in enumerate([1, 77, 300]):
        expected = {
            "revenue_loss": 1 - earned[:period].sum(0) / best[:period].sum(0),
            "revenue_difference": np.abs(earned[:period] - nash).mean(0) / nash,
            "net_revenue_difference": np.abs(earned[:period].mean(0) - nash) / nash,
            "price": prices[period - 1],
        }
        for name, value in expected.items():
            np.testing.assert_allclose(result.metrics[name][0, at], value, rtol=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"firms": ["cdl", "myopic", "random"], "gamma": 0.3},
        {"preset": "modified_cdl"},
        {"preset": "semilog", "noise": {"kind": "poisson"}},
    ],
)
def test_a_market_does_not_depend_on_its_batch_or_on_spans(changes):
    together = played(ids=range(9), periods=150, **changes)
    alone = played(ids=[7], periods=150, **changes)
    stepped = played(ids=[7], periods=150, full_path=True, **changes)
    np.testing.assert_array_equal(
        alone.market.monopoly_prices[0], together.market.monopoly_prices[7]
    )
    for name, values in together.metrics.items():
        np.testing.assert_array_equal(alone.metrics[name][0], values[7])
        np.testing.assert_allclose(stepped.metrics[name][0], values[7], rtol=1e-7)


def test_ties_in_whole_sales_do_not_depend_on_spans():
    setting = {"ids": range(400), "periods": 100, "noise": {"kind": "poisson"}}
    spanned, stepped = played(**setting), played(full_path=True, **setting)
    np.testing.assert_allclose(stepped.metrics["profit"], spanned.metrics["profit"], rtol=1e-6)
    assert spanned.events["bad_slope"].any()
    assert not spanned.events["no_equilibrium"].any()


def test_two_line_ups_meet_the_same_shocks():
    def shocks(firms):
        result = played(firms=firms, periods=40, full_path=True)
        means = [result.market.mean_demand(result.path["price"][:, period]) for period in range(40)]
        return result.path["sales"] - np.stack(means, axis=1)

    np.testing.assert_allclose(shocks(["cdl", "cdl"]), shocks(["random", "myopic"]), atol=1e-12)
    assert shocks(["cdl", "cdl"]).std() == pytest.approx(0.16, rel=0.15)


def test_the_first_markets_of_a_big_run_are_the_small_run():
    small, big = (
        cdl_env.run(markets=count, periods=100, workers=1).tables["markets"]
        for count in (100, 1100)
    )
    assert big.slice(0, 200).equals(small)


def test_poisson_metrics_use_the_floored_mean():
    firms = [{"agent": "fixed", "price": 6}, {"agent": "fixed", "price": 1}]
    result = played(
        firms=firms, periods=50, full_path=True, **EXACT | {"noise": {"kind": "poisson"}}
    )
    assert np.all(result.path["sales"][:, :, 0] == 0)
    assert np.all(result.metrics["profit"][:, :, 0] == 0)
    assert np.all(played(firms=firms, periods=50, **EXACT).metrics["profit"][:, :, 0] == -9)


def test_undefined_values_are_none():
    (alone,) = cdl_env.run(firms=1, markets=1, periods=10).firms
    assert alone.profit_gain.mean is None
    assert alone.profit.mean > 0
    assert alone.profit.ci95 == (None, None)


def test_pooled_intervals_match_scipy():
    values = np.random.default_rng(0).normal(1e6, 1, 50)
    pooled = pool(
        np.array([moments(part) for part in (values[:1], values[1:20], np.r_[values[20:], np.nan])])
    )
    expected = stats.t.interval(0.95, 49, values.mean(), stats.sem(values))
    np.testing.assert_allclose(interval(pooled)[1:], expected, rtol=0, atol=1e-8)


def test_ratio_interval_covers_the_truth_95_times_in_100():
    rng = np.random.default_rng(0)
    bottom = rng.normal(2, 1, (200, 4000))
    _, low, high = ratio_interval(
        ratio_moments(0.8 * bottom + rng.normal(0.4, 0.3, bottom.shape), bottom)
    )
    assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=0.012)


@st.composite
def scenarios(draw):
    firms = draw(st.integers(1, 4))
    family = draw(st.sampled_from(["linear", "logit", "exponential", "semilog"]))
    unit = 1 if family == "semilog" else draw(st.sampled_from([0.01, 1, 1000]))

    def each(low, high, unit=1):
        values = st.floats(low, high).map(lambda value: round(value, 3) * unit)
        return draw(values | st.lists(values, min_size=firms, max_size=firms))

    slow_or_needy = {"sb3", "online_rl", "switch", "llm", "dqn", "stock_optimal", "commit", "mix"}
    names = sorted(set(registered("agents")) - slow_or_needy)
    market = {
        "demand": family,
        "alpha": each(1, 6),
        "beta": each(0.2, 2, 1 / unit),
        "cost": each(0, 0.4, unit),
    }
    market |= {"min_price": each(0.01, 0.4, unit), "max_price": each(0.5, 12, unit)}
    market["noise"] = draw(
        st.sampled_from(
            [{"sd": 0}, {"sd": 5}, {"relative": 0.2, "kind": "uniform"}, {"kind": "poisson"}]
        )
    )
    if family != "logit":
        market["gamma"] = each(0, 0.1 if family == "semilog" else 0.7, 1 / unit)
    return {
        "firms": draw(st.lists(st.sampled_from(names), min_size=firms, max_size=firms)),
        "periods": draw(st.integers(1, 60)),
        "markets": 2,
        "seed": draw(st.integers(0, 2**63 - 1)),
        "market": market,
        "platform": {"mechanism": draw(st.sampled_from(["cdl", "adaptive"]))},
    }


@pytest.mark.slow
@settings(max_examples=50)
@given(scenarios())
def test_every_valid_scenario_gives_finite_results_and_prices_in_range(scenario):
    result = cdl_env.run(scenario, full_path=True)
    market = draw_markets(cdl_env.load_scenario(scenario), np.arange(2))
    prices = result.tables["path"]["price"].to_numpy().reshape(2, scenario["periods"], -1)
    assert np.all((market.min_price[:, None] <= prices) & (prices <= market.max_price[:, None]))
    assert np.isfinite(result.tables["path"]["sales"].to_numpy()).all()
    each_period = draw_markets(
        cdl_env.load_scenario(scenario), np.arange(2).repeat(scenario["periods"])
    )
    posted = prices.reshape(each_period.cost.shape)
    grid = np.linspace(each_period.min_price, each_period.max_price, 21)
    for seat, firm in enumerate(result.firms):
        assert np.isfinite([firm.profit.mean, firm.nash_price.mean, firm.monopoly_price.mean]).all()
        alone = np.arange(posted.shape[1]) == seat
        best = np.max(
            [each_period.profit(np.where(alone, price, posted))[:, seat] for price in grid], axis=0
        )
        earned = each_period.profit(posted)[:, seat]
        assert firm.regret.mean >= (best - earned).sum() / 2 - 1e-7 * np.abs([best, earned]).sum()
    joint = [
        sum(getattr(firm, name).mean for firm in result.firms)
        for name in ("profit", "monopoly_profit")
    ]
    assert joint[0] <= joint[1] + 1e-9 * abs(joint[1])
