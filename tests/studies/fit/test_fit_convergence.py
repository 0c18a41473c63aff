"""A fit counts as converged only if its conditions hold, and only such a fit is chosen.

``benchmarks/fit.py convergence`` makes the first test on a thousand logs for each family.
"""

import numpy as np
import pytest
from known_logs import as_log, as_panel, largest_score, rough_log, simulate

import cdl_env
from cdl_env.studies.fit.estimating.choice import Choice
from cdl_env.studies.fit.estimating.regression import Model
from cdl_env.studies.fit.estimating.uncertainty import Estimates
from cdl_env.studies.fit.options import FAMILIES


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("cdl_env.studies.fit.estimating.market.DRAWS", 4)


def flat_log(seed):
    """Ten spells of one price each, and noisy counts that do not depend on it."""
    random = np.random.default_rng(seed)
    prices = random.choice([1.0, 1.2, 1.3, 1.3, 1.5, 2, 2.5, 2.9], 10).repeat(20)
    level = 80 * random.lognormal(0, 0.4, 10).repeat(20)
    sales = random.poisson(level * random.gamma(1.5, 1 / 1.5, 200))
    return prices.reshape(-1, 1, 1), sales.reshape(-1, 1, 1) * 1.0


@pytest.mark.parametrize("family", FAMILIES)
def test_the_conditions_of_a_converged_fit_hold(family):
    panels = [as_panel(*rough_log(seed)) for seed in range(30)]
    models = [Model(family, panel) for panel in panels if panel.counted.all()]
    converged = [model for model in models if model.converged]
    assert len(converged) >= 25
    assert max(map(largest_score, converged)) < 1e-3


@pytest.mark.parametrize("seed", [576, 865])
def test_logit_does_not_run_away_where_prices_explain_nothing(seed):
    panel = as_panel(*flat_log(seed))
    mean, low, high = Estimates(Model("logit", panel)).elasticities.ravel()
    assert mean == pytest.approx(Model("loglog", panel).theta[0, 0], abs=0.5)
    assert 0.1 < high - low < 5


@pytest.mark.parametrize("slope", [-3000.0, -40.0, 40.0, -0.5])
def test_a_fit_that_stopped_away_from_the_answer_has_not_converged(slope):
    model = Model("logit", as_panel(*flat_log(576)))
    model._set_theta(np.array([[slope, 0.99]]))
    assert not model.converged


def test_a_family_that_does_not_converge_is_passed_over_and_warns_if_forced():
    prices, _ = simulate("loglog", 0, periods=60, products=1)
    prices = np.where(prices < 2, 1.0, 2.0)
    sales = np.random.default_rng(0).poisson(np.where(prices == 1, 50, 0))
    log = as_log(prices, sales)  # no exponential curve reaches 0
    assert not Model("loglog", as_panel(prices, sales * 1.0)).converged

    chosen = cdl_env.fit(log, draws=0)
    assert chosen.demand in ("linear", "semilog")
    assert chosen.summary["method"]["converged"]
    assert chosen.firms[0].loglog_elasticity.mean is None
    forced = cdl_env.fit(log, demand="loglog", draws=0)
    assert any("did not converge" in text for text in forced.warnings)


def test_the_best_forecast_does_not_make_up_for_not_converging(monkeypatch):
    panel = as_panel(*simulate("logit", 1, noise=0.02))
    monkeypatch.setattr(Model, "converged", property(lambda fit: fit.curve.family != "logit"))
    choice = Choice(panel)
    assert min(choice.errors, key=choice.errors.get) == "logit" != choice.family
    assert choice.not_converged == ["logit"]
    monkeypatch.setattr(Model, "converged", False)
    with pytest.raises(cdl_env.InputError, match="no family's fit converges"):
        cdl_env.fit(as_log(*simulate("logit", 1, periods=20)))


def test_a_control_for_days_without_any_sales_does_not_stop_a_fit():
    prices, sales = simulate("loglog", 0, periods=140, products=1, noise=0.1, counts=True)
    closed = np.arange(140) % 7 == 6
    log = as_log(prices, sales * ~closed[:, None, None]).assign(closed=closed)
    result = cdl_env.fit(log, control="closed", demand="loglog", draws=0)
    assert result.summary["method"]["converged"]
    assert result.firms[0].elasticity.mean == pytest.approx(-2, abs=0.15)
