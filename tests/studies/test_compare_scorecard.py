"""A suite's scorecard, against plain runs of each setting."""

import json

import numpy as np
import pytest
from scipy import stats

import cdl_env
from cdl_env import InputError, load_scenario
from cdl_env.report.results import build_page
from cdl_env.simulation.play import simulate
from cdl_env.studies.compare.scorecard import worst_tenth
from cdl_env.suites import load_suite

SMALL = {"markets": 5, "periods": 20}
AGENTS = ["keep", "adaptive"]


@pytest.fixture(scope="module")
def result():
    return cdl_env.compare("learning-v1", AGENTS, **SMALL, workers=1)


def losses_by_capability(agent):
    """Each capability's loss in each market number, from a plain run of each of its settings."""
    suite = load_suite("learning-v1", **SMALL)
    found = {}
    for setting in suite.settings:
        scenario = load_scenario(setting, firms=[agent, *setting.firms[1:]])
        loss = simulate(scenario, np.arange(5)).metrics["revenue_loss"][:, -1, 0]
        found.setdefault(suite.capabilities[setting.name], []).append(loss)
    return {name: np.mean(losses, axis=0) for name, losses in found.items()}


def test_scores_are_means_of_plain_runs_and_tests_are_scipys(result):
    first, second = map(losses_by_capability, AGENTS)
    assert [entry["agent"] for entry in result.scorecard] == AGENTS
    for entry, losses in zip(result.scorecard, (first, second), strict=True):
        means = {name: each["mean"] for name, each in entry["capabilities"].items()}
        assert means == pytest.approx({name: each.mean() for name, each in losses.items()})
        assert entry["overall"]["mean"] == pytest.approx(np.mean(list(means.values())))

    entry = result.scorecard[1]
    overall = [np.mean(list(losses.values()), axis=0) for losses in (second, first)]
    test = stats.ttest_rel(*overall)
    assert entry["difference"]["overall"]["ci95"] == pytest.approx(test.confidence_interval())
    assert entry["p_value"]["overall"] == pytest.approx(test.pvalue)
    test = stats.ttest_rel(second["stock"], first["stock"])
    assert entry["p_value"]["capabilities"]["stock"] == pytest.approx(test.pvalue)


def test_a_score_does_not_depend_on_who_else_is_entered(result):
    (alone,) = cdl_env.compare("learning-v1", "adaptive", **SMALL, workers=1).scorecard
    for key in ("overall", "capabilities", "worst_tenth", "relative_profit"):
        assert alone[key] == result.scorecard[1][key]


def test_the_worst_tenth_counts_markets_by_their_settings_weight():
    losses = np.random.default_rng(0).exponential(size=(2, 50))
    pooled = np.sort(np.concatenate([losses[0]] * 3 + [losses[1]]))
    assert worst_tenth(losses, np.array([0.75, 0.25])).mean() == pytest.approx(pooled[-20:].mean())


def test_any_suite_takes_other_rivals_and_nash_against_nash_loses_nothing():
    result = cdl_env.compare("duopoly-v1", "nash", rivals="nash", **SMALL, workers=1)
    (entry,) = result.scorecard
    assert list(entry["capabilities"]) == ["linear", "logit", "exponential", "semilog"]
    assert entry["overall"]["mean"] == pytest.approx(0, abs=1e-12)
    assert entry["relative_profit"]["mean"] == pytest.approx(1)
    assert "against nash" in str(result)


def test_the_page_shows_every_agent_and_no_impossible_interval(result):
    (axes,) = result.figures["scorecard"].axes
    for entry, bars in zip(result.scorecard, axes.containers, strict=True):
        scores = [entry["overall"], *entry["capabilities"].values()]
        assert list(bars.lines[0].get_xdata()) == [score["mean"] for score in scores]
        low, high = entry["capabilities"]["basics"]["ci95"]
        assert 0 <= low < high <= 1
    assert build_page(result).lead[0] == "Lowest revenue loss overall: adaptive."
    twins = cdl_env.compare("duopoly-v1", ["keep", "keep"], **SMALL, workers=1)
    assert build_page(twins).lead[0].endswith("too close to call.")


def test_the_command_stores_a_scorecard_that_opens_again(cdl, tmp_path, result):
    sizes = "--markets", 5, "--periods", 20, "--workers", 1
    done = cdl("compare", "learning-v1", "--agents", *AGENTS, *sizes, "--out", tmp_path, "--json")
    assert json.loads(done.out)["scorecard"] == result.scorecard
    assert cdl_env.load_results(tmp_path).tables == result.tables
    assert (tmp_path / "figures" / "scorecard.pdf").is_file()


def test_a_score_without_meaning_is_null_and_says_why():
    result = cdl_env.compare("learning-v1", "keep", markets=2, periods=5, workers=1)
    (entry,) = result.scorecard
    assert entry["overall"]["mean"] is entry["capabilities"]["stock"]["mean"] is None
    assert entry["worst_tenth"]["mean"] is None
    assert any("stock_few, where no selling season is finished" in text for text in result.warnings)


def test_a_failure_names_its_setting_and_a_suite_cannot_be_swept():
    with pytest.raises(InputError, match="in the setting stock_"):
        cdl_env.compare("learning-v1", "nash", markets=1, periods=2, workers=1)
    with pytest.raises(InputError, match="Did you mean 'learning-v1'"):
        cdl_env.compare("learning", "keep")
    with pytest.raises(InputError, match="vary: a suite's settings are fixed"):
        cdl_env.compare("learning-v1", "myopic", vary={"window": [5, 10]})
