"""A function from observations to actions, seated as a firm."""

import copy
import json
import threading
import warnings

import gymnasium
import numpy as np
import pytest

import cdl_env
from cdl_env.plugins.agents import agent_files, build_agents
from cdl_env.policies.portable import PortableSetup
from cdl_env.policies.seated import PolicyAgent
from cdl_env.simulation.driver import Driver
from cdl_env.simulation.engine import Engine
from cdl_env.simulation.play import simulate

pytestmark = pytest.mark.filterwarnings("ignore:env has played no periods")
ID, PERIODS, SEED = "cdl_env/Pricing-v0", 30, 5
MARKET = {"periods": PERIODS, "max_price": [6, 7, 8], "cost": {"uniform": [0, 1]}, "gamma": 0.2}
RIVALS = ["cdl", "myopic"]
OPTIONS = {
    "plain": {},
    "history": {"history": 3, "sales_scale": 2.5},
    "chosen fields": {"observe": ["rival_prices", "sales", "price"], "history": 2},
    "unscaled": {"scaled": False},
    "grid": {"price_grid": 7},
    "listed grid": {"price_grid": [1, 2.5, 6.5], "scaled": False},
    "enrolled": {"enrolled": True, "mechanism": "adaptive"},
    "report": {"choose_report": True, "enforcement": {"fee": 1, "visibility": 0.5}},
    "report on a grid": {"choose_report": True, "price_grid": 4},
    "secret signals": {"choose_report": True, "mechanism": "robust"},
    "moving demand": {
        "size": 300,
        "first_price": 3,
        "changes": [{"parameter": "alpha", "walk": 0.05}],
    },
    "no platform": {"mechanism": "none"},
}


def jumpy(space):
    """A policy whose every output depends on every input, and which sometimes leaves the action
    space.
    """

    def policy(observations):
        weights = np.cos(np.arange(observations.shape[1] * 3.0)).reshape(-1, 3)
        waves = np.sin(1 + 3 * (observations[:, :, None] * weights).sum(axis=1))
        if isinstance(space, gymnasium.spaces.Discrete):
            return (waves[:, 0] * 1000).astype(int) % space.n
        return (
            space.low + (space.high - space.low) * (0.5 + 0.55 * waves[:, : len(space.low)])
        ).astype(np.float32)

    return policy


def posted(firms, markets, **market):
    """Prices in a run, ``[markets, periods, firms]``."""
    scenario = cdl_env.load_scenario(firms=firms, seed=SEED, **MARKET | market)
    return simulate(scenario, np.arange(markets), full_path=True).path["price"]


def in_gymnasium(options):
    env = gymnasium.make(ID, seat=1, **options)
    policy, (observation, _), prices = jumpy(env.action_space), env.reset(seed=SEED), []
    for _ in range(PERIODS):
        observation, *_, info = env.step(policy(observation[None])[0])
        prices.append([info["price"]])
    return env, policy, np.transpose(prices)


def in_vector(options):
    env = gymnasium.make_vec(ID, 3, seat=1, **options)
    policy, (observations, _), prices = jumpy(env.single_action_space), env.reset(seed=SEED), []
    for _ in range(PERIODS):
        observations, *_, info = env.step(policy(observations))
        prices.append(info["price"])
    return env, policy, np.transpose(prices)


def in_sb3(options):
    pytest.importorskip("stable_baselines3")
    from cdl_env.training import PricingVecEnv

    env = PricingVecEnv(num_markets=3, seats=1, **options)
    env.seed(SEED)
    policy, observations, prices = jumpy(env.action_space), env.reset(), []
    for _ in range(PERIODS):
        observations, *_, infos = env.step(policy(observations))
        prices.append([info["price"] for info in infos])
    return env, policy, np.transpose(prices)


def in_parallel(env, policies):
    (observations, _), prices = env.reset(seed=SEED), []
    while env.agents:
        observations, *_, infos = env.step(
            {name: policies[name](observations[name][None])[0] for name in env.agents}
        )
        prices.append([info["price"] for info in infos.values()])
    return prices


def in_turns(env, policies):
    env.reset(seed=SEED)
    prices = []
    for name in env.agent_iter():
        observation, _, _, over, info = env.last()
        prices.append(info["price"])
        env.step(None if over else policies[name](observation[None])[0])
    return np.reshape(prices, (-1, 3))[1:]


