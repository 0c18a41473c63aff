"""From a log to a scenario, a report and a results folder."""

import json
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from known_logs import as_log, mean_sales, simulate

import cdl_env
from cdl_env.market import Market, SolverError
from cdl_env.simulation.draws import draw_markets
from cdl_env.studies.fit.estimating.checks import ENDOGENEITY
from cdl_env.studies.fit.example import ELASTICITIES, example_log
from cdl_env.studies.fit.options import FAMILIES

STORED = Path(__file__).parents[2] / "fixtures" / "fit" / "v1"
PRICES, SALES = simulate("loglog", 0, periods=60, noise=0.1)
LOG = as_log(PRICES, SALES)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("cdl_env.studies.fit.estimating.market.DRAWS", 20)


def fit(log=LOG, **options):
    return cdl_env.fit(log, **{"demand": "loglog", "draws": 0} | options)


def markets(result, count=1):
    return draw_markets(result.scenario, np.arange(count))


def changed(price=None, sales=None):
    """The log with other prices or sales for the first product."""
    prices, sold = PRICES.copy(), SALES.copy()
    prices[:, 0, 0] = prices[:, 0, 0] if price is None else price
    sold[:, 0, 0] = sold[:, 0, 0] if sales is None else sales
    return as_log(prices, sold)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_scenario_is_the_market_that_made_the_log(family):
    log = as_log(*simulate(family, 0, periods=30, noise=0.0))
    prices = np.array([1.7, 2.0, 2.3])
    whole = markets(fit(log, demand=family))
    assert whole.mean_demand(prices)[0] == pytest.approx(500 * mean_sales(family, prices), rel=1e-3)

    result = fit(log, demand=family, hold="p1")
    prices[1] = log["price"][1::3].tail(8).mean()
    assert result.scenario.names == ("P0", "P2")
    assert markets(result).mean_demand(prices[::2])[0] == pytest.approx(
        500 * mean_sales(family, prices)[::2], rel=1e-3
    )


def test_a_control_removes_a_promotions_bias_and_mean_sales_are_kept():
    promoted = PRICES < 1.8
    log = as_log(PRICES, SALES * np.where(promoted, 2.0, 1.0)).assign(promo=promoted.ravel())
    assert fit(log).firms[0].elasticity.mean < -3
    result = fit(log, control="promo")
    assert result.firms[0].elasticity.mean == pytest.approx(-2, abs=0.25)
    sold = markets(result, 60).mean_demand(PRICES[:, 0]).mean(axis=0)
    assert sold == pytest.approx(log.groupby("product")["quantity"].mean(), rel=1e-3)


def test_cost_is_recorded_else_the_margin_else_implied():
    log = LOG.assign(
        cost=np.where(LOG["product"] == "P0", np.where(LOG["period"] > 40, 1.6, 1.0), np.nan)
    )
    mean = PRICES.mean(axis=(0, 1))
    given = fit(log, margin="25%")
    assert [firm.cost_source for firm in given.firms] == ["recorded", "margin", "margin"]
    assert [firm.cost for firm in given.firms] == pytest.approx([1.6, *0.75 * mean[1:]], rel=1e-5)
    market = markets(given)
    assert market.min_price[0, 0] == 1.6 > PRICES[..., 0].min()
    assert market.first_price[0] == pytest.approx(PRICES[-8:, 0].mean(axis=0), rel=1e-5)
    for family in ("loglog", "logit", "linear"):
        implied = fit(demand=family)
        assert {firm.cost_source for firm in implied.firms} == {"implied"}
        assert markets(implied).nash_prices[0] == pytest.approx(mean, rel=1e-3)
    assert implied.warnings[-1] == ENDOGENEITY


FIRST, SECOND = PRICES[:, 0, 0], PRICES[:, 0, 1]
JITTER = np.random.default_rng(0).normal(size=60)


