import numpy as np
import pytest

from cdl_env.platform import CDLPlatform, Reports
from cdl_env.platform.game import solve_reported_game
from cdl_env.platform.regression import LeastSquares


def stage_of(platform):
    intervals = []
    while not platform.reports_due:
        intervals.append((platform.periods_left, platform.signal.prices[0].tolist()))
        platform.advance(platform.periods_left)
    return intervals


def reports(alpha, beta, gamma):
    return Reports(*(np.array([values], float) for values in (alpha, beta, gamma)))


def test_schedule_is_steps_0_and_1():
    platform = CDLPlatform(
        [1, 2, 3], 0, 6, learners=[True, False, True], initial_interval=16, growth=1.7
    )
    assert stage_of(platform) == [(16, [1, 2, 3]), (16, [1.5, 2, 3]), (16, [1, 2, 3.5])]
    platform.submit(reports([4, 0, 2], [1, 0, 1], np.zeros((3, 3))))
    delta = 27**-0.25
    assert stage_of(platform) == [(27, [2, 2, 1]), (27, [2 + delta, 2, 1]), (27, [2, 2, 1 + delta])]


def test_experiments_turn_downward_or_shrink_to_stay_in_range():
    platform = CDLPlatform([5.5, 0.125, 0.375], 0, [6, 0.5, 0.5])
    assert [prices[firm] for firm, (_, prices) in enumerate(stage_of(platform)[1:])] == [
        4.5,
        0.5,
        0.0,
    ]


def test_a_firm_with_a_bad_slope_keeps_its_price_and_is_counted():
    platform = CDLPlatform([1, 2], 0, 6, cost=1)
    stage_of(platform)
    prices = platform.submit(reports([4, 4], [1, -0.2], [[0, 0.5], [0.5, 0]]))
    np.testing.assert_allclose(prices, [[(4 + 0.5 * 2 + 1) / 2, 2]])
    assert platform.events["bad_slope"].tolist() == [[0, 1]]


def test_several_equilibria_are_counted():
    platform = CDLPlatform([5, 5], 0, 6)
    stage_of(platform)
    assert platform.submit(reports([-2, -2], [1, 1], [[0, 4], [4, 0]])).tolist() == [[6, 6]]
    assert platform.events["several_equilibria"].tolist() == [[1, 1]]


def test_clairvoyant_firms_answer_the_learners_new_prices():
    platform = CDLPlatform([1, 1], 0, 6, learners=[True, False])
    stage_of(platform)
    prices = platform.submit(
        reports([4, 0], [1, 0], [[0, 9], [0, 0]]), lambda p: np.c_[p[:, 0], p[:, 0] + 1]
    )
    assert prices.tolist() == [[2, 3]]


def test_misuse_is_refused_and_changes_nothing():
    platform = CDLPlatform([1, 2], 0, 6)
    good = reports([4, 4], [1, 1], np.zeros((2, 2)))
    with pytest.raises(ValueError, match="only when a stage is over"):
        platform.submit(good)
    with pytest.raises(ValueError, match="from 1 to 1"):
        platform.advance(2)
    stage_of(platform)
    with pytest.raises(ValueError, match="submit"):
        platform.advance()
    with pytest.raises(ValueError, match="beta"):
        platform.submit(reports([4, 4], [1, np.nan], np.zeros((2, 2))))
    assert platform.submit(good).tolist() == [[2, 2]]


