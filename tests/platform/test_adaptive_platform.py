"""The adaptive platform and its estimator, without the simulator."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from cdl_env.platform import Reports
from cdl_env.platform.adaptive.design import orthogonal_signs
from cdl_env.platform.adaptive.estimation import PooledEstimator, PooledReports
from cdl_env.platform.adaptive.mechanism import AdaptivePlatform

SLOPES = np.array([[-1.0, 0.3], [0.5, -2.0]])
SIGNS = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])


def demand(prices):
    return 10 + prices @ SLOPES.T


def estimator(markets=1, learners=(True, True)):
    return PooledEstimator(np.zeros((markets, len(learners))), np.array(learners))


def finish_stage(platform):
    """The stage's prices, ``[intervals, markets, firms]``, and its length."""
    prices, periods = [], 0
    while not platform.reports_due:
        prices.append(platform.signal.prices)
        periods += platform.periods_left
        platform.advance(platform.periods_left)
    return np.array(prices), periods


def report(alpha, beta, noise=0.2, beta_error=None):
    """One firm's, in one market."""
    error = None if beta_error is None else np.full((1, 1), beta_error)
    return PooledReports(
        np.full((1, 1), alpha),
        np.full((1, 1), beta),
        np.zeros((1, 1, 1)),
        np.full((1, 1), noise),
        error,
    )


def answer(reports, first=4.0, high=10.0, cost=0.0):
    """One firm's platform after a first stage of 2 periods. The next one's middle is period 4."""
    platform = AdaptivePlatform([first], 0.0, high, cost)
    finish_stage(platform)
    platform.submit(reports)
    return platform


def test_designs_are_balanced_orthogonal_and_short():
    for learners in range(1, 101):
        signs = orthogonal_signs(learners)
        with_ones = np.column_stack([np.ones(len(signs)), signs])
        assert np.array_equal(with_ones.T @ with_ones, len(signs) * np.eye(learners + 1))
        assert np.array_equal(np.abs(signs), np.ones(signs.shape))
    assert [len(orthogonal_signs(learners)) for learners in (1, 2, 3, 4, 10, 20)] == [
        2,
        4,
        4,
        8,
        12,
        24,
    ]


def test_only_learners_experiment_and_inside_their_range():
    platform = AdaptivePlatform([0.0, 3.0, 10.0], 0.0, 10.0, learners=[True, False, True])
    prices, _ = finish_stage(platform)
    assert sorted(prices[:, 0].tolist()) == [[0, 3, 8], [0, 3, 10], [2, 3, 8], [2, 3, 10]]


def test_two_stages_cancel_the_product_of_two_rivals_experiments():
    platform = AdaptivePlatform([5.0] * 3, 0.0, 10.0)
    first = np.sign(finish_stage(platform)[0][:, 0] - 5)
    platform.submit(
        Reports(np.full((1, 3), 10.0), np.ones((1, 3)), np.zeros((1, 3, 3)), np.ones((1, 3)))
    )
    second = np.sign(finish_stage(platform)[0][:, 0] - 5)
    assert first.prod(axis=1).sum() == -second.prod(axis=1).sum() != 0


@pytest.mark.parametrize("growth", [1.15, 2])
def test_stages_grow_by_the_given_factor(growth):
    platform, lengths = AdaptivePlatform([4.0], 0.0, 10.0, initial_interval=5, growth=growth), []
    while sum(lengths) < 100_000:
        lengths.append(finish_stage(platform)[1])
        platform.submit(report(8.0, 1.0))
    assert lengths[0] == min(lengths) == 10
    assert lengths[-1] / lengths[-2] == pytest.approx(growth, rel=1e-3)


def test_delta_follows_the_rule_and_makes_up_for_missing_information():
    platform = answer(report(9.0, 1.5, noise=0.2), cost=2.0)
    assert platform.base_prices == pytest.approx(4.0)
    rule = (4.0 - 2.0) * 0.2 / (2 * 2**0.5 * 1.5 * 4**0.5)
    assert platform.signal.delta**2 == pytest.approx(rule)
    third = report(9.0, 1.5, noise=0.2, beta_error=0.2 / np.sqrt(2 * rule * 4 / 3))
    assert answer(third, cost=2.0).signal.delta ** 2 == pytest.approx(3 * rule)


