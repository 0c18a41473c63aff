"""Demand that moves, against closed forms."""

import pickle

import gymnasium
import numpy as np
import pytest

import cdl_env
from cdl_env import InputError, load_scenario
from cdl_env.market import path
from cdl_env.simulation.draws import draw_markets
from cdl_env.simulation.play import simulate

T = 300
TIME = np.arange(T)
SEASON = {"season": {"period": 52, "amplitude": 0.2}}, 1 + 0.2 * np.sin(2 * np.pi * TIME / 52)
STEP = {"step": {"at": 100, "factor": 0.6}}, np.where(TIME >= 100, 0.6, 1.0)
WALK = {"parameter": "alpha", "walk": 0.01}


def moving(firms, *changes, **overrides):
    market = {
        "alpha": 4,
        "beta": 1,
        "gamma": 0.5,
        "cost": 0.5,
        "max_price": 20,
        "changes": list(changes),
    }
    return load_scenario({"firms": firms, "periods": T, "market": market}, **overrides)


@pytest.mark.parametrize(("change", "factor"), [SEASON, STEP])
@pytest.mark.parametrize("parameter", ["alpha", "beta", "size"])
def test_every_metric_follows_the_market(change, factor, parameter):
    alpha, beta, size = (
        base * (factor if name == parameter else np.ones(T))
        for name, base in (("alpha", 4), ("beta", 1), ("size", 1))
    )

    def sold(own, rival):
        return size * (alpha - beta * own + 0.5 * rival)

    nash, best = (alpha + 0.5 * beta) / (2 * beta - 0.5), ((alpha + 1) / beta + 0.5) / 2
    joint = np.minimum((alpha / (beta - 0.5) + 0.5) / 2, 20)
    profit, best_profit, nash_profit = (
        1.5 * sold(2, 2),
        (best - 0.5) * sold(best, 2),
        (nash - 0.5) * sold(nash, nash),
    )
    played = simulate(
        moving(["fixed:price=2"] * 2, {"parameter": parameter, **change}),
        np.arange(2),
        [77, T],
        full_path=True,
    )
    assert played.path["sales"][0, :, 0] == pytest.approx(sold(2, 2))
    for at, end in enumerate((77, T)):

        def total(values, end=end):
            return values[:end].sum()

        expected = {
            "regret": total(best_profit - profit),
            "revenue_loss": 1 - total(profit) / total(best_profit),
            "revenue_difference": total(abs(nash_profit - profit)) / total(nash_profit),
            "nash_distance": total(abs(nash - 2)) / total(nash),
            "units": total(sold(2, 2)) / end,
        }
        assert {name: played.metrics[name][1, at, 0] for name in expected} == pytest.approx(
            expected
        )
        gained = total((sold(2, 2) + sold(nash, nash)) / 2 * (nash - 2)) / total(
            nash * sold(nash, nash)
        )
        assert played.market_metrics["consumer_surplus_change"][1, at] == pytest.approx(gained)
        benchmarks = [values[1, at, 0] * end for values in (*played.nash, *played.joint)]
        truths = nash, nash_profit, joint, (joint - 0.5) * sold(joint, joint)
        assert benchmarks == pytest.approx([total(values) for values in truths])
    assert path.benchmark(played.market, "nash", played.checkpoints)[1] == pytest.approx(
        played.nash[1]
    )


@pytest.mark.parametrize("firms", [["nash"] * 2, ["clairvoyant"] * 2, ["clairvoyant", "keep"]])
def test_clairvoyant_firms_follow_the_market(firms):
    played = simulate(
        moving(firms, {"parameter": "beta", **SEASON[0]}, WALK, periods=60), np.arange(2)
    )
    assert played.metrics["revenue_loss"][:, 0, 0] == pytest.approx(0, abs=1e-12)


def test_a_walk_has_its_step_and_reaches_only_its_firms():
    scenario = moving(["fixed:price=0"] * 2, WALK | {"firms": ["B"]}, names=["A", "B"])
    played = simulate(scenario, np.arange(200), full_path=True)
    logs = np.log(played.path["sales"] / 4)
    assert (logs[:, :, 0] == 0).all()
    assert (logs[:, 0] == 0).all()
    assert np.diff(logs[:, :, 1]).std() == pytest.approx(0.01, rel=0.02)
    assert logs[:, -1, 1].std() == pytest.approx(0.01 * np.sqrt(T), rel=0.15)
    assert played.market.at(250).mean_demand(0) == pytest.approx(played.path["sales"][:, 250])


