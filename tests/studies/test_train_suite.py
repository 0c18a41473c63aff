"""`cdl train` across a suite, and in the markets and under the mechanisms beyond the paper's."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import cdl_env

pytest.importorskip("stable_baselines3")

from cdl_env.studies.train import api, trainer
from cdl_env.studies.train.environments import SuiteEnv
from cdl_env.suites import load_suite

FIXTURES = Path(__file__).parents[1] / "fixtures"
TINY = {"num_markets": 2, "periods": 6, "markets": 2, "hyperparameters": {"n_steps": 4}}
TWO_RIVALS = {"rivals": ["adaptive", "match"], "steps": 300}


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    """No plots, and a short learning curve."""
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda *_: None)
    monkeypatch.setattr(trainer, "CURVE_POINTS", 2)


@pytest.mark.slow
def test_a_policy_from_a_suite_enters_it_and_fits_any_market(tmp_path):
    result = cdl_env.train("duopoly-v1", out=tmp_path, **TINY, **TWO_RIVALS)
    policy = cdl_env.Firm("sb3", path=tmp_path)
    again = cdl_env.tournament(
        [policy, "adaptive", "match"], suite="duopoly-v1", periods=6, markets=2
    )
    ours, theirs = ({line.agent: line for line in each.leaderboard} for each in (result, again))
    assert ours["ppo"].relative_profit == theirs[policy.label].relative_profit
    assert ours["ppo"].pretraining_periods == result.summary["steps"] + 8 * 8 * 2 == 320 + 128
    assert "adaptive, match" in result.latex["setup"]
    assert {"learning_relative_profit", "learning_revenue_loss"} <= set(
        cdl_env.load_results(tmp_path).figures
    )
    with pytest.raises(AttributeError, match=r"no attribute 'firms'.*leaderboard"):
        _ = result.firms

    soup = cdl_env.run("retail_soup", firms=[policy] * 4, periods=5, markets=2)
    assert [firm.mean_price.mean for firm in soup.firms] == pytest.approx(
        [2.6, 2.35, 2.18, 1.88], abs=0.3
    )


def test_a_policy_from_one_scenario_forfeits_in_a_suite_and_is_told_how_to_train():
    policy = cdl_env.Firm("sb3", path=FIXTURES / "v1" / "train")
    (reason,) = cdl_env.tournament(
        [policy, "fixed"], suite="duopoly-v1", markets=1, periods=2
    ).forfeits.values()
    assert "min_price 0" in reason
    assert "cdl train --suite" in reason


def test_every_setting_meets_every_rival_from_every_seat(tmp_path, monkeypatch):
    seen = []
    monkeypatch.setattr(
        api,
        "train_study",
        lambda study, config: seen.append(config) or SimpleNamespace(warnings=[]),
    )
    cdl_env.train(suite="standard-v1", out=tmp_path, **TINY, **TWO_RIVALS)
    (config,) = seen
    suite = SuiteEnv(config)
    met = {
        (setting.scenario.name, env.seats[0], setting.scenario.firms[env.seats[0] - 1].label)
        for episode in range(10)
        for env in suite.envs(episode)
        for setting in env.settings
    }
    settings = load_suite("standard-v1").settings
    rivals = [firm.label for firm in config.rivals]
    assert met == {
        (each.name, seat, rival)
        for each in settings
        for seat in range(len(each.firms))
        for rival in rivals
    }


def test_a_suite_that_ranks_by_loss_trains_on_it_and_never_on_its_unseen_settings(
    tmp_path, monkeypatch
):
    seen = []
    monkeypatch.setattr(
        api,
        "train_study",
        lambda study, config: seen.append(config) or SimpleNamespace(warnings=[]),
    )
    cdl_env.train("learning-v1", out=tmp_path, **TINY, rivals="fixed")
    (config,) = seen
    envs = SuiteEnv(config).envs(0)
    kinds = {config.suite.capabilities[env.settings[0].scenario.name] for env in envs}
    assert kinds == set(config.suite.capabilities.values()) - {"unseen"}
    assert {env.options.reward for env in envs} == {"loss"}
    assert config.algorithms[0].discount < 1


def test_one_policy_learns_a_best_response_in_price_ranges_far_apart(cdl, tmp_path):
    """Firm 1's prices are 50 times firm 0's, and neither affects the other.

    The best are 4.5 of 6, and 75 of 300.
    """
    market = (
        "alpha = [9, 60]\nbeta = [1, 0.4]\ngamma = 0\nmax_price = [6, 300]\nnoise = { sd = 0.1 }"
    )
    (tmp_path / "apart.toml").write_text(f"firms = 2\n[market]\n{market}")
    options = (
        "--rival fixed --steps 3e4 --discount 0 --num-markets 64 --episode-periods 8 --set "
        "n_steps=16"
    )
    sizes = ("--periods", 30, "--markets", 2, "--json")
    done = cdl(
        "train",
        "--suite",
        tmp_path / "apart.toml",
        "--out",
        tmp_path / "ppo",
        *options.split(),
        *sizes,
    )
    assert done.status == 0, done.err
    policy = cdl_env.Firm("sb3", path=tmp_path / "ppo")
    firms = cdl_env.run(tmp_path / "apart.toml", firms=[policy] * 2, periods=30, markets=2).firms
    assert [firm.final_price.mean for firm in firms] == pytest.approx([4.5, 75], rel=0.15)


def test_an_interrupted_suite_resumes_to_the_same_curve(tmp_path, monkeypatch):
    options = (
        {"suite": "linear_3", "history": 2, "price_grid": 5} | TINY | TWO_RIVALS | {"steps": 48}
    )
    whole = cdl_env.train(out=tmp_path / "whole", **options)
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    episode, began = trainer.Trainer._episode, []

    def failing(self, progress):
        began.append(self.state.periods)
        if len(began) == 3:
            raise KeyboardInterrupt
        episode(self, progress)

    monkeypatch.setattr(trainer.Trainer, "_episode", failing)
    with pytest.raises(KeyboardInterrupt):
        cdl_env.train(out=tmp_path / "broken", **options)
    resumed = cdl_env.train(out=tmp_path / "broken", **options)
    assert began == [0, 6, 12, 12, 18]
    assert resumed.tables["learning_curve"] == whole.tables["learning_curve"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "name a scenario file"),
        ("linear --suite duopoly-v1", "Give one of them"),
        ("--suite duopoly", "Did you mean 'duopoly-v1'"),
        ("duopoly-v1 --enrolled", "enrolled: a suite trains one policy"),
        ("duopoly-v1 --seats all", "seats: a suite trains one policy"),
        ("duopoly-v1 --observe price", "observe: a suite's policy has fixed inputs"),
        ("duopoly-v1 --rival myopc", "rivals: unknown agent"),
        ("duopoly-v1 --mechanism robust", "mechanism: a suite takes only"),
        ("linear --with steps=5", "unknown key 'steps'"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(cdl, tmp_path, arguments, message):
    done = cdl("train", "--out", tmp_path / "out", *arguments.split())
    assert (done.status, message in done.err, (tmp_path / "out").exists()) == (2, True, False), (
        done.err
    )


@pytest.mark.parametrize(
    "mechanism", ["robust", f"{Path(__file__).parents[2]}/examples/own_mechanism.py:SecretSigns"]
)
def test_ppo_chooses_price_and_report_under_any_mechanism(cdl, tmp_path, mechanism):
    options = (
        "--choose-report --with noise.sd=0.3 --steps 160 --num-markets 2 --set n_steps=8 "
        "--periods 70 --markets 3"
    )
    done = cdl(
        "train", "linear", "--mechanism", mechanism, "--out", tmp_path, *options.split(), "--json"
    )
    assert done.status == 0, done.err
    summary, compliant = (
        json.loads(done.out),
        cdl_env.run(mechanism=mechanism, noise={"sd": 0.3}, periods=70, markets=3),
    )
    assert summary["cdl_firms"] == compliant.summary["firms"]
    assert summary["cdl_consumer_surplus_change"] == compliant.summary["consumer_surplus_change"]
    assert (
        summary["firms"][0]["regret"]
        == cdl_env.run(tmp_path / "scenario.toml").summary["firms"][0]["regret"]
    )
    printed = " ".join(str(cdl_env.load_results(tmp_path)).split())
    assert all(words in printed for words in ("Regret", "consumer surplus", "with cdl on"))


def test_episodes_too_short_for_a_change_in_demand_are_warned_of(tmp_path):
    step = {
        "changes": [{"parameter": "size", "step": {"at": 4, "factor": 2}}],
        "mechanism": "cdl",
        "steps": 16,
    }
    for periods, warned in ((4, True), (5, False)):
        result = cdl_env.train(
            "retail_soup", out=tmp_path / str(periods), episode_periods=periods, **TINY, **step
        )
        assert any("episode_periods above 4" in warning for warning in result.warnings) is warned
        assert np.isfinite(result.firms[0].regret.mean)


@pytest.mark.parametrize(
    ("name", "price", "profit", "pretraining"),
    [("masked_normalised", 3.99310345, 8.75966012, 64), ("suite", 3.45396174, 10.9858922, 288)],
)
def test_a_version_2_policy_plays_as_it_did(name, price, profit, pretraining):
    """Never regenerate these folders: add new ones for a new format version."""
    pytest.importorskip("sb3_contrib")
    policy = cdl_env.Firm("sb3", path=FIXTURES / "policies_v2" / name)
    firm = cdl_env.run(firms=[policy, "cdl"], periods=20, markets=3).firms[0]
    assert (firm.mean_price.mean, firm.profit.mean) == pytest.approx((price, profit), rel=1e-4)
    assert firm.pretraining_periods == pretraining


def test_a_version_2_suite_folder_shows_its_report():
    stored = cdl_env.load_results(FIXTURES / "policies_v2" / "suite")
    assert {line.agent for line in stored.leaderboard} == {"ppo", "match"}
    assert all(
        words in " ".join(str(stored).split()) for words in ("PPO trained on linear_3", "It earned")
    )
