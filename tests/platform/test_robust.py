"""The robust mechanism in the simulator and the environments."""

from dataclasses import fields, replace

import gymnasium
import numpy as np
import pytest

import cdl_env
from cdl_env import load_scenario
from cdl_env.platform import RobustPlatform, Signal
from cdl_env.simulation.play import simulate

FIXED = {"alpha": 4, "beta": 0.85, "gamma": 0.65}
NASH = 4 / 1.05


def play(scenario="linear", ids=range(8), path=False, **changes):
    settings = {"mechanism": "robust", "periods": 1000} | changes
    return simulate(load_scenario(scenario, **settings), np.array(ids), full_path=path)


def last(played, metric):
    return played.metrics[metric][:, -1]


@pytest.mark.parametrize(
    ("scenario", "changes"),
    [
        *((preset, {}) for preset in ("linear", "logit", "exponential", "modified_cdl")),
        ("semilog", {"periods": 4000}),
        ("linear", {"firms": 1}),
        ("linear", {"firms": 100, "gamma": {"total": 0.65}, "ids": [0]}),
        ("linear", {"max_price": 3}),
        ("linear", {"cost": 1, "first_price": [1.0, 0.2]}),
        ("logit", {"first_price": [0.0, 6.0]}),
        ("logit", {"max_price": 300, "first_price": 200, "periods": 2000}),
        ("logit", {"max_price": 40, "first_price": 20, "periods": 2000, "ids": range(30)}),
        ("logit", {"noise": {"sd": 0}}),
        ("linear", {"mechanism": "robust:coordinate=true"}),
    ],
)
def test_it_finds_nash_from_bad_first_prices(scenario, changes):
    played = play(scenario, **changes)
    assert np.abs(last(played, "base_price") / played.nash_prices - 1).mean() < 0.06


def test_it_is_free_of_units_and_of_limits_that_are_out_of_reach():
    def prices(price, quantity, high=60.0):
        slope = quantity / price
        market = {
            "alpha": 4 * quantity,
            "beta": 0.85 * slope,
            "gamma": 0.65 * slope,
            "noise": {"sd": 0.3 * quantity},
        }
        limits = {
            "cost": 0.5 * price,
            "max_price": high * price,
            "first_price": [3 * price, 5 * price],
        }
        return play(ids=[0, 1], path=True, periods=300, **market, **limits).path["price"] / price

    usual = prices(1, 1)
    for other in (prices(1e4, 1e-3), prices(1e-3, 1e6), prices(1, 1, high=1e12)):
        assert other == pytest.approx(usual, rel=1e-6)


def test_a_market_does_not_depend_on_its_batch():
    whole = play(ids=range(3), path=True, periods=150).path["price"]
    assert np.array_equal(play(ids=[2], path=True, periods=150).path["price"], whole[2:])


@pytest.mark.parametrize("rival", ["match", "undercut:step=0.1", "cils", "echo:size=3,base=nash"])
def test_a_rival_that_reacts_does_not_bias_it(rival):
    losses = last(play(firms=["cdl", rival], periods=2000), "revenue_loss")
    assert losses[:, 0].mean() < 0.008


def test_a_bluff_pays_only_under_coordination():
    def gain(mechanism):
        lineups = (["free_ride:always=true,intercept_scale=5", "cdl"], ["cdl", "cdl"])
        bluffing, honest = (
            last(play(mechanism=mechanism, firms=firms), "profit")[:, 0].mean() for firms in lineups
        )
        return bluffing / honest - 1

    assert gain("robust") < 0.01
    assert gain("robust:coordinate=true") > 0.08


@pytest.mark.parametrize(
    ("parameter", "factor", "nash"),
    [("alpha", 0.6, 0.6 * NASH), ("beta", 1.3, 4 / 1.56), ("size", 3, NASH)],
)
def test_it_follows_a_step(parameter, factor, nash):
    played = play(
        **FIXED,
        periods=2000,
        changes=[{"parameter": parameter, "step": {"at": 1000, "factor": factor}}],
    )
    assert np.abs(last(played, "base_price") / nash - 1).mean() < 0.06


def test_it_stays_near_a_right_price_that_it_is_told_to_trust():
    noisy = FIXED | {
        "first_price": NASH,
        "periods": 104,
        "noise": {"kind": "lognormal", "relative": 0.7},
    }
    trusting, doubting = (
        last(play(ids=range(40), mechanism=name, **noisy), "revenue_loss").mean()
        for name in ("robust", "robust:trust=0")
    )
    assert trusting < 0.015 < 0.04 < doubting


