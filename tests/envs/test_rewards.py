"""The reward `loss`, and rewards under owners and commission."""

import gymnasium
import numpy as np
import pytest

import cdl_env

KNOWN = {"alpha": 4, "beta": 1, "gamma": 0.5}


def first_rewards(prices, **options):
    """One period's rewards, which must be the same in the batch and on PettingZoo."""
    batch = cdl_env.batch_env("linear", 1, **{"scaled": False} | options)
    single = cdl_env.parallel_env("linear", **options)
    batch.reset(seed=0)
    single.reset(seed=0)
    rewards = batch.step([prices])[1][0].tolist()
    paid = single.step(dict(zip(single.agents, prices, strict=True)))[1]
    assert list(paid.values()) == pytest.approx(rewards)
    return rewards


@pytest.mark.parametrize("size", [1, 1e4])
@pytest.mark.parametrize("commission", [0, 0.2])
def test_loss_is_the_share_missed_whatever_the_noise_and_the_size(size, commission):
    # Against 4, the price 3 is best and earns 9. Against 3, 2.75 would earn 7.5625, and 4 earns 6.
    rewards = first_rewards([3, 4], reward="loss", size=size, commission=commission, **KNOWN)
    assert rewards == pytest.approx([0, 6 / 7.5625 - 1], abs=1e-9)


def test_an_owners_seats_share_its_profit_and_its_loss():
    market = {"firms": 3, "owners": ["a", "b", "a"], "noise": {"sd": 0}, **KNOWN, "gamma": 0.25}
    # The sales are 4 − 2 + 1.75, 4 − 4 + 1.25 and 4 − 3 + 1.5.
    assert first_rewards([2, 4, 3], **market) == pytest.approx([15, 5, 15])
    # The owner's best is the price 10/3 for both of its products, each of which then sells 2.5.
    team, _, partner = first_rewards([2, 4, 3], reward="loss", **market)
    assert team == partner == pytest.approx(15 / (50 / 3) - 1)
    team, _, partner = first_rewards([0, 0, 0], scaled=True, max_price=[4, 8, 6], **market)
    assert team == partner == pytest.approx(15 / 6)


def test_the_platforms_commission_comes_out_of_the_reward():
    rewards = first_rewards([3, 2], commission=0.1, cost=1, noise={"sd": 0}, **KNOWN)
    assert rewards == pytest.approx([(0.9 * 3 - 1) * 2, (0.9 * 2 - 1) * 3.5])


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        ("logit", {"firms": ["fixed", "keep"], "first_price": 3}),
        ("stock", {"stock": {"units": 3, "season": 12}}),
        ("linear", {"firms": ["fixed", "random"], "stock": {"units": 15, "season": 12}}),
    ],
)
def test_the_mean_reward_is_minus_the_loss_that_a_run_reports(scenario, changes):
    changes = changes | {"periods": 12}
    env = gymnasium.make_vec("cdl_env/Pricing-v0", 3, scenario=scenario, reward="loss", **changes)
    env.reset(seed=4)
    rewards = np.array([env.step(np.zeros(3))[1] for _ in range(12)])
    changes.setdefault("firms", ["fixed"])
    markets = cdl_env.run(scenario, markets=3, seed=4, workers=1, **changes).tables["markets"]
    losses = markets["revenue_loss"].to_numpy().reshape(3, -1)[:, 0]
    assert -rewards.mean(axis=0) == pytest.approx(losses)
    assert rewards[0].any()  # a season's loss does not wait for its end


def test_each_season_is_measured_against_its_own_best():
    # Demand is 6 − p, with 4 units for 4 periods. The best is 20, and the price 3 earns 12.
    market = {"alpha": 6, "beta": 1, "max_price": 6, "noise": {"sd": 0}}
    scenario = {"firms": 1, "market": market | {"stock": {"units": 4, "season": 4}}}
    env = cdl_env.batch_env(scenario, 1, reward="loss", scaled=False)
    env.reset(seed=0)
    rewards = [env.step([[price]])[1].item() for price in [3] * 4 + [5] * 4]
    assert np.mean(rewards[:4]) == pytest.approx(12 / 20 - 1)
    assert rewards[4:] == pytest.approx([0] * 4, abs=1e-6)


class Opaque(cdl_env.MarketRule):
    def demand(self, curve, prices):
        return curve(prices) / 2


def test_loss_is_refused_where_no_best_response_is_known():
    with pytest.raises(cdl_env.InputError, match=r'reward: .*Opaque.*reward="profit"'):
        cdl_env.batch_env("linear", 1, reward="loss", rules=[Opaque])
    with pytest.raises(cdl_env.InputError, match="reward: "):
        cdl_env.batch_env("linear", 1, reward="regret")
