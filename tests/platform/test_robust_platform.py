"""The robust platform and its estimator, without the simulator."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from cdl_env.platform import Reports, RobustPlatform
from cdl_env.platform.robust.estimation import TrackedReports
from cdl_env.platform.robust.prior import weigh
from cdl_env.platform.robust.tuning import TUNING
from cdl_env.support.streams import Stream, stream_keys

SLOPES = np.array([[-1.0, 0.3, 0.1], [0.5, -2.0, 0.4], [0.2, 0.0, -1.5]])


def opened(first, low=0.0, high=12.0, cost=0.0, learners=None, horizon=None, **options):
    platform = RobustPlatform.__new__(RobustPlatform)
    platform.random = Stream(
        stream_keys(1, np.arange(len(np.atleast_2d(first))), "platform", 1)[:, 0]
    )
    platform.horizon = horizon
    platform.__init__(first, low, high, cost, learners, **options)
    return platform


def stage(platform, estimator=None, sell=None):
    """Play a stage. Returns its prices, ``[periods, markets, firms]``."""
    prices = []
    while not platform.reports_due:
        prices.append(platform.signal.prices)
        if estimator is not None:
            estimator.observe(prices[-1], sell(prices[-1]))
        platform.advance()
    return np.array(prices)


def report(alpha=8.0, beta=1.0, noise=0.5, beta_error=0.5, forgetting=0.0):
    """One firm's, in one market."""
    alpha, beta, *extras = (
        np.full((1, 1), value) for value in (alpha, beta, noise, beta_error, 4.0, forgetting, 0.0)
    )
    return TrackedReports(alpha, beta, np.zeros((1, 1, 1)), *extras, np.zeros((1, 1), bool))


def answer(reports, **options):
    platform = opened([4.0], **options)
    stage(platform)
    platform.submit(reports)
    return platform


def test_by_hand_it_reaches_the_equilibrium_and_survives_pickling():
    cost = np.array([1.0, 0.5, 0.0])
    platform = opened([2.0, 9.0, 4.0], cost=cost, trust=0)
    estimator = platform.estimator()
    for _ in range(150):
        stage(platform, estimator, lambda prices: 10 + prices @ SLOPES.T)
        platform.submit(estimator.estimate())
        platform, estimator = pickle.loads(pickle.dumps((platform, estimator)))
    own = np.diag(np.diag(SLOPES))
    assert platform.base_prices[0] == pytest.approx(
        np.linalg.solve(SLOPES + own, own @ cost - 10), rel=2e-3
    )


def test_reports_are_the_true_line_with_an_outsider_in_the_intercept():
    estimator, random = (
        opened([4.0] * 3, learners=[True, True, False]).estimator(),
        np.random.default_rng(0),
    )
    for _ in range(20):
        posted = 4 + random.uniform(-0.1, 0.1, (32, 1, 3))
        for prices in posted:
            estimator.observe(prices, 10 + prices @ SLOPES.T)
        reports = estimator.estimate()
    assert reports.beta[0, :2] == pytest.approx([1.0, 2.0], rel=1e-2)
    assert reports.gamma[0, :2] == pytest.approx(np.array([[0, 0.3, 0], [0.5, 0, 0]]), abs=1e-2)
    assert reports.alpha[0, :2] == pytest.approx(
        10 + SLOPES[:2, 2] * posted[:, 0, 2].mean(), rel=1e-2
    )


@pytest.mark.parametrize("memory", [False, True])
def test_a_report_uses_no_sales_but_the_firms_own(memory):
    random, reports = np.random.default_rng(0), []
    prices, sales = random.uniform(3, 5, (2, 3, 8, 1, 3))
    for factor in (1, 7):
        estimator = opened([4.0] * 3, memory=memory).estimator()
        for posted, sold in zip(prices, sales, strict=True):
            for period in range(8):
                estimator.observe(posted[period], sold[period] * [1, factor, factor])
            latest = estimator.estimate()
        reports.append(
            [values[0, 0].tolist() for values in vars(latest).values() if values is not None]
        )
    assert reports[0] == reports[1]