def test_monopoly_under_a_walk_is_near_exact():
    played = simulate(moving(["fixed:price=0"] * 2, WALK), np.arange(5), full_path=True)
    alpha = played.path["sales"]
    prices, profit = played.monopoly()
    assert prices == pytest.approx((alpha + 0.25).mean(axis=1), rel=2e-3)
    assert profit == pytest.approx(((alpha - 0.25) ** 2 / 2).mean(axis=1), rel=1e-4)


@pytest.mark.parametrize("changes", [[], [WALK, {"parameter": "size", **SEASON[0]}]])
def test_results_depend_on_neither_the_batch_nor_the_blocks(changes, monkeypatch):
    scenario = moving(["cils", "cdl"], *changes, noise={"sd": 0.2}, periods=90)
    whole = simulate(scenario, np.arange(3), [10, 90])
    monkeypatch.setattr(path, "_LONGEST_BLOCK", 7)
    last = simulate(scenario, np.array([2]))
    for name, values in last.metrics.items():
        assert np.array_equal(values[0, 0], whole.metrics[name][2, 1]), name
    assert np.array_equal(last.monopoly()[1][0], whole.monopoly()[1][2])


@pytest.mark.parametrize(
    "changes", [[WALK], [{"parameter": "alpha", **SEASON[0]}, WALK | {"parameter": "size"}]]
)
def test_benchmarks_do_not_depend_on_how_many_solutions_are_remembered(changes, monkeypatch):
    def benchmarks():
        played = simulate(moving(["fixed"] * 2, *changes, periods=90), np.arange(3), [10, 90])
        return [*played.nash, *played.joint]

    monkeypatch.setattr(path, "_LONGEST_BLOCK", 7)
    remembering = benchmarks()
    monkeypatch.setattr(path, "_MOST_REMEMBERED", 10)
    assert np.array_equal(benchmarks(), remembering)


def test_nobody_is_told_of_a_change():
    def seen(factor):
        record = []

        class Watcher(cdl_env.Agent):
            def act(self, observation):
                record.append((observation.period, observation.periods_left, self.seat.truth))
                return 2.0

            def hold(self, observation):
                return 1000

            def observe(self, outcome):
                record.append(outcome.periods)

        simulate(moving([Watcher, "fixed"], {"parameter": "alpha", "step": factor}), np.arange(1))
        return record

    assert seen({"at": 100, "factor": 0.5}) == seen({"at": 200, "factor": 2})


def test_an_environment_moves_as_a_run_does_and_pickles():
    scenario = moving(["fixed:price=2", "nash"], WALK, periods=20)
    env, sales = gymnasium.make("cdl_env/Pricing-v0", scenario=scenario, scaled=False).unwrapped, []
    env.reset(seed=0)
    for period in range(20):
        env = pickle.loads(pickle.dumps(env)) if period == 10 else env
        sales.append(env.step(np.array([2.0]))[4]["sales"])
    assert sales == pytest.approx(
        simulate(scenario, np.arange(1), full_path=True).path["sales"][0, :, 0]
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"parameter": "gama", "walk": 0.01}, r"market.changes\[0\].parameter"),
        ({"parameter": "alpha"}, "one of season, step, walk"),
        (WALK | STEP[0], "one of season, step, walk"),
        (WALK | {"firms": [2]}, "seat 2 does not exist"),
        (WALK | {"firms": ["Acme"]}, "no firm is named 'Acme'"),
        (WALK | {"walk": 3}, "Use at most 0.29"),
        (
            {"parameter": "size", "season": {"period": 52, "amplitude": 20}},
            r"changes\[0\].season.amplitude",
        ),
        ({"parameter": "size", "step": {"at": 5, "factor": 0}}, r"changes\[0\].step.factor"),
    ],
)
def test_a_mistake_names_its_field(change, message):
    with pytest.raises(InputError, match=message):
        draw_markets(moving(2, change), np.arange(1))


def test_a_lone_firm_in_a_steep_logit_walk_is_its_own_monopoly():
    scenario = moving(["keep"], WALK, demand="logit", alpha=400, beta=100, periods=20)
    played = simulate(scenario, np.arange(3))
    assert played.monopoly()[1] == pytest.approx(played.nash_profit, rel=1e-4)
