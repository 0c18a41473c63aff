"""Environments on a suite or a list of scenarios, and the policies that come from them."""

import pickle
from collections import Counter

import gymnasium
import numpy as np
import pytest

import cdl_env

ID = "cdl_env/Pricing-v0"
QUIET = {"alpha": 9, "beta": 1, "gamma": 0.1, "noise": {"sd": 0}, "min_price": 2, "max_price": 6}


def named(name, **changes):
    return cdl_env.load_scenario("linear", name=name, **changes)


def fields(env, vector):
    return {name: vector[place].tolist() for name, place in env.observation_fields.items()}


def test_a_suite_never_draws_its_unseen_settings_nor_a_scored_market():
    suite = cdl_env.load_suite("learning-v1")
    env = cdl_env.batch_env("learning-v1", 32, periods=2, scaled=False)
    observations, _ = env.reset(seed=0)
    assert env.seats == [0]
    names = env.scenario_names()
    assert set(names) == {name for name, kind in suite.capabilities.items() if kind != "unseen"}
    first = suite.settings[0]  # it has the seed 0 too
    scored = cdl_env.batch_env([first], first.markets, seats=0, scaled=False).reset(seed=0)[0]
    top = env.observation_fields["max_price"]
    assert observations[names.index(first.name), 0, top] not in scored[:, 0, top]


@pytest.mark.parametrize("markets", [1, 6])
def test_markets_end_together_and_every_setting_gets_an_equal_share(markets):
    horizons = {"a": 2, "b": 2, "c": 2, "d": 3}
    env = cdl_env.batch_env([named(k, periods=v) for k, v in horizons.items()], markets, seed=1)
    drawn = Counter()
    for _ in range(4):
        env.reset()
        names = env.scenario_names()
        drawn.update(names)
        (periods,) = {horizons[name] for name in names}
        ends = [env.step(np.zeros((markets, 2)))[3].mean() for _ in range(periods)]
        assert ends == [0] * (periods - 1) + [1]
    assert drawn == dict.fromkeys(horizons, markets)


def test_only_the_markets_that_end_with_a_season_terminate():
    settings = [named("plain"), named("stock", stock={"units": 5, "season": 2})]
    env = cdl_env.batch_env(settings, 2, seats=0, periods=2, render_mode="ansi")
    env.reset(seed=0)
    env.step(np.zeros((2, 1)))
    _, _, terminated, truncated, _ = env.step(np.zeros((2, 1)))
    with_stock = [name == "stock" for name in env.scenario_names()]
    assert terminated[:, 0].tolist() == (~truncated[:, 0]).tolist() == with_stock
    assert ("stock" in env.render()) == with_stock[0]


def test_the_fields_by_hand():
    rules = {"stock": {"units": 30, "season": 5, "salvage": 0.5}, "price_step": 0.5, "cost": 1}
    shown = {"features": {"day": {"values": [7, 8, 9]}}, "first_price": 2, "periods": 10}
    setting = named("a", firms=3, **QUIET, **rules, **shown)
    rivals = ["fixed:price=3", "fixed:price=5"]
    env = cdl_env.batch_env([setting], 1, seats=0, rivals=rivals, scaled=False, history=3)
    env.reset(seed=0)
    env.step([[3.1]])  # it posts 3, sells 6.8 and earns 13.6
    seen = fields(env, env.step([[5]])[0][0, 0])  # it sells 4.8 and earns 19.2
    expected = {
        "price": [5],
        "sales": [4.8],
        "period": [2],
        "periods_left": [8],
        "cost": [1],
        "min_price": [2],
        "max_price": [6],
        "price_step": [0.5],
        "first_price_given": [1],
        "rivals": [2],
        "rival_prices": [4, 3, 5],
        "stock": [18.4],
        "season_left": [3],
        "stock_cover": [18.4 / (18.4 + 3 * 5.8)],
        "salvage": [0.5],
        "rivals_in_stock": [1],
        "my_turn": [1],
        "features": [9] + [0] * 7,
        "mean_price": [4] * 4,
        "price_spread": [1 / (2 + 1)] * 4,
        "profit_change": [2.8 / (19.2 + 16.4)] * 4,
        "profit_spread": [2.8 / (16.4 + 2.8)] * 4,
        "correlation": [1] * 4,
        "past_prices": [3, 2],
        "past_sales": [6.8, 0],
        "past_rival_prices": [4, 3, 5, 2, 2, 2],
    }
    assert list(seen) == list(expected)
    for name, values in expected.items():
        assert seen[name] == pytest.approx(values, rel=1e-6), name


def test_the_running_means_are_those_of_weighted_statistics():
    env = cdl_env.batch_env(["linear"], 1, seats=0, scaled=False)
    env.reset(seed=0)
    prices = np.random.default_rng(0).uniform(1, 5, 60)
    steps = [env.step([[price]]) for price in prices]
    profits = [info["profit"].item() for *_, info in steps]
    seen = fields(env, steps[-1][0][0, 0])
    for place, rate in enumerate([0.5, 0.125, 0.03, 0]):
        weights = np.zeros(60)
        for period in range(60):
            newest = max(rate, 1 / (period + 1))
            weights *= 1 - newest
            weights[period] = newest
        (variance, covariance), (_, other) = np.cov(prices, profits, aweights=weights)
        assert seen["mean_price"][place] == pytest.approx(weights @ prices)
        assert seen["correlation"][place] == pytest.approx(covariance / (variance * other) ** 0.5)