def test_a_firm_stops_experimenting_at_a_limit_only_when_it_is_sure():
    sure, unsure = (answer(report(12.0, 1.0, beta_error=error), high=5.0) for error in (0.01, 2.0))
    assert sure.base_prices == unsure.base_prices == 5.0
    assert sure.signal.delta < 1e-5
    assert unsure.signal.delta > 0.1


def test_a_stage_moves_a_price_only_so_far():
    assert answer(report(1e6, 1.0), first=15.0, high=100.0, cost=5.0).base_prices == pytest.approx(
        5 + 5 * 10
    )
    assert answer(report(-1e6, 1.0), first=55.0, high=100.0, cost=5.0).base_prices == pytest.approx(
        5 + 50 / 10
    )


@pytest.mark.parametrize("beta", [-1.0, 0.0, 1e-300, 1e300])
@pytest.mark.parametrize("noise", [0.0, 1.0, 1e300])
def test_absurd_reports_still_give_a_schedule_in_range(beta, noise):
    platform = answer(report(5.0, beta, noise, beta_error=noise))
    assert platform.events["bad_slope"] == (beta <= 0)
    prices, _ = finish_stage(platform)
    assert 0 <= prices.min() < prices.max() <= 10


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("noise", None),
        ("noise", np.full((1, 1), -1.0)),
        ("noise", np.ones(3)),
        ("beta_error", np.full((1, 1), np.nan)),
    ],
)
def test_a_bad_report_is_refused_and_can_be_sent_again(field, value):
    platform = AdaptivePlatform([4.0], 0.0, 10.0)
    finish_stage(platform)
    with pytest.raises(ValueError, match=f"reports' {field} must be"):
        platform.submit(replace(report(6.0, 1.0), **{field: value}))
    assert platform.submit(report(6.0, 1.0)) == pytest.approx(3.0)


def test_stages_at_the_same_prices_pool_into_ordinary_least_squares():
    random, pooled, rows = np.random.default_rng(0), estimator(), []
    for delta, repeats in ((0.3, 5), (0.2, 10), (0.1, 30)):
        noise = random.normal(0, 0.2, (4 * repeats, 2))
        prices = 3 + delta * np.tile(SIGNS, (repeats, 1))
        sales = (
            demand(prices) + noise - noise.mean(axis=0)
        )  # equal levels, so the stages are no distance apart
        for price, sold in zip(prices, sales, strict=True):
            pooled.observe(price[None], sold[None])
        reports = pooled.estimate()
        rows.append(np.column_stack([np.ones(len(prices)), prices, sales]))
    x, y = np.split(np.concatenate(rows), [3], axis=1)
    fit = np.linalg.lstsq(x, y, rcond=None)[0]
    assert reports.alpha[0] == pytest.approx(fit[0])
    assert (reports.gamma[0] - np.diag(reports.beta[0])) == pytest.approx(fit[1:].T)
    assert reports.beta_error[0] / reports.noise[0] == pytest.approx(
        np.sqrt(np.linalg.inv(x.T @ x).diagonal()[1:])
    )


@pytest.mark.parametrize("squares_given", [True, False])
def test_reported_noise_and_standard_errors_are_right(squares_given):
    random, markets, periods = np.random.default_rng(1), 2000, 25
    pooled = estimator(markets)
    for _ in range(10):
        for signs in SIGNS:
            prices = np.tile(3 + 0.2 * signs, (markets, 1))
            sales = demand(prices) + random.normal(0, [0.1, 0.4], (periods, markets, 2))
            squares = periods * sales.var(axis=0) if squares_given else None
            pooled.observe(prices, sales.mean(axis=0), periods, squares)
        reports = pooled.estimate()
    assert (reports.noise**2).mean(axis=0) == pytest.approx([0.1**2, 0.4**2], rel=0.05)
    assert reports.beta.mean(axis=0) == pytest.approx([1, 2], rel=0.01)
    assert np.sqrt((reports.beta_error**2).mean(axis=0)) == pytest.approx(
        reports.beta.std(axis=0), rel=0.1
    )


