"""`run`, `compare` and `show` under market rules: a null has its reason, and none is NaN."""

import json
import re

import numpy as np
import pytest

import cdl_env
from cdl_env.report.results import build_page
from cdl_env.scenario.rules import RULE_KEYS

LINEAR = {"alpha": 4, "beta": 1, "gamma": 0.5, "max_price": 6}
STOCK = {"stock": {"units": 20, "season": 10}}
REFERENCE = {"reference": {"memory": 0.5, "gain": 1, "loss": 1}}
SEASON = {"changes": [{"parameter": "alpha", "season": {"period": 8, "amplitude": 0.1}}]}
SIZES = {"markets": 3, "periods": 40, "workers": 1}


class Halved(cdl_env.MarketRule):
    def settle(self, prices, sales):
        return sales / 2


def scenario(**rules):
    return {"firms": ["random", "fixed:price=3"], "market": LINEAR | rules}


def printed(result):
    return " ".join(repr(result).split())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rules", "reason"),
    [
        ({"price_step": 0.5, "reprice_every": 2, **REFERENCE}, None),
        ({"cheapest_share": 0.7}, "no Nash price was found"),
        ({"stock": {"units": 20, "season": 50}}, "no selling season is finished"),
        (
            {"price_step": 0.5, "cheapest_share": 0.5, **STOCK, **REFERENCE, **SEASON},
            "stock is limited",
        ),
        ({"rules": [Halved]}, "the rule Halved changes the game"),
    ],
)
def test_every_null_score_has_a_reason_in_json_and_in_latex(rules, reason):
    run = cdl_env.run(scenario(**rules), **SIZES)
    comparison = cdl_env.compare(scenario(**rules), ["random", "fixed"], **SIZES)
    scored = [(firm, run.summary) for firm in run.summary["firms"]] + [
        (row, row) for row in comparison.rows
    ]
    for scores, holder in scored:
        null = {
            name
            for name, score in scores.items()
            if isinstance(score, dict) and score.get("mean", 0) is None
        }
        assert null <= holder["null_reasons"].keys()
        assert not null & {"profit", "units", "mean_price"}
    for result in (run, comparison):
        json.dumps(result.summary, allow_nan=False)
        latex = "".join(result.latex.values())
        assert not re.search(r"\bnan\b|alpha|divides", printed(result) + latex)
        assert (f"n/a where {reason}" if reason else "can be negative") in latex
        for axes in result.figures[next(iter(result.figures))].axes if result.figures else ():
            assert all(
                np.isfinite(line.get_ydata()).any() for line in axes.lines if len(line.get_ydata())
            )


@pytest.mark.parametrize(
    ("source", "changes", "benchmark", "bound"),
    [
        ("stock", {}, "dynamic programme", False),
        (scenario(**STOCK), {}, "at its rivals' prices", False),
        (scenario(**STOCK), {"noise.sd": 0.5}, "at its rivals' prices", True),
        (scenario(**STOCK), {"price_step": 0.5}, "at its rivals' prices", True),
    ],
)
def test_under_stock_the_scores_say_what_regret_is_measured_against(
    source, changes, benchmark, bound
):
    note = cdl_env.run(source, **SIZES | {"periods": 50}, **changes).latex["scores"]
    assert benchmark in note
    assert ("only an upper bound" in note) == bound


def test_under_stock_regret_is_fitted_at_the_ends_of_seasons():
    # A fixed price without noise loses the same in every season, so regret grows in proportion.
    result = cdl_env.compare(
        scenario(**STOCK), "fixed:price=1", vary={"stock.units": [10, 15]}, markets=2, periods=75
    )
    assert [row["regret_slope"]["mean"] for row in result.rows] == pytest.approx([1, 1])
    assert [row["units"]["mean"] for row in result.rows] == pytest.approx(
        [8 * 10 / 75, 8 * 15 / 75]
    )


def test_a_negative_regret_is_shown_as_it_is():
    class Cycler(cdl_env.Agent):
        def act(self, observation):
            return 4 if observation.period % 2 else 2

    market = {
        "alpha": 4,
        "beta": 1,
        "max_price": 4,
        "reference": {"memory": 0, "gain": 3, "loss": 0},
    }
    result = cdl_env.compare(
        {"firms": 1, "market": market}, Cycler, vary={"reference.memory": [0]}, **SIZES
    )
    # The long-run best earns 4 a period.
    # It earns 4 in the first, and then 0 and 2 × (2 + 3 × 2) in turn.
    assert result.rows[0]["regret"]["mean"] == pytest.approx(40 * 4 - 4 - 19 * 16)
    assert build_page(result).tables[0].rows[0][2] == "-148.0"


def test_a_run_explains_a_negative_loss_and_folds_a_long_name(monkeypatch):
    monkeypatch.setenv("COLUMNS", "130")
    lucky = cdl_env.run("stock", markets=5, periods=200, workers=1)
    assert lucky.firms[0].revenue_loss.mean < 0
    assert "A negative loss means that it beat the benchmark." in printed(lucky)
    named = cdl_env.run(scenario(), firms=["fixed:label=" + "x" * 150, "random"], **SIZES)
    assert max(map(len, repr(named).splitlines())) <= 130


def test_means_are_over_the_markets_that_have_a_nash_price():
    mixed = scenario(alpha={"uniform": [2, 5]}, price_step=0.5, cheapest_share=0.3)
    run = cdl_env.run(mixed, markets=20, periods=10)
    solved = ~run.tables["markets"].to_pandas()["nash_price"].isna()
    assert 0 < solved.mean() < 1
    assert f"leave out up to {(~solved).sum() // 2} of the markets" in run.warnings[-1]
    comparison = cdl_env.compare(mixed, "random", rivals="fixed:price=3", markets=20, periods=10)
    firm = run.tables["markets"].to_pandas()[solved].query("firm == 0").mean(numeric_only=True)
    gain = (firm["profit"] - firm["nash_profit"]) / (firm["monopoly_profit"] - firm["nash_profit"])
    assert [
        run.firms[0].profit_gain.mean,
        comparison.rows[0]["profit_gain"]["mean"],
    ] == pytest.approx([gain] * 2)


def test_show_and_list_print_the_rules(cdl):
    shown = " ".join(cdl("show", "stock", "--with", "stock.units=10").out.replace("#", "").split())
    assert "Rules: stock (units 10, season 50, salvage 0)." in shown
    assert "There is no Nash price" in shown
    assert json.loads(cdl("list", "--json").out)["rules"] == list(RULE_KEYS)
