"""`cdl train`: learning, its folder, resumption and mistakes."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import cdl_env
from cdl_env.plugins.agents import agent_files
from cdl_env.plugins.snapshot import Snapshot
from cdl_env.simulation.play import simulate

pytest.importorskip("stable_baselines3")

from cdl_env.policies.stored import SavedPolicy
from cdl_env.studies.train import environments, trainer

TINY = {"steps": 200, "num_markets": 4, "episode_periods": 7, "periods": 10, "markets": 3}
SMALL = {"ppo": {"n_steps": 4}, "a2c": {}} | {
    algo: {"learning_starts": 16, "batch_size": 8, "train_freq": 3}
    for algo in ("sac", "td3", "dqn")
}


def train(out, algo="ppo", **options):
    return cdl_env.train(out=out, algo=algo, **TINY | {"hyperparameters": SMALL[algo]} | options)


def weights(folder):
    saved = SavedPolicy.read(folder)
    networks = (saved.load(folder, index).policy for index in range(len(saved.archives)))
    return [
        np.concatenate([part.detach().numpy().ravel() for part in net.parameters()])
        for net in networks
    ]


@pytest.fixture
def quick(monkeypatch):
    """No plots, and a short learning curve."""
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda *_: None)
    monkeypatch.setattr(trainer, "CURVE_POINTS", 3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("trained") / "a policy"
    train(out)
    return out


def test_ppo_learns_the_best_response_to_a_fixed_rival(cdl, tmp_path, quick):
    market = "[market]\nalpha = 4\nbeta = 1\ngamma = 0.8\nmax_price = 6\nnoise = { sd = 0.16 }\n"
    firms = 'firms = [{ agent = "sb3", path = "ppo" }, { agent = "fixed", price = 6 }]\n'
    scenario = tmp_path / "one file for both commands.toml"
    scenario.write_text(f"periods = 100\nmarkets = 5\n{firms}{market}")
    done = cdl("train", scenario, "--steps", "2.5e4", "--out", tmp_path / "ppo", "--json")
    assert done.status == 0, done.err
    trained = json.loads(done.out)["firms"][0]
    assert (
        trained["profit"]["mean"] > 0.98 * 4.4**2
    )  # the best response is (4 + 0.8 × 6) / 2, and sells as much
    curve = cdl_env.load_results(tmp_path / "ppo").tables["learning_curve"].to_pylist()
    assert next(point["mean"] for point in curve if point["metric"] == "profit") < 0.92 * 4.4**2
    assert trained["pretraining_periods"] == json.loads(done.out)["steps"] + 8 * 32

    assert json.loads(cdl("run", scenario, "--json").out)["firms"][0]["profit"] == trained["profit"]
    assert f"{trained['pretraining_periods']:,} periods of pre-training" in cdl("run", scenario).out


def test_the_folder_is_a_study_that_seats_itself_wherever_it_is(cdl, folder, tmp_path):
    moved = shutil.copytree(folder, tmp_path / "moved")
    results = cdl_env.load_results(moved)
    assert (results.kind, results.summary["steps"]) == ("train", 208)
    assert "With cdl in the trained seats" in cdl("report", moved).out
    assert "Learning curves" in (moved / "report.html").read_text("utf-8")
    assert (
        cdl_env.run(moved / "scenario.toml").summary["firms"][0]["profit"]
        == results.summary["firms"][0]["profit"]
    )
    compliant = cdl_env.run(periods=10, markets=3)
    assert results.summary["cdl_firms"] == compliant.summary["firms"]
    gain = results.summary["firms"][0]["profit"]["mean"] / compliant.firms[0].profit.mean - 1
    assert results.summary["gain_over_cdl"][0]["mean"] == pytest.approx(gain)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "options"),
    [
        ("ppo", {"seats": "all", "independent": True, "choose_report": True}),
        ("a2c", {"seats": [0, 2], "rivals": ["myopic"], "gamma": 0.2, "price_grid": 4}),
        ("sac", {"history": 2}),
        ("td3", {"choose_report": True}),
        ("dqn", {"seats": "all", "independent": True}),
    ],
)
def test_an_interrupted_run_resumes_to_the_same_weights(
    algo, options, tmp_path, monkeypatch, quick
):
    whole = train(tmp_path / "whole", algo, **options)
    monkeypatch.setattr(trainer, "CHECKPOINT_SECONDS", 0)
    step, calls = trainer.Trainer._episode, []

    def failing(self, progress):
        calls.append(self.state.periods)
        step(self, progress)
        if len(calls) == 3:
            raise KeyboardInterrupt

    monkeypatch.setattr(trainer.Trainer, "_episode", failing)
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path / "broken", algo, **options)
    with pytest.raises(cdl_env.InputError, match="unfinished"):
        cdl_env.run(firms=[cdl_env.Firm("sb3", path=tmp_path / "broken"), "cdl"])
    resumed = train(tmp_path / "broken", algo, **options)
    assert calls[:4] == [0, 7, 14, 14]
    assert whole.reused is None
    assert 0 < resumed.reused["share"] < 1
    assert (resumed.summary, resumed.tables) == (whole.summary, whole.tables)
    np.testing.assert_array_equal(weights(tmp_path / "broken"), weights(tmp_path / "whole"))
    assert len(weights(tmp_path / "whole")) == (2 if options.get("independent") else 1)
    assert not (tmp_path / "broken" / "checkpoint.pkl").exists()


def test_a_finished_policy_is_kept_and_a_damaged_one_is_rebuilt(folder, tmp_path, monkeypatch):
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda *_: None)
    copy = shutil.copytree(folder, tmp_path / "copy")
    assert train(copy).summary == cdl_env.load_results(folder).summary
    assert (copy / "model.zip").stat().st_mtime_ns == (folder / "model.zip").stat().st_mtime_ns
    (copy / "model.zip").write_bytes(b"torn")
    (copy / "checkpoint.pkl").write_bytes(b"torn")
    with pytest.raises(cdl_env.InputError, match="missing or has changed"):
        cdl_env.run(copy / "scenario.toml")
    train(copy)
    np.testing.assert_array_equal(weights(copy), weights(folder))


def test_training_against_a_class_passed_in_python_is_never_reused(tmp_path, quick):
    late = {"price": 3.0}

    class Rival(cdl_env.SimpleAgent):
        def act(self, observation):
            return late["price"] if observation.period == 6 else 3.0

    train(tmp_path, rivals=Rival)
    before, late["price"] = weights(tmp_path), 1.0
    assert train(tmp_path, rivals=Rival).reused is None
    assert not np.array_equal(weights(tmp_path), before)


def test_fresh_replaces_the_policy_and_nothing_else(folder, tmp_path, quick):
    copy = shutil.copytree(folder, tmp_path / "copy")
    with pytest.raises(cdl_env.InputError, match="which --fresh would replace"):
        train(copy, rivals=cdl_env.Firm("sb3", path=copy), fresh=True)
    (copy / "model_best.zip").write_text("mine")
    assert train(copy, seed=1, fresh=True).reused is None
    assert not np.array_equal(weights(copy), weights(folder))
    assert (copy / "model_best.zip").read_text() == "mine"


def test_an_unfinished_training_of_an_earlier_release_starts_again(tmp_path, quick):
    old = shutil.copytree(
        Path(__file__).parents[1] / "fixtures" / "v1" / "train_interrupted", tmp_path / "old"
    )
    sizes = {
        "steps": 128,
        "num_markets": 4,
        "episode_periods": 8,
        "markets": 2,
        "periods": 10,
        "workers": 1,
    }
    result = cdl_env.train(
        "linear", out=old, hyperparameters={"n_steps": 8, "net_arch": [4]}, **sizes
    )
    assert result.reused is None
    assert result.firms[0].mean_price.mean == pytest.approx(
        3.04211716, rel=1e-4
    )  # uninterrupted, in that release


def test_studies_are_never_mixed(folder, tmp_path, quick):
    for change in (
        {"steps": 300},
        {"seed": 1},
        {"history": 2},
        {"hyperparameters": {"n_steps": 8}},
    ):
        with pytest.raises(cdl_env.InputError, match="different study"):
            train(folder, **change)
    copy = shutil.copytree(folder, tmp_path / "policy")
    cdl_env.run(copy / "scenario.toml", out=tmp_path / "run")
    shutil.rmtree(copy)
    train(copy, steps=100)
    with pytest.raises(cdl_env.InputError, match=r"the file model\.zip has changed"):
        cdl_env.run(copy / "scenario.toml", out=tmp_path / "run")


def test_a_policy_reaches_a_worker_that_does_not_have_it(folder, tmp_path):
    scenario = cdl_env.load_scenario(shutil.copytree(folder, tmp_path / "policy") / "scenario.toml")
    files, expected = (
        Snapshot.of(agent_files(scenario.firms[0])),
        simulate(scenario, np.arange(2)).metrics,
    )
    shutil.rmtree(tmp_path / "policy")
    with files.provided():
        np.testing.assert_equal(simulate(scenario, np.arange(2)).metrics, expected)


@pytest.mark.slow
def test_independent_seats_each_play_their_own_policy(tmp_path, quick):
    train(tmp_path, seats=[0, 1], independent=True, firms=3, gamma=0.2)

    def run(*seats):
        firms = [cdl_env.Firm("sb3", path=tmp_path, trained_seat=seat) for seat in seats]
        return (
            cdl_env.run(tmp_path / "scenario.toml", firms=[*firms, "cdl"][:3]).firms[1].mean_price
        )

    assert run(None, None) == run(0, 1) != run(0, 0)
    with pytest.raises(cdl_env.InputError, match="Pick one with trained_seat"):
        run(None, None, None)


@pytest.mark.parametrize("algo", ["ppo", "td3", "dqn"])
def test_a_diverged_policy_is_never_saved(algo, tmp_path, monkeypatch, quick):
    monkeypatch.setattr(
        environments,
        "_warm_up",
        lambda env: environments.Units(1.0, np.full(1, np.nan), np.ones(1)),
    )
    with pytest.raises(cdl_env.InputError, match="training diverged"):
        train(tmp_path, algo)
    assert [file.name for file in tmp_path.iterdir()] == [".lock"]


@pytest.mark.parametrize(("algo", "markets"), [("ppo", 1), ("td3", 3)])
def test_the_saved_model_can_learn_on(algo, markets, tmp_path, quick):
    from cdl_env.policies.archives import algorithm_class
    from cdl_env.training import PricingVecEnv

    train(tmp_path, algo, steps=32)
    model = algorithm_class(algo).load(tmp_path / "model.zip", PricingVecEnv("linear", markets))
    before = model.policy.parameters_to_vector()
    model.learn(25)  # no whole number of updates
    assert model.lr_schedule(-0.5) > 0
    assert np.abs(model.policy.parameters_to_vector() - before).max() > 0


def test_a_fixed_market_is_also_the_one_that_is_scored(tmp_path, quick):
    nash = train(tmp_path, fixed_market=True, seed=4).tables["markets"]["nash_price"].to_pylist()
    assert nash == pytest.approx(
        cdl_env.run(periods=1, markets=1, seed=4).tables["markets"]["nash_price"].to_pylist() * 3
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--algo pop", "Did you mean 'ppo'"),
        ("--algo ppo,dqn", "2 algorithms for 1 seat"),
        ("--algo ppo,dqn --seats all --set td3_tau=0.1", "has no 'td3_tau'"),
        ("--observe prize", "Did you mean 'price'"),
        ("--seeds 0", "seeds: must be"),
        ("--steps 0", "steps: must be"),
        ("--algo dqn --steps 1000", "starts to learn only after 2,048"),
        ("--seats 2", "does not exist"),
        ("--seats 0,0", "different seats"),
        ("--seats all --rival cdl", "rivals: there are none"),
        ("--rival myopc", "Did you mean 'myopic'"),
        ("--rival sb3:path=nowhere", "has no policy.json"),
        ("--algo sac --price-grid 5", "continuous prices"),
        ("--discount 1", "below 1"),
        ("--discount nan", "discount: must be"),
        ("--set learning_rat=1", "Did you mean 'learning_rate'"),
        ("--set learning_rate=-1", "hyperparameters.learning_rate"),
        ("--set learning_rate", "KEY=VALUE"),
        ("--num-markets 1e9", "num_markets: must be"),
        ("--workers 0", "workers: must be"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(cdl, tmp_path, arguments, message):
    done = cdl("train", "linear", "--out", tmp_path / "out", *arguments.split())
    assert (done.status, message in done.err, (tmp_path / "out").exists()) == (2, True, False), (
        done.err
    )


def test_without_the_extra_the_commands_say_how_to_install_it(cdl, folder, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "stable_baselines3", None)
    for done in (cdl("train", "linear", "--out", tmp_path), cdl("run", folder / "scenario.toml")):
        assert done.status == 2
        assert "pip install '.[rl]'" in done.err
    with pytest.raises(cdl_env.InputError, match=r"\.\[rl\]"):
        from cdl_env.training import PricingVecEnv  # noqa: F401
    assert cdl("report", folder).status == 0
