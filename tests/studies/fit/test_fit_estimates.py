"""The regressions, against statsmodels on the full design and against known markets."""

from dataclasses import replace

import numpy as np
import pytest
from known_logs import accuracy, as_panel, own_elasticities, simulate
from statsmodels.genmod.families import NegativeBinomial
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS

from cdl_env.studies.fit.estimating.choice import Choice
from cdl_env.studies.fit.estimating.regression import Model
from cdl_env.studies.fit.estimating.uncertainty import Estimates, noise
from cdl_env.studies.fit.options import FAMILIES


def with_dummies(panel, product):
    return np.hstack(
        [
            np.log(panel.price),
            panel.controls[:, product],
            np.eye(panel.store.max() + 1)[panel.store],
        ]
    )


def test_loglog_is_least_squares_with_a_level_for_each_store():
    panel = as_panel(
        *simulate("loglog", 0, periods=150, stores=4, shared=0.6, persistence=0.4, units=5000)
    )
    random = np.random.default_rng(0)
    panel = replace(panel, controls=random.normal(size=(600, 3, 1))).take(random.random(600) < 0.9)
    estimates = Estimates(Model("loglog", panel))
    mean, low, high = estimates.elasticities
    over_time = {"time": panel.period, "maxlags": estimates.lags}
    for product in range(3):
        regression = OLS(np.log(panel.quantity[:, product]), with_dummies(panel, product))
        expected = regression.fit(cov_type="hac-groupsum", cov_kwds=over_time)
        assert mean[product] == pytest.approx(expected.params[:3], abs=1e-9)
        widening = (high - low)[product] / (2 * 1.96 * expected.bse[:3])
        assert ((widening > 1) & (widening < 1.2)).all()


def test_counts_are_the_negative_binomial_regression():
    panel = as_panel(*simulate("loglog", 0, periods=200, stores=3, units=1.0, counts=True))
    model = Model("loglog", panel)
    family = NegativeBinomial(alpha=model.dispersion[0])
    assert model.theta[0] == pytest.approx(
        GLM(panel.quantity[:, 0], with_dummies(panel, 0), family).fit().params[:3], abs=1e-4
    )


def test_linear_in_one_store_is_least_squares():
    panel = as_panel(*simulate("linear", 0))
    line = OLS(panel.quantity[:, 1], np.column_stack([np.ones(104), panel.price])).fit()
    assert Model("linear", panel).fitted[:, 1] == pytest.approx(line.fittedvalues)


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_chosen_and_recovered(family):
    panel = as_panel(*simulate(family, 1, stores=3, noise=0.02))
    assert Choice(panel).family == family
    found = np.diag(Estimates(Model(family, panel)).elasticities[0])
    assert found == pytest.approx(own_elasticities(family, panel.mean_price), rel=0.02)


@pytest.mark.parametrize("family", FAMILIES)
def test_zero_sales_do_not_bias_the_fit(family):
    panel = as_panel(*simulate(family, 2, periods=500, stores=40, units=0.3, counts=True))
    assert (panel.quantity == 0).mean() > 0.5
    found = np.diag(Estimates(Model(family, panel)).elasticities[0])
    assert found == pytest.approx(own_elasticities(family, panel.mean_price), rel=0.08)


def test_a_line_is_recovered_through_its_floor():
    prices, _ = simulate("linear", 0, periods=300, products=1)
    panel = as_panel(prices, np.maximum(230 - 100 * prices, 0).round(6))
    assert (panel.quantity == 0).mean() > 0.15
    centre = panel.mean_price[0]
    assert Model("linear", panel).theta[0, 0] == pytest.approx(
        -100 * centre / (230 - 100 * centre), rel=1e-4
    )


@pytest.mark.parametrize(
    ("family", "case"),
    [
        ("loglog", {"stores": 5, "shared": 0.7, "persistence": 0.3}),
        ("logit", {}),
        ("linear", {}),
        ("exponential", {"units": 1.5, "counts": True}),
    ],
)
def test_intervals_cover_about_95_percent(family, case):
    coverage, bias = accuracy(family, range(60), **case)
    assert 0.9 <= coverage < 0.995  # three standard errors of a share of 180
    assert abs(bias) < 0.06


def test_mean_sales_and_noise_are_not_understated():
    panel = as_panel(*simulate("loglog", 0, periods=400, stores=20, noise=1.0, units=5000))
    model = Model("loglog", panel)
    assert Estimates(model).units == pytest.approx(5000 * np.geomspace(1, 4, 20).mean(), rel=0.04)
    assert noise(model) == pytest.approx(1.0, rel=0.1)


def test_draws_spread_as_the_estimates_do_over_logs():
    fits = [Estimates(Model("loglog", as_panel(*simulate("loglog", seed)))) for seed in range(60)]
    over_logs = np.std([np.append(fit.model.theta, np.log(fit.units)) for fit in fits], axis=0)
    drawn = np.mean([fit.errors(100, np.random.default_rng(0)).std(axis=0) for fit in fits], axis=0)
    assert drawn == pytest.approx(over_logs, rel=0.35)


def test_prices_that_explain_nothing_lose_to_ignoring_them():
    prices, sales = simulate("loglog", 0)
    assert min(Choice(as_panel(prices, np.roll(sales, 17, axis=0))).errors.values()) > 0.98
