"""The adaptive mechanism against CDL on the same markets, and against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cdl_env.scenario import load_scenario
from cdl_env.simulation.play import simulate

FAMILIES = ["linear", "logit", "exponential", "semilog"]
POISSON = {"kind": "poisson"}


def between(low, high):
    return {"uniform": [low, high]}


def play(preset, markets, checkpoints=(500, 10_000), mechanism="adaptive", **changes):
    scenario = load_scenario(preset, mechanism=mechanism, periods=checkpoints[-1], **changes)
    return simulate(scenario, np.arange(markets), checkpoints)


def advantage(preset, markets, **changes):
    """CDL's mean loss and revenue difference over adaptive's, at 500 and at 10,000 periods."""
    learners = [firm.agent == "cdl" for firm in load_scenario(preset, **changes).firms]
    ours, theirs = (
        play(preset, markets, mechanism=name, **changes).metrics for name in ("adaptive", "cdl")
    )
    return [
        theirs[name][:, :, learners].mean(axis=(0, 2))
        / ours[name][:, :, learners].mean(axis=(0, 2))
        for name in ("revenue_loss", "revenue_difference")
    ]


@pytest.mark.slow
def test_it_loses_a_third_of_what_cdl_does_on_table_1():
    table = [("linear", {"sd": sd}) for sd in (0.16, 0.32, 0.48)]
    table += [
        (family, {"relative": share}) for family in FAMILIES[1:] for share in (0.05, 0.1, 0.15)
    ]
    loss, difference = np.array(
        [advantage(family, 200, noise=noise) for family, noise in table]
    ).swapaxes(0, 1)
    assert loss[:, 1].min() >= 2
    assert np.exp(np.log(loss[:, 1]).mean()) >= 3
    assert loss[:, 0].min() > 1
    assert difference.min() > 1


@pytest.mark.parametrize(
    ("preset", "markets", "changes"),
    [
        ("logit", 30, {"firms": 10}),
        ("logit", 15, {"firms": 20}),
        ("linear", 150, {"firms": 1}),
        ("linear", 200, {"cost": 1}),
        ("linear", 50, {"noise": POISSON}),
        ("linear", 100, {"max_price": 3}),
        ("logit", 100, {"min_price": 5, "max_price": 10}),
        ("logit", 100, {"max_price": 40}),
        ("modified_cdl", 100, {}),
    ],
    ids=str,
)
def test_it_halves_the_loss_on_other_markets(preset, markets, changes):
    loss, difference = advantage(preset, markets, **changes)
    assert loss[1] >= 2
    assert difference[1] > 1


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_the_loss_keeps_falling_and_prices_end_unbiased(family):
    played = play(family, 40, (10_000, 1_000_000))
    early, late = played.metrics["revenue_loss"].mean(axis=(0, 2))
    assert late < early / 8  # T^(-1/2) is a factor of 10, and 40 markets measure it to about 10%
    error = (played.metrics["base_price"][:, -1] / played.market.nash_prices - 1).mean(axis=1)
    assert abs(error.mean()) < 3 * error.std() / np.sqrt(len(error))
    assert error.std() < 0.02


@pytest.mark.parametrize(
    ("price", "quantity"), [(100, 1), (0.01, 1), (1, 100), (1, 0.01), (1e6, 1e-6)]
)
def test_units_change_nothing(price, quantity):
    def loss(price, quantity):
        slope = quantity / price
        market = {
            "alpha": between(3 * quantity, 5 * quantity),
            "beta": [0.8 * slope, 0.9 * slope],
            "gamma": 0.6 * slope,
            "cost": 0.5 * price,
            "max_price": 4.5 * price,
            "noise": {"sd": 0.3 * quantity},
        }
        return play("linear", 20, (2000,), market=market).metrics["revenue_loss"]

    assert loss(price, quantity) == pytest.approx(loss(1, 1), rel=1e-6)


@pytest.mark.parametrize("firms", [1, 2, 3, 5, 11])
def test_without_noise_it_finds_the_closed_form_equilibrium(firms):
    gamma = 0.5 / firms
    played = play(
        "linear",
        10,
        (1000,),
        firms=firms,
        alpha=4,
        beta=0.9,
        gamma=gamma,
        cost=0.5,
        noise={"sd": 0},
    )
    nash = (4 + 0.9 * 0.5) / (2 * 0.9 - (firms - 1) * gamma)
    assert played.metrics["price"] == pytest.approx(nash, rel=1e-5)


@pytest.mark.parametrize("noise", [{"sd": 0}, {"relative": 0.05}, POISSON], ids=str)
@pytest.mark.parametrize("family", ["logit", "exponential"])
def test_it_leaves_prices_at_which_nothing_sells(family, noise):
    alone = {"gamma": 0} if family == "exponential" else {}
    played = play(family, 20, (5000,), max_price=3000, noise=noise, **alone)
    found = np.abs(
        np.log(played.metrics["base_price"][:, -1] / played.market.nash_prices)
    ) < np.log(2)
    assert found.mean() >= (
        0.9 if noise == POISSON else 1
    )  # one chance sale can send a price back up


@pytest.mark.parametrize(
    "changes",
    [{}, {"noise": POISSON}, {"max_price": 3.8}, {"firms": 1}, {"firms": ["cdl", "clairvoyant"]}],
    ids=str,
)
def test_a_market_depends_on_neither_its_batch_nor_how_spans_are_cut(changes):
    scenario = load_scenario("logit", mechanism="adaptive", periods=400, **changes)
    together = simulate(scenario, np.arange(6)).metrics["revenue_loss"]
    assert np.array_equal(simulate(scenario, np.array([4])).metrics["revenue_loss"], together[4:5])
    stepped = simulate(scenario, np.arange(6), full_path=True).metrics["revenue_loss"]
    assert stepped == pytest.approx(together, rel=1e-6)


def test_the_horizon_is_not_used():
    short, long = play("logit", 5, (500,)), play("logit", 5, (500, 3000))
    assert short.metrics["revenue_loss"][:, 0] == pytest.approx(long.metrics["revenue_loss"][:, 0])


@settings(max_examples=25)
@given(
    family=st.sampled_from(FAMILIES),
    firms=st.integers(1, 7),
    low=st.sampled_from([0.01, 1.0]),
    width=st.sampled_from([1e-6, 0.5, 6.0]),
    cost=st.sampled_from([0.0, 0.005]),
    noise=st.sampled_from([{"sd": 0}, {"relative": 5}, POISSON]),
    growth=st.sampled_from([1, 1.15, 30]),
    initial_interval=st.sampled_from([1, 7]),
)
def test_prices_stay_in_range(family, firms, low, width, cost, noise, growth, initial_interval):
    market = {"min_price": low, "max_price": low + width, "cost": cost, "noise": noise}
    market |= {} if family == "logit" else {"gamma": 0.01}
    platform = {"mechanism": "adaptive", "growth": growth, "initial_interval": initial_interval}
    scenario = load_scenario(family, firms=firms, periods=80, market=market, platform=platform)
    prices = simulate(scenario, np.arange(3), range(1, 81)).metrics["base_price"]
    assert ((low <= prices) & (prices <= low + width)).all()