@pytest.mark.parametrize(("first_price", "most"), [(2.5, 0.12), (None, 0.45)])
def test_stages_without_a_sale_do_not_drive_a_slow_sellers_price_to_its_cost(first_price, most):
    slow = {
        "alpha": -2.5,
        "beta": 0.4,
        "gamma": 0.1,
        "noise": {"kind": "poisson"},
        "first_price": first_price,
    }
    assert last(play("exponential", range(24), periods=2000, **slow), "revenue_loss").mean() < most


def test_audits_pass_honest_firms_and_catch_a_false_intercept():
    platform = {"mechanism": "robust", "enforcement": {"audit": True, "visibility": 0.5}}
    scenario = load_scenario(
        "linear", periods=1000, platform=platform, firms=["misreport:intercept_scale=1.2", "cdl"]
    )
    events = simulate(scenario, np.arange(4)).events
    assert events["failed_audits"][:, 0].min() > 20
    assert not events["failed_audits"][:, 1].any()
    assert not events["periods_off_schedule"].any()


# The first period of the fourth stage, counted from 0.
MOMENT = 18


class Altered(RobustPlatform):
    """Firm 1 files another report before ``MOMENT``, and then its coins fall the other way."""

    def __init__(self, *market, altered: bool = False, coordinate: bool = False):
        self.altered = altered
        super().__init__(*market, coordinate=coordinate)

    def compute_equilibrium(self, reports):
        if self.altered and self.signal.stage == 2:
            reports = replace(reports, alpha=reports.alpha * [1, 0.7], noise=reports.noise * [1, 3])
        return super().compute_equilibrium(reports)

    def plan_stage(self, stage):
        plan, self.turned = super().plan_stage(stage), self.altered and stage >= 3
        return plan

    def set_prices(self, interval):
        prices, experimenting = super().set_prices(interval)
        return np.where([False, self.turned], 2 * self.base_prices - prices, prices), experimenting


def flat(*seen):
    parts = [
        [getattr(s, field.name) for field in fields(s)] if isinstance(s, Signal) else [s]
        for s in seen
    ]
    parts = [list(part[0].values()) if isinstance(part[0], dict) else part for part in parts]
    return np.concatenate([np.ravel(values) for part in parts for values in part]).astype(float)


def seen_by_an_agent(platform, enrolled):
    seen = []

    class Spy(cdl_env.Agent):
        enrolment, clairvoyant = enrolled, enrolled == "clairvoyant"

        def act(self, observation):
            seen.append(flat(*(getattr(observation, field.name) for field in fields(observation))))
            return observation.recommended

    simulate(
        load_scenario("linear", platform=platform, periods=MOMENT + 2, firms=[Spy, "cdl"]),
        np.arange(3),
    )
    return seen


def seen_in_gymnasium(platform, enrolled):
    scenario = load_scenario("linear", platform=platform, periods=MOMENT + 2)
    env = gymnasium.make(
        "cdl_env/Pricing-v0", scenario=scenario, enrolled=enrolled == "learner", history=2
    )
    observation, info = env.reset(seed=0)
    seen = [flat(observation, *info.values())]
    for _ in range(MOMENT + 1):
        observation, reward, *_, info = env.step(np.zeros(1, np.float32))
        seen.append(flat(observation, reward, *info.values()))
    return seen


def seen_in_pettingzoo(platform, enrolled):
    env = cdl_env.parallel_env(
        "linear", platform=platform, periods=MOMENT + 2, scaled=False, choose_report=False
    )
    observations, infos = env.reset(seed=0)
    name, seen = env.agents[0], []
    while env.agents:
        seen.append(flat(observations[name], *infos[name].values(), env.state()))
        observations, *_, infos = env.step(
            {agent: np.array([infos[agent]["recommended_price"]]) for agent in env.agents}
        )
    return seen


def first_difference(view, enrolled, **options):
    usual, altered = (
        view({"mechanism": Altered, "altered": flag, **options}, enrolled) for flag in (False, True)
    )
    return [np.array_equal(one, other) for one, other in zip(usual, altered, strict=True)].index(
        False
    )


@pytest.mark.parametrize(
    ("view", "enrolled"),
    [
        *((v, e) for v in (seen_by_an_agent, seen_in_gymnasium) for e in ("learner", "none")),
        (seen_by_an_agent, "clairvoyant"),
        (seen_in_pettingzoo, "learner"),
    ],
)
def test_nothing_that_a_firm_sees_depends_on_a_rivals_coming_price(view, enrolled):
    assert first_difference(view, enrolled) == MOMENT + 1


def test_coordination_gives_a_rivals_base_price_away():
    assert first_difference(seen_by_an_agent, "learner", coordinate=True) == MOMENT
