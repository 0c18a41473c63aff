import threading

import numpy as np
import pytest

import cdl_env
from cdl_env.platform import CDLPlatform


class Unseeded(cdl_env.Agent):
    def act(self, observation):
        return np.random.default_rng().uniform(1, 5, self.seat.markets)


class CountsInTheClass(cdl_env.SimpleAgent):
    calls = 0

    def act(self, observation):
        CountsInTheClass.calls += 1
        return 1 + CountsInTheClass.calls * 1e-3 % 4


class OneGeneratorForAll(cdl_env.Agent):
    def start(self, seat):
        self.generator = np.random.default_rng(0)

    def act(self, observation):
        return self.generator.uniform(1, 5, self.seat.markets)


class DrawsWhenAnyMarketAsks(cdl_env.Agent):
    def act(self, observation):
        low = observation.sales < np.float64(4)
        if low.any():
            self.seat.random.uniform()
        return self.seat.random_prices()


class KeepsAView(cdl_env.Agent):
    def start(self, seat):
        self.state = np.ones((2, seat.markets))
        self.price = self.state[0]

    def act(self, observation):
        self.state += 0.01
        return self.price


class KeepsALock(cdl_env.Agent):
    def start(self, seat):
        self.lock = threading.Lock()

    def act(self, observation):
        return 3.0


class PoolsTheMarkets(CDLPlatform):
    def compute_equilibrium(self, reports):
        prices = super().compute_equilibrium(reports)
        return np.broadcast_to(prices.mean(axis=0), prices.shape)


@pytest.mark.parametrize(
    ("agent", "promise", "remedy"),
    [
        (Unseeded, "repeat under a seed", "self.seat.random"),
        (CountsInTheClass, "repeat under a seed", "not in the class"),
        (OneGeneratorForAll, "the same result in any batch", "Treat rows separately"),
        (DrawsWhenAnyMarketAsks, "the same result in any batch", "for all markets or for none"),
        (PoolsTheMarkets, "the same result in any batch", "no mean"),
        (KeepsAView, "after being copied", "a view"),
        (KeepsALock, "after being copied", "lock"),
    ],
)
def test_a_broken_promise_is_named_with_its_remedy(agent, promise, remedy):
    with pytest.raises(cdl_env.AgentError, match=f"{agent.__name__}.*{promise}.*{remedy}"):
        cdl_env.check_agent(agent, periods=40)


def test_a_rival_is_blamed_for_its_own_fault():
    scenario = cdl_env.load_scenario("linear", firms=["cdl", Unseeded])
    with pytest.raises(cdl_env.AgentError, match=r"firms\[1\] \(Unseeded\)"):
        cdl_env.check_agent("match", scenario, periods=10)


def test_an_instance_is_refused():
    with pytest.raises(cdl_env.InputError, match=r"agent: .*not an instance"):
        cdl_env.check_agent(Unseeded())