def of_scenario(options):
    keys = ("mechanism", "enforcement", "size", "first_price", "changes")
    return {key: options[key] for key in keys if key in options}


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize("play", [in_gymnasium, in_vector, in_sb3])
def test_a_seated_function_posts_the_prices_of_its_single_seat_env(play, options):
    rivals = ["fixed", "myopic"] if options.get("mechanism") == "none" else RIVALS
    env, policy, prices = play({"rivals": rivals} | MARKET | options)
    firm = cdl_env.from_policy(policy, env)
    seated = posted([rivals[0], firm, rivals[1]], len(prices), **of_scenario(options))
    assert np.std(prices) > 0.2
    np.testing.assert_allclose(seated[:, :, 1], prices, rtol=1e-12)


@pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
@pytest.mark.parametrize(
    ("make", "play"), [(cdl_env.parallel_env, in_parallel), (cdl_env.env, in_turns)]
)
def test_seated_functions_post_the_prices_of_their_pettingzoo_env(make, play, options):
    options = {"scaled": True} | {key: value for key, value in options.items() if key != "enrolled"}
    env = make(firms=["cdl", "fixed", "clairvoyant"], **MARKET | options)
    policies = {name: jumpy(env.action_space(name)) for name in env.possible_agents}
    prices = play(env, policies)
    firms = [
        cdl_env.from_policy(policy, env, trained_seat=seat)
        for seat, policy in enumerate(policies.values())
    ]
    assert np.std(prices, axis=0).min() > 0.2
    np.testing.assert_allclose(posted(firms, 1, **of_scenario(options))[0], prices, rtol=1e-12)


def test_a_recurrent_policy_starts_afresh_in_each_seat_and_batch():
    def policy(observations, memory):
        memory = 0.8 * memory + observations[:, :1] + 0.3
        return np.sin(memory), memory

    def with_own_memory():
        memory = np.zeros((1, 1))

        def act(observations):
            nonlocal memory
            actions, memory = policy(observations, memory)
            return actions

        return act

    env = cdl_env.parallel_env(firms=["fixed"] * 3, scaled=True, **MARKET)
    prices = in_parallel(env, {name: with_own_memory() for name in env.possible_agents})
    firm = cdl_env.from_policy(policy, env, initial_state=lambda seat: np.zeros((seat.markets, 1)))
    for markets in (1, 4):
        np.testing.assert_allclose(posted([firm] * 3, markets)[0], prices, rtol=1e-12)


def next_prices(engine, agent, periods):
    prices = []
    for _ in range(periods):
        prices.append(agent.act(engine.observation(0)))
        engine.advance(np.column_stack([prices[-1], np.full(2, 3.0)]))
    return np.array(prices)


def test_a_copy_made_in_play_carries_on_alike_and_apart():
    torch = pytest.importorskip("torch")

    class Recurrent(torch.nn.Module):
        def __init__(self):
            super().__init__()
            self.cell, self.lock = (
                torch.nn.LSTMCell(16, 1),
                threading.Lock(),
            )  # a lock cannot be copied

        def forward(self, seen, state):
            state = self.cell(torch.as_tensor(seen), state)
            return state[0], state

    torch.manual_seed(0)
    firm = cdl_env.from_policy(
        Recurrent(), gymnasium.make(ID, history=2), initial_state=lambda seat: None
    )
    scenario = cdl_env.load_scenario(firms=[firm, "fixed"])
    engine, agent = Engine(scenario, np.arange(2), ["none"] * 2), build_agents(scenario)[0]
    agent.seat = engine.seat(0)
    agent.start(agent.seat)
    next_prices(engine, agent, 3)
    forked = next_prices(*copy.deepcopy((engine, agent)), 4)
    assert np.ptp(forked, axis=0).all()
    np.testing.assert_array_equal(next_prices(engine, agent, 4), forked)


def test_a_mixed_strategy_that_draws_from_its_seat_is_the_random_agent():
    env = gymnasium.make(ID, **MARKET, rivals=RIVALS)
    firm = cdl_env.from_policy(
        lambda _, draws: (2 * draws.uniform() - 1, draws), env, initial_state=lambda s: s.random
    )
    np.testing.assert_allclose(*(posted([ours, *RIVALS], 2)[:, :, 0] for ours in (firm, "random")))


