"""The option ``observe``, and the options of ``reset``, in every environment."""

import gymnasium
import numpy as np
import pytest

import cdl_env

ID = "cdl_env/Pricing-v0"
MARKET = {"firms": ["fixed"] * 3, "gamma": 0.2, "periods": 6}


def played(form, reset=None, **options):
    """The environment, and firm 0's vectors at the reset and after three periods of the same
    actions.
    """
    options, actions = MARKET | {"scaled": True} | options, [-0.5, 0.1, 0.7]
    if form in ("parallel", "turns"):
        env = (cdl_env.parallel_env if form == "parallel" else cdl_env.env)(**options)
        first = env.reset(seed=0, options=reset)
        seen = [first[0]["firm_0"] if form == "parallel" else env.observe("firm_0")]
        for action in actions:
            if form == "parallel":
                seen.append(env.step({"firm_0": action, "firm_1": 0, "firm_2": 0})[0]["firm_0"])
            else:
                for each in (action, 0, 0):
                    env.step(each)
                seen.append(env.observe("firm_0"))
        return env, np.array(seen)
    if form == "sb3":
        pytest.importorskip("stable_baselines3")
        from cdl_env.training import PricingVecEnv

        env = PricingVecEnv(num_markets=2, **options)
        env.seed(0)
        env.set_options(reset)
        return env, np.array(
            [env.reset()[0], *(env.step(np.full((2, 1), action))[0][0] for action in actions)]
        )
    env = (
        gymnasium.make(ID, **options) if form == "single" else gymnasium.make_vec(ID, 2, **options)
    ).unwrapped
    seen = [env.reset(seed=0, options=reset)[0]]
    seen += [env.step(np.full(env.action_space.shape, action))[0] for action in actions]
    return env, np.array(seen) if form == "single" else np.array(seen)[:, 0]


FORMS = ["parallel", "turns", "single", "vector", "sb3"]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"observe": ["rival_prices", "price"]}, ["rival_prices", "price"]),
        ({"observe": "sales, period", "history": 3}, ["sales", "period", "past_sales"]),
        ({"observe": ("price", "past_rival_prices"), "history": 2}, ["price", "past_rival_prices"]),
    ],
)
def test_the_chosen_fields_are_those_of_the_whole_vector_in_the_order_given(form, options, names):
    (env, seen), (whole_env, whole) = (
        played(form, **options),
        played(form, **options | {"observe": None}),
    )
    assert list(env.observation_fields) == names
    np.testing.assert_array_equal(
        seen, np.hstack([whole[:, whole_env.observation_fields[name]] for name in names])
    )
    for name, where in env.observation_fields.items():
        np.testing.assert_array_equal(seen[:, where], whole[:, whole_env.observation_fields[name]])


def test_spaces_and_the_state_shrink_with_the_vector():
    env, seen = played("parallel", observe=["price", "rival_prices"])
    assert env.observation_space("firm_0") == gymnasium.spaces.Box(-1, 1, (3,))
    assert env.state() in env.state_space
    np.testing.assert_array_equal(env.state()[:3], seen[-1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observe": ["rival_price"]}, "Did you mean 'rival_prices'"),
        ({"observe": ["past_prices"]}, "needs a history above 1"),
        ({"observe": []}, "at least one"),
        ({"observe": ["rival_prices"], "firms": 1}, "not empty"),
        ({"observe": ["price", "price"]}, "each field once"),
        ({"observe": 3}, "must be a list of fields"),
    ],
)
def test_a_bad_choice_is_named(options, message):
    with pytest.raises(cdl_env.InputError, match=f"observe: .*{message}"):
        cdl_env.parallel_env(**options)


@pytest.mark.parametrize("fixed", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_first_prices_given_to_reset_start_the_episode_as_the_scenarios_would(form, fixed):
    env, seen = played(form, {"first_price": np.array([1.5, 3, 6])}, fixed_market=fixed)
    np.testing.assert_array_equal(
        seen, played(form, first_price=[1.5, 3, 6], fixed_market=fixed)[1]
    )
    assert seen[0, env.observation_fields["rival_prices"]].tolist() == [0, 1]


def test_first_prices_hold_for_one_episode_and_other_scenario_keys_get_a_warning():
    env, twin = cdl_env.parallel_env(), cdl_env.parallel_env()
    env.reset(seed=0, options={"first_price": 2})
    twin.reset(seed=0)
    with pytest.raises(cdl_env.InputError, match="first_price"):
        env.reset(options={"first_price": [1, 2, 3]})
    with pytest.warns(UserWarning, match=r"reset takes only first_price. To change \['periods'\]"):
        np.testing.assert_equal(env.reset(options={"periods": 3}), twin.reset())