@pytest.mark.parametrize("firms", [1, 2, 3, 5, 12])
def test_wild_reports_give_a_solution_of_the_kkt_system(firms):
    rng = np.random.default_rng(firms)
    shape = (300, firms)
    gamma = rng.normal(0, 1.5 / np.sqrt(firms), (*shape, firms)) * ~np.eye(firms, dtype=bool)
    told = Reports(rng.normal(4, 3, shape), rng.uniform(0.02, 1.5, shape), gamma)
    low, high, cost = np.ones(shape), np.full(shape, 6.0), rng.uniform(0, 1, shape)
    prices, cases = solve_reported_game(
        told, rng.uniform(1, 6, shape), cost, low, high, np.ones(firms, bool)
    )
    solved = ~cases["no_equilibrium"][:, 0]
    marginal = told.alpha - told.beta * (2 * prices - cost) + np.einsum("kij,kj->ki", gamma, prices)
    assert np.all((prices >= 1) & (prices <= 6))
    assert np.all(((marginal < 1e-7) | (prices == 6))[solved])
    assert np.all(((marginal > -1e-7) | (prices == 1))[solved])
    assert solved.mean() >= (1 if firms <= 7 else 0.95)


def test_least_squares_matches_numpy_on_tiny_moves_of_large_prices():
    rng = np.random.default_rng(0)
    x, y, weights = (
        1e4 + rng.normal(0, 0.01, (30, 4, 3)),
        rng.normal(size=(30, 4, 2)),
        rng.integers(1, 9, 30),
    )
    fit = LeastSquares(4, 3, 2)
    for row in range(30):
        fit.add(x[row], y[row], weights[row])
    intercepts, slopes = fit.fit()
    for k in range(4):
        design = np.repeat(np.c_[np.ones(30), x[:, k] - 1e4], weights, axis=0)
        truth = np.linalg.lstsq(design, np.repeat(y[:, k], weights, axis=0), rcond=None)[0]
        np.testing.assert_allclose(slopes[k], truth[1:].T, rtol=1e-6)
        np.testing.assert_allclose(intercepts[k] + 1e4 * slopes[k].sum(axis=1), truth[0], atol=1e-6)


def test_least_squares_gives_no_slope_to_a_constant_or_repeated_price():
    fit = LeastSquares(1, 3)
    for price in (1.0, 2.0, 4.0):
        fit.add(np.array([[0.7, price, price]]), np.array([[5 - 2 * price]]))
    intercepts, slopes = fit.fit()
    assert intercepts[0, 0] == pytest.approx(5)
    assert slopes[0, 0].tolist() == [0, pytest.approx(-2), 0]


@pytest.mark.parametrize("form", [list, np.array])
def test_reports_without_a_market_axis_are_explained(form):
    platform = CDLPlatform([1, 2], 0, 6)
    while not platform.reports_due:
        platform.advance()
    parts = [4, 4], [1, 1], [[0, 0.5], [0.5, 0]]
    with pytest.raises(ValueError, match=r"shape \[1, 2\].*first axis is the market"):
        platform.submit(Reports(*map(form, parts)))
    np.testing.assert_allclose(
        platform.submit(Reports(*(np.array([part]) for part in parts))), 8 / 3
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("alpha", "beta", "gamma", "price"),
    [(1, 1e-320, -1, 0), (4, 1e-320, -1, 6), (1e308, 1e-308, -1e308, 0), (1e308, 1e308, 0, 0.5)],
)
def test_an_extreme_report_gets_its_best_response_and_spares_the_rival(alpha, beta, gamma, price):
    platform = CDLPlatform([1, 2], 0, 6)
    stage_of(platform)
    prices = platform.submit(reports([4, alpha], [1, beta], [[0, 0.5], [gamma, 0]]))
    np.testing.assert_allclose(prices, [[2 + price / 4, price]])


@pytest.mark.parametrize("high", [20.0, 1e15])
def test_a_limit_out_of_reach_does_not_move_an_equilibrium_that_best_responses_circle(high):
    reports = Reports(
        np.array([[-6.0, 18.0]]), np.ones((1, 2)), np.array([[[0.0, 4.0], [-4.0, 0.0]]])
    )
    zeros = np.zeros((1, 2))
    prices, cases = solve_reported_game(
        reports, np.array([[0.0, 9.0]]), zeros, zeros, zeros + high, np.ones(2, bool)
    )
    assert prices[0] == pytest.approx([3.0, 3.0])
    assert not cases["several_equilibria"].any()