def steady(level):
    return lambda observations: np.full(len(observations), level)


def test_results_show_the_label_and_the_periods_that_the_env_played():
    env, policy, _ = in_vector({"rivals": RIVALS} | MARKET)
    firms = [
        cdl_env.from_policy(policy, env),
        cdl_env.from_policy(policy, env, label="ours", pretraining_periods=7),
    ]
    result = cdl_env.run(firms=["cdl", firms[0], "cdl"], markets=2, **MARKET)
    assert (result.firms[1].label, result.firms[1].pretraining_periods) == ("policy", 3 * PERIODS)
    result = cdl_env.run(firms=["cdl", firms[1], "cdl"], markets=2, **MARKET)
    assert (result.firms[1].label, result.firms[1].pretraining_periods) == ("ours", 7)


def test_only_actions_outside_their_space_count_as_clipped():
    market = {"max_price": {"uniform": [5.1, 6.3]}, "periods": 2}
    for action, scaled, clipped in ((1, True, 0), (np.float32(6.3), False, 0), (1.01, True, 2)):
        firm = cdl_env.from_policy(steady(action), gymnasium.make(ID, scaled=scaled, **market))
        played = simulate(cdl_env.load_scenario(firms=[firm, "cdl"], **market), np.arange(3))
        assert played.clipped[:, 0].tolist() == [clipped] * 3


def test_an_unplayed_env_asks_for_the_pretraining():
    with pytest.warns(UserWarning, match="Give pretraining_periods"):
        cdl_env.from_policy(steady(0), gymnasium.make(ID))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        cdl_env.from_policy(steady(0), gymnasium.make(ID), pretraining_periods=0)


def test_an_enrolled_policy_can_bring_its_mechanism():
    env = gymnasium.make(ID, enrolled=True, scaled=False, rivals=["fixed"] * 2, **MARKET)
    asked = env.unwrapped.observation_fields["recommended_price"]
    firm = cdl_env.from_policy(lambda seen: seen[:, asked], env, mechanism="adaptive")
    np.testing.assert_allclose(
        *(posted([ours, "fixed", "fixed"], 2) for ours in (firm, "adaptive")), atol=1e-3
    )


def test_a_seat_that_was_recommended_true_prices_is_marked_clairvoyant():
    env = cdl_env.parallel_env(firms=["clairvoyant", "cdl"])
    firm = cdl_env.from_policy(steady(3), env, trained_seat=0)
    assert cdl_env.run(firms=[firm, "cdl"], periods=3, markets=2).firms[0].clairvoyant


def test_look_alike_policies_are_told_apart_in_deviate_and_a_tournament():
    env, sizes = gymnasium.make(ID), {"periods": 20, "markets": 3, "workers": 1}
    ours = [cdl_env.from_policy(steady(level), env, label=f"at {level}") for level in (0.0, 0.5)]
    fixed = ["fixed:price=3", "fixed:price=4.5"]
    gains = [
        {
            row["agent"]: row["gain"]["mean"]
            for row in cdl_env.deviate(to=to, **sizes).summary["deviations"]
        }
        for to in (ours, fixed)
    ]
    assert [gains[0][firm.label] for firm in ours] == pytest.approx(
        [gains[1][label] for label in fixed]
    )
    boards = [
        cdl_env.tournament(field, suite="linear", **sizes).leaderboard for field in (ours, fixed)
    ]
    np.testing.assert_allclose(*([line.relative_profit.mean for line in board] for board in boards))
    assert {line.agent for line in boards[0]} == {"at 0.0", "at 0.5"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"policy": "ppo"}, "policy: must be a function"),
        ({"initial_state": np.zeros(3)}, "initial_state: must be a function"),
        ({"env": gymnasium.make("CartPole-v1")}, "found none of"),
        ({"label": " "}, "label: must be"),
        ({"pretraining_periods": -1}, "pretraining_periods: must be"),
        ({"trained_seat": 1}, r"Choose from \[0\]"),
        ({"env": cdl_env.parallel_env(firms=["cdl", "fixed"])}, "Say whose policy this is"),
        (
            {"env": gymnasium.wrappers.NormalizeObservation(gymnasium.make(ID))},
            "NormalizeObservation changes",
        ),
        (
            {"env": gymnasium.wrappers.RescaleAction(gymnasium.make(ID), 0, 1)},
            "RescaleAction changes",
        ),
        ({"policy": lambda seen: (seen[:, 0], None)}, "returned a pair"),
        (
            {"initial_state": lambda seat: 0, "policy": lambda seen, state: seen[:, 0]},
            r"\(actions, state\)",
        ),
        ({"policy": lambda seen: 0.0}, "in each of the 2 markets"),
        ({"policy": lambda seen: seen[:, 99]}, "IndexError"),
    ],
)
def test_a_mistake_is_named(arguments, message):
    def seat_and_run():
        firm = cdl_env.from_policy(**{"policy": steady(0), "env": gymnasium.make(ID)} | arguments)
        cdl_env.run(firms=[firm, "cdl"], periods=2, markets=2)

    with pytest.raises(cdl_env.InputError, match=message):
        seat_and_run()