def test_a_level_that_moves_with_the_price_between_stages_is_no_evidence_on_the_slope():
    estimator, random = opened([4.0], trust=0).estimator(), np.random.default_rng(0)
    for high in [0, 1] * 20:
        for sign in random.choice([-0.2, 0.2], 32):
            estimator.observe(
                np.array([[4 + 0.2 * high + sign]]), np.array([[4 + 0.2 * high - sign]])
            )
        beta = estimator.estimate().beta
    assert beta == pytest.approx(1.0, rel=0.01)


def test_signs_are_fair_and_cannot_be_foreseen_from_earlier_ones():
    signs = (
        np.sign(stage(opened(np.full((4000, 2), 4.0))) - 4.0).transpose(1, 0, 2).reshape(4000, -1)
    )
    moments = np.column_stack([np.ones(4000), signs])
    assert moments.T @ moments / 4000 == pytest.approx(np.eye(13), abs=0.065)


def test_experiments_stay_inside_the_range_and_leave_outsiders_alone():
    prices = stage(opened(np.tile([2.0, 5.0, 12.0], (9, 1)), low=2.0, learners=[True, False, True]))
    assert [np.unique(prices[:, :, firm]).tolist() for firm in range(3)] == [[2, 3], [5], [6, 12]]


def test_delta_gathers_the_information_that_minimises_regret():
    platform = answer(report(), horizon=10_009)
    information = np.linspace(1, 400, 4000)
    kappa, periods = TUNING.curvature, 10_000
    best = information[
        np.argmin(kappa * information / 2 + periods * (4.0 * 0.5) ** 2 / (2 * kappa * information))
    ]
    assert platform.signal.delta**2 * TUNING.pace * periods == pytest.approx(best - 1, rel=1e-3)
    assert answer(report(beta_error=0.01), horizon=10_009).signal.delta < platform.signal.delta / 10
    known = {"beta_error": 0.08}
    assert answer(report(**known, forgetting=0.01), horizon=10_009).signal.delta < (
        answer(report(**known), horizon=10_009).signal.delta / 10
    )


@pytest.mark.parametrize("coordinate", [False, True])
@pytest.mark.parametrize(
    ("alpha", "beta", "price"),
    [(6.0, 1.0, 3.0), (8.0, -1.0, 4.0), (8.0, 0.0, 4.0), (1e300, 1e-300, 12.0), (-9.0, 1.0, 0.4)],
)
def test_any_finite_report_gets_a_usable_answer(alpha, beta, price, coordinate):
    platform = answer(report(alpha, beta), coordinate=coordinate)
    assert platform.base_prices == pytest.approx(price)
    assert platform.events["bad_slope"] == (beta <= 0)
    assert 0 < platform.signal.delta <= TUNING.most_delta * price


@pytest.mark.parametrize(
    ("seen", "precision", "moved"), [(1.1, 4.0, 1.0), (0.2, 20.0, 0.8), (2.0, 15.0, 1.3)]
)
def test_the_prior_is_weighed_by_bayes_rule(seen, precision, moved):
    eta = np.linspace(-8, 10, 20_001)
    near = TUNING.near * max(moved, 1)
    prior = TUNING.trust / near * np.exp(-(((eta - moved) / near) ** 2) / 2)
    prior += (1 - TUNING.trust) * np.exp(-((eta - 1) ** 2) / 2)
    posterior = prior * np.exp(-precision * (eta - seen) ** 2 / 2)
    mean = np.average(eta, weights=posterior)
    error = np.average((eta - mean) ** 2, weights=posterior) ** 0.5
    assert weigh(seen, precision, moved, 0.0, 0.5, TUNING.near, TUNING)[:2] == pytest.approx(
        (mean, error)
    )


def test_mistakes_are_explained():
    with pytest.raises(ValueError, match=r"noise must be .* estimator\(\) provides it"):
        answer(Reports(np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1, 1))))
    with pytest.raises(ValueError, match="forgetting must be finite"):
        answer(replace(report(), forgetting=np.full((1, 1), np.nan)))
    for options in ({"trust": 1.0}, {"stage_length": 2}, {"near": 0}):
        with pytest.raises(
            ValueError, match="stage_length of at least 6, 0 <= trust < 1, and near"
        ):
            opened([4.0], **options)
    estimator = opened([4.0]).estimator()
    with pytest.raises(ValueError, match="one period at a time"):
        estimator.observe(np.ones((1, 1)), np.ones((1, 1)), periods=3)
    with pytest.raises(ValueError, match="observe at least one period"):
        estimator.estimate()