def test_a_distant_stage_cannot_outweigh_a_near_one_however_long_it_was():
    pooled = estimator()
    for centre, periods in ((1.0, 10**8), (4.0, 1000)):
        for signs in SIGNS:
            prices = centre + 0.1 * signs[None]
            pooled.observe(
                prices, np.exp(3 - prices), periods, np.full((1, 2), 0.01 * (periods - 1))
            )
        reports = pooled.estimate()
    assert reports.beta == pytest.approx(np.exp(3 - 4.0), rel=0.01)


def test_an_outsiders_moves_are_not_taken_for_a_learners_slope():
    pooled = estimator(learners=(True, False))
    for centre, outsider in ((3.0, 3.0), (3.1, 4.0), (3.2, 5.0)):
        for sign in (1, -1):
            prices = np.array([[centre + 0.01 * sign, outsider]])
            pooled.observe(prices, demand(prices), 10**4, np.full((1, 2), 100.0))
        reports = pooled.estimate()
    assert reports.beta[0, 0] == pytest.approx(1.0, rel=0.05)
    assert not reports.gamma.any()


def test_a_firms_report_uses_no_rivals_sales():
    def reports(rival_seed):
        own, rival, pooled = (
            np.random.default_rng(0),
            np.random.default_rng(rival_seed),
            estimator(),
        )
        for stage in range(5):
            for signs in SIGNS:
                prices = 3 + 0.1 * stage + 0.3 * signs[None]
                shocks = np.array([[own.normal(0, 0.1), rival.normal(0, 0.1)]])
                pooled.observe(prices, demand(prices) + shocks, 3, shocks**2)
            last = pooled.estimate()
        return vars(last)

    one, other = reports(1), reports(2)
    for name in one:
        assert np.array_equal(one[name][:, 0], other[name][:, 0])
        assert not np.array_equal(one[name][:, 1], other[name][:, 1])


@pytest.mark.parametrize("rival", [lambda own: 3.0, lambda own: 2 * own], ids=["still", "in step"])
def test_a_slope_that_the_prices_cannot_show_is_not_made_up(rival):
    pooled = estimator()
    for own in (2.0, 2.5, 3.0, 2.2):
        prices = np.array([[own, rival(own)]])
        pooled.observe(prices, demand(prices))
    assert pooled.estimate().beta[0, 1] == 0


def test_memory_stops_growing_and_no_information_is_lost():
    pooled, sizes = estimator(), []
    for _ in range(200):
        for signs in SIGNS:
            prices = 3 + 0.1 * signs[None]
            pooled.observe(prices, demand(prices), 2, np.full((1, 2), 0.01))
        reports = pooled.estimate()
        sizes.append(len(pickle.dumps(pooled)))
    assert sizes[-1] <= sizes[130]
    assert (reports.noise / reports.beta_error) ** 2 == pytest.approx(200 * 8 * 0.1**2)


def test_weights_do_not_favour_the_stages_whose_slopes_came_out_flat():
    random, markets = np.random.default_rng(2), 4000
    pooled = estimator(markets, learners=(True, False))
    for stage in range(12):
        for sign in (1, -1):  # each stage's slope has a standard error of a third
            prices = np.tile([5 + 0.7 * (-1) ** stage + 0.1 * sign, 3.0], (markets, 1))
            prices[:, 1] = (prices[:, 0] - 0.1 * sign) / 0.3  # keeps the level still
            sales = demand(prices) + random.normal(0, 0.047, (markets, 2))
            pooled.observe(prices, sales, 100, np.full((markets, 2), 99 * 0.47**2))
        reports = pooled.estimate()
    assert reports.beta[:, 0].mean() == pytest.approx(1.0, abs=0.01)