def test_an_unknown_wrapper_gets_a_warning_and_is_never_played():
    calls = []

    class Logging(gymnasium.Wrapper):
        def reset(self, **arguments):
            calls.append("reset")
            return super().reset(**arguments)

    with pytest.warns(UserWarning, match="will play without Logging"):
        cdl_env.from_policy(steady(0), Logging(gymnasium.make(ID)), pretraining_periods=0)
    assert calls == []


def test_a_wrapper_is_judged_by_its_class_and_not_by_its_name():
    def seat(name, base):
        return cdl_env.from_policy(
            steady(0), type(name, (base,), {})(gymnasium.make(ID)), pretraining_periods=0
        )

    for name, base in (
        ("Monitor", gymnasium.ObservationWrapper),
        ("ClipAction", gymnasium.ActionWrapper),
    ):
        with pytest.raises(cdl_env.InputError, match=f"{name} changes observations or actions"):
            seat(name, base)
    for base in (gymnasium.Wrapper, gymnasium.wrappers.RecordEpisodeStatistics):
        with pytest.warns(UserWarning, match="will play without RecordEpisodeStatistics"):
            seat("RecordEpisodeStatistics", base)


def test_a_wrapper_on_any_copy_in_a_batch_counts():
    makers = [
        lambda: gymnasium.make(ID),
        lambda: gymnasium.wrappers.DelayObservation(gymnasium.make(ID), 1),
    ]
    with pytest.raises(cdl_env.InputError, match="DelayObservation changes"):
        cdl_env.from_policy(steady(0), gymnasium.vector.SyncVectorEnv(makers))


@pytest.mark.filterwarnings("error:env. the seated policy")
def test_wrappers_that_pass_observations_and_actions_on_are_accepted_in_silence():
    class Bonus(gymnasium.RewardWrapper):
        pass

    wrappers = gymnasium.wrappers
    single = Bonus(wrappers.ClipAction(wrappers.FlattenObservation(gymnasium.make(ID))))
    batch = wrappers.vector.NormalizeReward(gymnasium.make_vec(ID, 2, vectorization_mode="sync"))
    for env in (single, batch, cdl_env.env(scaled=True)):
        firm = cdl_env.from_policy(steady(0.5), env)
        assert (
            cdl_env.run(firms=[firm, "cdl"], periods=2, markets=2).firms[0].mean_price.mean == 4.5
        )


def test_wrappers_in_other_processes_cannot_be_seen_and_get_a_warning():
    envs = gymnasium.make_vec(ID, 1, vectorization_mode="async")
    with pytest.warns(UserWarning, match="any wrapper in its other processes"):
        cdl_env.from_policy(steady(0), envs, pretraining_periods=0)
    envs.close()


class Portable(PolicyAgent):
    """Records what a policy from a suite would see."""

    def __init__(self, history=2, sales_scale=1.0):
        super().__init__(
            PortableSetup(
                periods=20,
                history=history,
                sales_scale=sales_scale,
                price_grid=None,
                pretraining_periods=0,
            )
        )
        self.seen = []

    def _new_policy(self, trained_seat):
        return lambda vectors: (self.seen.append(vectors), jumpy(self._setup.spaces[1])(vectors))[1]