def test_scaling_loses_nothing_even_where_a_rival_is_far_outside_the_range():
    market = {"min_price": [0.02, 40], "max_price": [0.05, 90], "cost": [0.01, 0], "size": 1e-3}
    options = {"seats": 0, "rivals": "fixed:price=70", "noise": {"sd": 0}, **market}
    scaled, raw = (
        cdl_env.batch_env(["linear"], 1, scaled=flag, **options) for flag in (True, False)
    )
    scaled.reset(seed=0)
    raw.reset(seed=0)
    seen = {k: v[0] for k, v in fields(scaled, scaled.step([[0.0]])[0][0, 0]).items()}
    true = {k: v[0] for k, v in fields(raw, raw.step([[0.035]])[0][0, 0]).items()}
    high = np.expm1(seen["max_price"])
    low = high * seen["min_price"]
    recovered = {
        "cost": high * seen["cost"],
        "price": low + (high - low) * (seen["price"] + 1) / 2,
        "rival_prices": low + (high - low) * (np.exp(seen["rival_prices"] - 1) + 1) / 2,
        "sales": np.expm1(seen["sales"]),
        "periods_left": np.expm1(seen["periods_left"]),
    }
    assert recovered == pytest.approx({name: true[name] for name in recovered}, rel=1e-5)


def jumpy(seen):
    """Every input moves its action."""
    return np.sin((seen.astype(float) * np.arange(1, seen.shape[1] + 1)).sum(axis=1) / 9)


@pytest.mark.parametrize("scenario", ["linear_3", "stock_duopoly", "features", "klein"])
def test_a_policy_from_any_list_posts_the_same_prices_in_a_study_as_in_an_environment(scenario):
    trained_on = cdl_env.batch_env(["linear", "logit"], 2, seats=0, history=2)
    policy = cdl_env.from_policy(jumpy, trained_on, pretraining_periods=0)
    rivals = ["random"] * (len(cdl_env.load_scenario(scenario).firms) - 1)
    sizes = {"periods": 25, "markets": 3, "seed": 6, "workers": 1}
    run = cdl_env.run(scenario, firms=[*rivals, policy], full_path=True, **sizes)
    posted = run.tables["path"]["price"].to_numpy().reshape(3, 25, -1)[:, :, -1]
    env = cdl_env.batch_env([scenario], 3, len(rivals), rivals=rivals, periods=25, history=2)
    observations, _ = env.reset(seed=6)
    for period in range(25):
        observations, _, _, _, info = env.step(jumpy(observations[:, 0])[:, None])
        assert info["price"][:, 0] == pytest.approx(posted[:, period])


def test_gymnasium_and_stable_baselines3_play_the_same_batch(tmp_path):
    sb3 = pytest.importorskip("stable_baselines3")
    from cdl_env.training import PricingVecEnv, save_policy

    settings = [
        named("plain", periods=3),
        named("stock", periods=3, stock={"units": 5, "season": 3}),
    ]
    options = {"reward": "loss", "price_grid": 5, "seed": 2}
    batch = cdl_env.batch_env(settings, 4, seats=0, **options)
    vector = pickle.loads(pickle.dumps(gymnasium.make_vec(ID, 4, scenario=settings, **options)))
    rows = PricingVecEnv(settings, 4, **options)
    batch.reset(), vector.reset(), rows.reset()
    for _ in range(3):
        *expected, _ = batch.step(np.arange(4)[:, None])
        np.testing.assert_equal(list(vector.step(np.arange(4))[:4]), [x[:, 0] for x in expected])
        _, rewards, _, infos = rows.step(np.arange(4))
        assert rewards == pytest.approx(expected[1][:, 0])
        assert [info["TimeLimit.truncated"] for info in infos] == expected[3][:, 0].tolist()

    save_policy(sb3.A2C("MlpPolicy", rows, seed=0, device="cpu").learn(20), tmp_path)
    firms = [cdl_env.Firm("sb3", path=tmp_path)] * 4
    result = cdl_env.run("retail_soup", firms=firms, periods=3, markets=1, workers=1)
    assert result.firms[3].pretraining_periods == 20


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cdl_env.batch_env([]), "the list is empty"),
        (lambda: cdl_env.batch_env(["linear", "logt"]), "Did you mean 'logit'"),
        (lambda: cdl_env.batch_env("duopoly-v2"), "Did you mean 'duopoly-v1'"),
        (lambda: cdl_env.batch_env(["linear_3", "linear"], seats=2), r"scenario\[1\]: seat: 2"),
        (lambda: cdl_env.batch_env(["linear"], price_grid=[1, 2]), "price_grid: .*a number"),
        (lambda: cdl_env.batch_env(["linear"], enrolled=True), "enrolled: .*one scenario"),
        (lambda: cdl_env.batch_env("linear", 0), "num_markets"),
        (lambda: cdl_env.parallel_env("learning-v1"), "use cdl_env.batch_env"),
    ],
)
def test_a_mistake_is_named(make, message):
    with pytest.raises(cdl_env.InputError, match=message):
        make()
