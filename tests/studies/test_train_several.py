"""`cdl train` with several learners, several algorithms and several seeds."""

import json
import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import cdl_env

pytest.importorskip("stable_baselines3")

from cdl_env.policies.stored import SavedPolicy
from cdl_env.policies.untrained import untrained_gain_warnings
from cdl_env.studies.train import api, trainer
from cdl_env.studies.train.seeds import _leaderboard, policies_by_seed

TINY = {
    "steps": 64,
    "num_markets": 4,
    "episode_periods": 8,
    "periods": 8,
    "markets": 2,
    "workers": 1,
}
PPO = TINY | {"hyperparameters": {"n_steps": 4}}


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    """No plots, and a short learning curve."""
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda *_: None)
    monkeypatch.setattr(trainer, "CURVE_POINTS", 2)


def calvano_gain(prices):
    """The profit gain from Calvano's demand, and the published Nash and monopoly profits."""
    weights = np.exp((2 - np.array(prices)) / 0.25)
    profit = np.mean((np.array(prices) - 1) * weights / (1 + weights.sum()))
    return (profit - 0.2229) / (0.3375 - 0.2229)


def test_the_report_leads_with_the_profit_gain_beside_that_of_the_untrained_networks(tmp_path):
    result = cdl_env.train("calvano", out=tmp_path, seats="all", independent=True, **PPO)
    trained, untrained = (
        result.summary[key]["mean"] for key in ("profit_gain", "untrained_profit_gain")
    )
    assert untrained == pytest.approx(calvano_gain([2, 2]), abs=0.01)
    assert trained == pytest.approx(
        calvano_gain([firm.mean_price.mean for firm in result.firms]), abs=0.01
    )
    assert trained != untrained
    printed = " ".join(str(result).split()).replace(f"Warning: {result.warnings[0]} ", "")
    lead = re.match(
        r"PPO trained on calvano The profit gain is (\S+).*? after training, and (\S+) "
        r".*?untrained",
        printed,
    )
    assert list(map(float, lead.groups())) == pytest.approx([trained, untrained], abs=0.005)
    assert "Monopoly" in printed
    assert "with cdl" not in printed.lower()
    first = [
        row["mean"]
        for row in result.tables["learning_curve"].to_pylist()
        if row["metric"] == "profit_gain"
    ][:2]
    assert np.mean(first) == pytest.approx(untrained, abs=0.001)


@pytest.mark.parametrize(
    ("scenario", "rival", "warned"), [("calvano", 0, 1), ("linear", 0, 0), ("calvano", "nash", 0)]
)
def test_policies_are_warned_where_the_middle_of_the_range_pays_like_a_cartel(
    scenario, rival, warned
):
    import gymnasium

    env = gymnasium.make("cdl_env/Pricing-v0", scenario=scenario, rivals="fixed", periods=5)
    blank = cdl_env.from_policy(lambda seen: np.zeros((len(seen), 1)), env, pretraining_periods=0)
    said = untrained_gain_warnings(cdl_env.load_scenario(scenario, firms=[blank, rival or blank]))
    assert (
        sum(f"profit gain of {calvano_gain([2, 2]):.2f}" in warning for warning in said) == warned
    )


@pytest.mark.slow
def test_each_seed_is_a_training_of_its_own_and_the_intervals_are_over_them(tmp_path):
    options = PPO | {"seats": "all"}
    pooled = cdl_env.train("logit", out=tmp_path / "all", seeds=3, seed=5, **options)
    alone = cdl_env.train("logit", out=tmp_path / "alone", seed=6, **options)
    seeds = [
        cdl_env.load_results(tmp_path / "all" / f"seed_{seed}") for seed in pooled.summary["seeds"]
    ]
    assert (seeds[1].summary, seeds[1].tables) == (alone.summary, alone.tables)

    for read in (lambda each: each["profit_gain"], lambda each: each["firms"][1]["profit"]):
        means = [read(each.summary)["mean"] for each in seeds]
        assert read(pooled.summary)["ci95"] == pytest.approx(
            stats.t.interval(0.95, 2, np.mean(means), stats.sem(means))
        )
    last = [each.tables["learning_curve"]["mean"][-1].as_py() for each in seeds]
    assert pooled.tables["learning_curve"]["ci95_high"][-1].as_py() == pytest.approx(
        stats.t.interval(0.95, 2, np.mean(last), stats.sem(last))[1]
    )
    assert pooled.tables["markets"]["seed"].to_pylist() == [5] * 4 + [6] * 4 + [7] * 4
    assert "means over the seeds" in " ".join(str(cdl_env.load_results(tmp_path / "all")).split())

    policy = policies_by_seed(tmp_path / "all")[1]
    assert (
        cdl_env.run("logit", firms=[policy] * 2, seed=6, periods=8, markets=2).firms[0].profit
        == alone.firms[0].profit
    )
    assert policies_by_seed(tmp_path / "alone") == []
    assert (
        cdl_env.train("logit", out=tmp_path / "all", seeds=3, seed=5, **options).reused["share"]
        == 1
    )
    cdl_env.train("logit", out=tmp_path / "all", seeds=1, fresh=True, **options)
    assert {file.parent.name for file in (tmp_path / "all").glob("seed_*/*.*")} == {"seed_0"}


def test_seeds_across_a_suite_pool_their_leaderboards(tmp_path):
    result = cdl_env.train(suite="linear", out=tmp_path, seeds=2, rivals=["match"], **PPO)
    boards = [cdl_env.load_results(tmp_path / f"seed_{seed}").leaderboard for seed in (0, 1)]
    means = [line.relative_profit.mean for board in boards for line in board if line.agent == "ppo"]
    (ours,) = (line for line in result.leaderboard if line.agent == "ppo")
    assert means[0] != means[1]
    assert ours.relative_profit.mean == pytest.approx(np.mean(means))
    assert "by mean rank" in str(result)