@pytest.mark.parametrize(
    ("log", "held", "warning"),
    [
        (changed(price=2.0), ["P0"], "'P0' is held fixed.*never changes"),
        (changed(price=1.5 * SECOND), ["P0", "P1"], "exactly together"),
        (changed(price=SECOND + 0.5), ["P0", "P1"], "exactly together"),
        (changed(sales=100 * FIRST**2), ["P0"], "slopes up"),
        (
            LOG.assign(cost=np.where(LOG["product"] == "P0", 900, 1.2)),
            ["P0"],
            "cost is above every price",
        ),
        (changed(2 + 0.02 * JITTER, 300 - 9 * JITTER), [], "hardly vary for 'P0'.*--hold P0"),
        (
            changed(SECOND + 0.03 * JITTER, 900 / (SECOND + 0.03 * JITTER) ** 2),
            [],
            "moves together.*--hold P0",
        ),
        (changed(sales=100 / FIRST**0.5), [], "inelastic for 'P0'.*cost of 0.*--margin"),
        (changed(sales=100 / FIRST**0.5).assign(cost=1.2), [], "inelastic for 'P0'.*--hold P0"),
        (
            changed(np.where(np.arange(60) == 9, 1, 2), np.where(np.arange(60) == 9, 400, 100)),
            [],
            "a handful",
        ),
        (
            changed(sales=np.where(np.arange(60) == 9, 1e6, SALES[:, 0, 0])),
            [],
            "few rows hold most .* of 'P0'",
        ),
        (LOG.assign(cost=0), [], "recorded cost of 'P0', 'P1', 'P2' is 0"),
        (LOG.assign(cost=0.1), [], "far from any observed price.*other aims.$"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_log_that_cannot_support_a_product_says_so(log, held, warning):
    result = fit(log, draws=20)
    assert any(re.search(warning, text) for text in result.warnings)
    assert [firm.name for firm in result.firms if firm.held] == held
    assert len(result.scenario.firms) == 3 - len(held)
    if "never" in warning or "exactly" in warning:
        assert result.firms[0].elasticity.mean is None
    assert (markets(result, 20).nash_prices > 0).all()


def test_a_sound_log_gets_only_the_warning_that_every_log_gets():
    assert fit(LOG.assign(cost=1.1), only=["P0", "P1"]).warnings == [ENDOGENEITY]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_every_draw_can_be_played_however_little_the_log_tells(family):
    log = as_log(
        *simulate(family, 3, periods=14, noise=1.5, products=4 if family == "logit" else 3)
    )
    result = fit(log, demand=family, draws=40, margin=0.3)
    market = markets(result, 200)
    assert (market.profit(market.nash_prices) > 0).all()
    assert np.isfinite(market.monopoly_prices).all()
    assert len(np.unique(market.parameters["beta"], axis=0)) > 35
    assert any("drawn again" in text for text in result.warnings)


def test_a_draw_that_a_solver_fails_on_is_drawn_again(monkeypatch):
    point, solve = (
        markets(fit(demand="logit")).parameters["beta"][0, 0],
        Market.monopoly_prices.fget,
    )

    def picky(market):
        if (market.parameters["beta"][:, 0] > point).any():
            raise SolverError
        return solve(market)

    monkeypatch.setattr(Market, "monopoly_prices", property(picky))
    assert markets(fit(demand="logit", draws=8), 100).parameters["beta"][:, 0].max() < point


def test_markets_are_joint_draws_as_wide_as_the_intervals():
    result = fit(draws=400)
    market, (low, high) = markets(result, 2000), result.firms[0].elasticity.ci95
    assert np.quantile(-market.parameters["beta"][:, 0], [0.025, 0.975]) == pytest.approx(
        [low, high], abs=(high - low) / 10
    )
    # The level is well known though alpha is not: only a joint draw keeps the two in step.
    sold = np.log(market.mean_demand(PRICES.mean(axis=(0, 1))))
    assert sold.std(axis=0).max() < 0.02 < 0.05 < market.parameters["alpha"].std(axis=0).min()


def test_sales_of_whole_units_with_no_other_noise_are_poisson():
    log = as_log(*simulate("exponential", 0, periods=400, noise=0.0, units=3.0, counts=True))
    assert fit(log, demand="exponential").scenario.market.noise.kind == "poisson"
    assert fit().scenario.market.noise.relative == pytest.approx([0.1] * 3, rel=0.25)


@pytest.mark.slow
def test_the_example_goes_from_the_command_to_other_studies(cdl, tmp_path):
    done = cdl("fit", "example", "--out", tmp_path, "--draws", 20, "--json")
    summary = json.loads(done.out)
    assert (done.status, summary["demand"]) == (0, "loglog")
    for firm, truth in zip(summary["firms"], np.diag(ELASTICITIES), strict=True):
        assert firm["elasticity"]["ci95"][0] < truth < firm["elasticity"]["ci95"][1]
        assert firm["cost_source"] == "recorded"
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "log.csv"), example_log())
    stored = cdl_env.load_results(tmp_path)
    assert stored.summary == summary
    assert cdl_env.load_scenario(tmp_path / "scenario.toml") == stored.scenario
    assert "Nash against the observed prices" in (tmp_path / "report.html").read_text("utf-8")

    played = cdl_env.run(tmp_path / "scenario.toml", firms=["keep"] * 3, markets=4, workers=1)
    assert [firm.mean_price.mean for firm in played.firms] == pytest.approx(
        [f.recent_price for f in stored.firms]
    )

    head = (tmp_path / "scenario.toml").read_text("utf-8").partition("[market.alpha]")[0]
    uncommented = tomllib.loads(re.sub(r"(?m)^# (?=\w+ = )", "", head))
    assert cdl_env.load_scenario(uncommented) == cdl_env.fit("example", draws=0).scenario


def test_users_text_stays_text_and_a_log_without_a_market_leaves_no_scenario(
    cdl, tmp_path, monkeypatch
):
    monkeypatch.setattr("cdl_env.studies.fit.presenting.page.Section", without_figures())
    names = ['"]\\ <script>$x_1', "=1+1 # {0}", "a.py:B"]
    log, out = tmp_path / "log.csv", tmp_path / "out"
    LOG.replace(dict(zip(["P0", "P1", "P2"], names, strict=True))).assign(cost=0.1).to_csv(
        log, index=False
    )
    assert cdl("fit", log, "--out", out, "--draws", 0).status == 0
    assert list(cdl_env.load_scenario(out / "scenario.toml").names) == names
    assert "<script>" not in (out / "report.html").read_text("utf-8")
    assert "'=1+1" in (out / "elasticities.csv").read_text("utf-8")

    held = [word for name in names for word in ("--hold", name)]
    assert "--fresh" in cdl("fit", log, "--out", out, *held).err
    done = cdl("fit", log, "--out", out, "--fresh", *held)
    assert done.status == 2
    assert "error: The log cannot support a market" in done.err
    assert "Own-price elasticities" in done.out
    assert not (out / "scenario.toml").exists()
    with pytest.raises(cdl_env.InputError, match="cannot support a market"):
        _ = cdl_env.load_results(out).scenario


def test_a_study_repeats_the_fits_own_warnings_and_keeps_its_price_range():
    result = fit(changed(sales=100 / FIRST**0.5))
    played = cdl_env.run(result.scenario, firms=["keep"] * 3, markets=1, periods=5, workers=1)
    assert "inelastic for 'P0'" in result.warnings[0]
    assert played.warnings[:2] == [
        f"The fit of this market warned: {text}" for text in result.warnings[:-1]
    ]
    assert any("keep the limit" in text for text in played.warnings)
    assert not any(ENDOGENEITY in text or "Raise max_price" in text for text in played.warnings)


def test_the_command_takes_the_shape_of_a_log_and_says_what_it_read(cdl, tmp_path):
    log = (
        example_log().assign(money=lambda log: log["price"] * log["quantity"]).drop(columns="price")
    )
    log.to_excel(tmp_path / "log.xlsx", sheet_name="Till", index=False)
    shape = "--revenue money --per month --where product!=Bold --where store=north --effects trend"
    done = cdl("fit", tmp_path / "log.xlsx", *shape.split(), "--draws", 0)
    assert done.status == 0
    for text in (
        "Read the sheet 'Till'. A period is 1 month.",
        "not meeting --where 'Bold'",
        "revenue 'money'",
    ):
        assert text in " ".join(done.out.split())


def without_figures():
    """Sections that skip the plots, which take most of a report's time."""
    from cdl_env.report.page import Figure, Section

    return lambda heading, blocks: Section(
        heading, [block for block in blocks if not isinstance(block, Figure)]
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 30}, "margin: .*0.3 or 30%"),
        ({"demand": "logg"}, "demand: .*Did you mean"),
        ({"hold": "P9"}, "hold: the log has no product 'P9'"),
        ({"draws": -1}, "draws: must be a whole number"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(cdl_env.InputError, match=message):
        fit(**options)


def test_a_version_1_fit_opens_and_its_scenario_plays():
    result = cdl_env.load_results(STORED)
    assert type(result) is cdl_env.FitResult
    assert "Used 624" in str(result)
    assert [(firm.name, firm.cost, bool(firm.held)) for firm in result.firms] == [
        ("Aroma", 3.8, False),
        ("Bold", 4.2, False),
        ("Crema", 3.2, True),
    ]
    assert result.firms[0].elasticity.mean == pytest.approx(-2.98635, abs=1e-5)
    assert cdl_env.load_scenario(STORED / "scenario.toml") == result.scenario
    assert markets(result, 4).nash_prices[:, 0] == pytest.approx(5.7, abs=0.5)