def seen_by(agent, rivals, **market):
    scenario = cdl_env.load_scenario(
        firms=["fixed", *rivals], periods=PERIODS, noise={"sd": 0}, **market
    )
    agents = [agent, *build_agents(scenario)[1:]]
    path = simulate(
        scenario,
        np.arange(2),
        full_path=True,
        drivers=[Driver(each, seat) for seat, each in enumerate(agents)],
    ).path
    return np.array(agent.seen), path


def test_a_portable_policy_plays_alike_in_other_units():
    seen, path = seen_by(Portable(), ["fixed:price=4"], alpha=7, beta=1, gamma=0.5, cost=1)
    other = {
        "alpha": 700,
        "beta": 2,
        "gamma": 1,
        "cost": 50,
        "max_price": 300,
    }  # prices × 50, sales × 100
    again, scaled = seen_by(Portable(sales_scale=100), ["fixed:price=200"], **other)
    np.testing.assert_allclose(again[:8], seen[:8], atol=1e-3)
    np.testing.assert_allclose(scaled["price"][:, :8], 50 * path["price"][:, :8], atol=0.3)


def test_a_portable_policy_sees_what_its_fields_name():
    rivals = ["fixed:price=2", "fixed:price=3", "fixed:price=5.5"]
    seen, path = seen_by(Portable(), rivals, alpha=7, beta=1, gamma=0.1, min_price=2, cost=1)
    prices, sales = (path["price"][0, :3, 0] - 4) / 2, path["sales"][0, :3, 0]
    recent = [prices[2], sales[2] / sales.mean() - 1, -0.25]
    usual = [prices.mean(), np.log(sales.mean()), -0.25]
    fixed = [-1, 0.75, seen[0, 0, 0], -0.5, 1 / 4, 3 / 20]
    np.testing.assert_allclose(seen[3, 0], [*recent, *usual, *fixed, *seen[2, 0, :3]], atol=1e-6)
    assert seen[-1, 0, 11] == 1
    assert seen_by(Portable(), [], alpha=7, beta=1, gamma=0)[0].shape == seen.shape


OFFER = """
import gymnasium, numpy as np, cdl_env

level = np.load(cdl_env.locate("level.npy"))
env = gymnasium.make("cdl_env/Pricing-v0")
ours = cdl_env.from_policy(
    lambda seen: level + 0 * seen[:, 0], env, pretraining_periods=9, files=["level.npy"]
)
tuned = cdl_env.Firm("fixed", price=2)
def bare(seen): return seen[:, 0]
"""


def test_a_file_offers_a_policy_or_any_firm_to_the_command_line(cdl, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("level.npy", 0.5)
    (tmp_path / "offer.py").write_text(OFFER)
    sizes = ("--periods", 5, "--markets", 2, "--json")
    done = cdl("run", "linear", "--with", "firms=offer.py:ours,offer.py:tuned:price=3", *sizes)
    firms = json.loads(done.out)["firms"]
    assert [(firm["mean_price"]["mean"], firm["pretraining_periods"]) for firm in firms] == [
        (4.5, 9),
        (3, 0),
    ]
    assert cdl("deviate", "linear", "--to", "offer.py:ours", *sizes).status == 0
    assert "from_policy" in cdl("deviate", "linear", "--to", "offer.py:bare", *sizes).err
    assert "Did you mean 'ours'" in cdl("deviate", "linear", "--to", "offer.py:our", *sizes).err
    assert [path.name for path in agent_files(cdl_env.Firm("offer.py:ours"))] == [
        "offer.py",
        "level.npy",
    ]


@pytest.mark.slow
def test_a_policy_goes_to_workers_and_a_changed_one_is_played_again(tmp_path, monkeypatch):
    monkeypatch.setattr("cdl_env.studies.opening.write_report", lambda *_: None)

    def run(weights, **where):
        firm = cdl_env.from_policy(lambda seen: np.tanh(seen[:, :2] @ weights), gymnasium.make(ID))
        return cdl_env.run(firms=[firm, "cdl"], periods=3, markets=1001, **where)

    first = run(np.array([0.5, -0.2]), out=tmp_path, workers=2)
    assert first.firms[0].profit == run(np.array([0.5, -0.2]), workers=1).firms[0].profit
    assert (
        run(np.array([0.5, 0.2]), out=tmp_path, workers=1).firms[0].profit != first.firms[0].profit
    )