def test_ranks_within_a_group_follow_the_pooled_order():
    def board(*agents):
        lines = [{"agent": name, "group": "trained" if name == "ppo" else "new"} for name in agents]
        return {"leaderboard": [line | {"rank": rank} for rank, line in enumerate(lines, 1)]}

    boards = [board("a", "ppo", "b"), board("b", "ppo", "a"), board("ppo", "b", "a")]
    ranks = [(line["agent"], line["group_rank"]) for line in _leaderboard(boards, config=None)]
    assert ranks == [("ppo", 1), ("b", 1), ("a", 2)]


def test_a_seat_is_compared_with_cdl_by_its_owners_profit(tmp_path):
    result = cdl_env.train("owners", out=tmp_path, mechanism="cdl", **PPO)
    ours, theirs = (
        sum(firm.profit.mean for firm in firms[:2]) for firms in (result.firms, result.cdl_firms)
    )
    assert result.summary["gain_over_cdl"][0]["mean"] == pytest.approx(ours / theirs - 1)
    with pytest.raises(cdl_env.InputError, match=r"market\.owners"):
        cdl_env.train(suite="owners", out=tmp_path / "suite")


def test_each_seat_learns_with_its_own_algorithm_and_sees_the_chosen_fields(cdl, tmp_path):
    options = (
        "--seats all --algo sac,dqn --observe price,rival_prices --steps 64 --num-markets 4 "
        "--periods 8 --json"
    )
    changes = (
        "--set learning_starts=16 --set dqn_batch_size=4 --set batch_size=8 --set "
        "exploration_fraction=0.9"
    )
    done = cdl(
        "train", "linear", "--out", tmp_path, "--markets", 2, *options.split(), *changes.split()
    )
    assert done.status == 0, done.err
    assert [firm["label"] for firm in json.loads(done.out)["firms"]] == ["sac", "dqn"]
    sac, dqn = (SavedPolicy.read(tmp_path).load(tmp_path, seat) for seat in (0, 1))
    assert (type(sac).__name__, sac.action_space.shape, sac.batch_size) == ("SAC", (1,), 8)
    assert (type(dqn).__name__, dqn.action_space.n, dqn.batch_size, dqn.exploration_fraction) == (
        "DQN",
        21,
        4,
        0.9,
    )
    assert sac.observation_space.shape == dqn.observation_space.shape == (2,)
    steps = (
        cdl_env.run(tmp_path / "scenario.toml", full_path=True).tables["path"]["price"].to_numpy()
        / 0.3
    )
    assert np.isclose(steps, steps.round()).reshape(-1, 2).all(axis=0).tolist() == [False, True]
    assert "hyperparameters" not in cdl_env.load_results(tmp_path).latex["setup"]


@pytest.mark.parametrize(
    ("scenario", "options", "announced"),
    [
        ("calvano", {"seats": "all", "steps": 256}, True),
        ("calvano", {"seats": "all", "periods": 1000}, False),
        ("linear", {}, False),
        ("linear", {"markets": 5000}, True),
        ("duopoly-v1", {}, False),
        ("duopoly-v1", {"steps": 1000, "episode_periods": 8}, True),
    ],
)
def test_scoring_that_takes_much_longer_than_training_is_announced(
    scenario, options, announced, tmp_path, monkeypatch, capsys
):
    monkeypatch.setattr(api, "train_study", lambda *_: SimpleNamespace(warnings=[]))
    cdl_env.train(scenario, out=tmp_path, **options)
    assert ("--periods" in capsys.readouterr().err) is announced


@pytest.mark.slow
def test_seeds_that_train_side_by_side_on_a_cluster_end_as_they_do_here(tmp_path):
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
        "processes": False,
    }
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        where = {"workers": None, "scheduler": cluster.scheduler_address}
        there = cdl_env.train(out=tmp_path / "there", seeds=2, **PPO | where)
    assert there.summary == cdl_env.train(out=tmp_path / "here", seeds=2, **PPO).summary
    assert (
        SavedPolicy.read(tmp_path / "there" / "seed_1")
        .load(tmp_path / "there" / "seed_1", 0)
        .num_timesteps
        == 64
    )


@pytest.mark.slow
@pytest.mark.parametrize("source", ["scenario", "suite"])
def test_a_policy_learns_to_make_its_stock_last_the_season(source, tmp_path):
    """Demand is 6 − p, with 4 units for 4 periods.

    A price of 5 earns 5 a period, and the myopic 3 earns 3.
    """
    market = {
        "alpha": 6,
        "beta": 1,
        "gamma": 0,
        "noise": {"sd": 0},
        "stock": {"units": 4, "season": 4},
    }
    scenario = cdl_env.load_scenario(firms=["fixed", "fixed"], periods=10, markets=2, **market)
    sizes = {
        "steps": 20_000,
        "num_markets": 128,
        "hyperparameters": {"n_steps": 8, "batch_size": 256},
    }
    result = cdl_env.train(**{source: scenario}, out=tmp_path, rivals="fixed", workers=1, **sizes)
    assert (result.settings["discount"], result.settings["episode_periods"]) == (1, 8)
    policy = cdl_env.Firm("sb3", path=tmp_path)
    assert (
        4.5 < cdl_env.run(scenario, firms=[policy, "fixed"], periods=12).firms[0].profit.mean <= 5
    )
