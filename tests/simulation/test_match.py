import copy
import pickle
from dataclasses import replace

import numpy as np
import pytest

import cdl_env
from cdl_env import Firm, load_scenario
from cdl_env.simulation.driver import Driver
from cdl_env.simulation.match import Match
from cdl_env.simulation.play import simulate

LINE = {"alpha": 10, "beta": 2, "gamma": 0.5, "noise": {"sd": 0}}


def path(match):
    return np.array([span.prices for span in match.spans(most=1)])


def test_drivers_that_share_a_seat_play_as_they_would_alone():
    names = ["thompson", "exp3"]
    scenario = load_scenario("linear", firms=["fixed", "robust"], periods=30)
    rows = [np.array([0, 2, 3]), np.array([1, 4])]
    drivers = [Driver(Firm(name), 0, own) for name, own in zip(names, rows, strict=True)]
    shared = path(Match(scenario, np.arange(5), drivers=drivers))
    for name, own in zip(names, rows, strict=True):
        alone = path(Match(load_scenario(scenario, firms=[name, "robust"]), own))
        np.testing.assert_allclose(shared[:, own], alone, rtol=1e-9)


def test_the_driver_at_fault_is_blamed():
    class Blank(cdl_env.Agent):
        def act(self, observation):
            return np.nan

    drivers = [Driver(Firm("fixed"), 1, np.array([0])), Driver(Blank(), 1, np.array([1]), "mine")]
    with pytest.raises(cdl_env.AgentError, match=r"firms\[1\] \(mine\) in period 1 returned NaN"):
        Match(load_scenario("linear"), np.arange(2), drivers=drivers).step()


def test_asking_twice_calls_no_agent_twice():
    match = Match(load_scenario("linear", firms=["random", "random"]), np.arange(3))
    prices, _ = match.ask()
    np.testing.assert_array_equal(match.step().prices, prices)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, replace, lambda seen: pickle.loads(pickle.dumps(seen))]
)
def test_a_copy_of_some_markets_has_their_signal(duplicate):
    whole = Match(load_scenario("linear"), np.arange(5)).engine.observation(0)
    rows = np.array([4, 1, 2])
    part = duplicate(whole.take(rows))
    np.testing.assert_array_equal(part.signal.prices, whole.signal.prices[rows])
    np.testing.assert_array_equal(part.take(slice(1, 3)).signal.prices, whole.signal.prices[1:3])


def test_demand_that_is_not_a_number_is_refused_in_an_environment_too():
    class Holed(cdl_env.Demand):
        def mean(self, prices):
            return np.where(abs(prices - 1.2345) < 1e-4, np.nan, self.alpha - self.beta * prices)

    env = cdl_env.parallel_env("linear", demand=Holed, periods=5)
    env.reset(seed=0)
    with pytest.raises(cdl_env.InputError, match=r"market\.demand: is NaN"):
        env.step({"firm_0": 1.2345, "firm_1": 3.0})


@pytest.mark.parametrize("enforcement", [None, {"visibility": 0.5, "outsiders": True}])
def test_a_firm_with_no_customers_earns_nothing_under_stock(enforcement):
    scenario = load_scenario(
        "linear",
        firms=["fixed:price=2", "fixed:price=6"],
        periods=20,
        cheapest_share=1,
        noise={"sd": 1},
        stock={"units": 10_000, "season": 10},
        enforcement=enforcement,
    )
    profit = simulate(scenario, np.arange(4)).metrics["profit"][:, -1]
    assert (profit[:, 0] > 0).all()
    assert (profit[:, 1] == 0).all()


def test_a_wrapper_keeps_the_caveat_and_names_the_agent_that_failed():
    class Fails(cdl_env.Agent):
        caveat = "Read this."

        def act(self, observation):
            raise RuntimeError("no")

    wrapper = Firm("disturb", base=Fails)
    assert Driver(wrapper, 0).agent.caveat == "Read this."
    with pytest.raises(cdl_env.AgentError, match=r"\(disturb\) uses Fails, which in period 1"):
        simulate(load_scenario("linear", firms=[wrapper, "cdl"]), np.arange(2))


def test_a_commission_splits_revenue_between_the_firms_and_the_platform():
    firms = ["fixed:price=3", "fixed:price=4"]
    enforcement = {"fee": 0.25, "outsiders": True}
    scenario = load_scenario(
        "linear", firms=firms, periods=5, cost=1, commission=0.2, enforcement=enforcement, **LINE
    )
    played = simulate(scenario, np.arange(1))
    units = np.array([10 - 6 + 2, 10 - 8 + 1.5])
    revenue = units * [3, 4]
    profit = 0.8 * revenue - units - 0.25
    np.testing.assert_allclose(played.metrics["profit"][0, -1], profit)
    assert played.market_metrics["platform_revenue"] == pytest.approx(0.2 * revenue.sum() + 0.5)
    match = Match(scenario, np.arange(1))
    match.step()
    np.testing.assert_allclose(match.engine.profit()[0], profit)
    np.testing.assert_allclose(match.engine.expected_profit()[0], profit)


def test_a_firm_sees_the_coming_periods_features_and_only_its_own():
    scenario = load_scenario(
        "linear",
        firms=["fixed:price=2", "fixed:price=2"],
        periods=300,
        features={"heat": {"normal": 1, "seen_by": [0]}, "hidden": {"normal": 1, "seen_by": []}},
        changes=[{"parameter": "alpha", "feature": {"name": "heat", "effect": 0.25}}],
        **LINE,
    )
    match = Match(scenario, np.arange(40))
    assert [driver.agent.seat.features for driver in match.drivers] == [("heat",), ()]
    for _ in range(300):
        (heat,) = match.engine.observation(0).features.values()
        assert not match.engine.observation(1).features
        match.step()
        np.testing.assert_allclose(match.engine.sales[:, 0], 10 * np.exp(0.25 * heat) - 3)


class Posts(cdl_env.OwnerAgent):
    def __init__(self, prices=(3.0, 3.5)):
        self.prices = prices

    def act(self, observation):
        assert observation.sales.shape == self.seat.cost.shape == (self.seat.markets, 2)
        assert self.seat.products == [0, 2]
        assert self.seat.rivals.tolist() == [False, True, False]
        return self.prices


def test_an_owner_is_scored_against_its_joint_best_response():
    firms = [Posts, "fixed:price=2", Posts]
    scenario = load_scenario("linear_3", firms=firms, owners=[0, 1, 0], periods=4, **LINE)
    played = simulate(scenario, np.arange(2))
    earned = 3 * (10 - 6 + 0.5 * 5.5) + 3.5 * (10 - 7 + 0.5 * 5)
    best = 2 * 11**2 / (4 * 1.5)  # each product sells 11 - 1.5 p at a common price p
    owner = {name: values[0, -1, 0] for name, values in played.owner_metrics.items()}
    loss = 1 - earned / best
    assert owner == pytest.approx(
        {"profit": earned, "regret": 4 * (best - earned), "revenue_loss": loss}
    )
    assert played.metrics["revenue_loss"][0, -1, [0, 2]] == pytest.approx(loss)


@pytest.mark.parametrize("other", ["fixed", Firm(Posts, prices=(1, 2))])
def test_an_owners_agent_must_be_in_all_its_seats(other):
    scenario = load_scenario("linear_3", firms=[Posts, "fixed", other], owners=[0, 1, 0])
    with pytest.raises(cdl_env.InputError, match=r"firms\[2\]: .*in each of the seats \[0, 2\]"):
        Match(scenario, np.arange(1))
