"""The learners and repricers under market rules, and the learner that paces its stock."""

import numpy as np
import pytest

from cdl_env import Agent, Firm, load_scenario
from cdl_env.simulation.play import simulate

# Against a rival at r, the best price is 2.5 + r / 4. Nash is 10/3, and joint monopoly is 4.5.
MARKET = {
    "alpha": 4,
    "beta": 1,
    "gamma": 0.5,
    "cost": 1,
    "min_price": 1,
    "max_price": 6,
    "floor": True,
}
TURNS = {"reprice_every": 5, "reprice_offset": [3, 0]}
ALL_RULES = {"price_step": 0.1, "cheapest_share": 0.3, "stock": {"units": 25, "season": 20}} | TURNS
ALL_RULES["reference"] = {"memory": 0.8, "gain": 0.5, "loss": 1}
IGNORE_STOCK = ["myopic", "cils", "cvp", "thompson", "lego", "besbes_zeevi", "ucb", "exp3", "cdl"]


def play(firms, periods, markets=2, **market):
    scenario = load_scenario(
        {"firms": firms, "periods": periods, "seed": 4, "market": MARKET | market}
    )
    return simulate(
        scenario,
        np.arange(markets) if isinstance(markets, int) else np.array(markets),
        full_path=True,
    )


def prices(firms, periods, **market):
    return play(firms, periods, 1, **market).path["price"][0, :, 0]


class Script(Agent):
    def __init__(self, prices):
        self.prices = prices

    def act(self, observation):
        return self.prices[observation.period]


@pytest.mark.slow
def test_pacing_beats_every_learner_that_ignores_stock_as_a_lone_seller():
    def season_profit(agent):
        return (
            50
            * simulate(load_scenario("stock", firms=[agent]), np.arange(30))
            .metrics["profit"]
            .mean()
        )

    paced = season_profit("pacing")
    assert paced > 0.9 * 7.288  # the dynamic programme's value
    assert paced > max(map(season_profit, IGNORE_STOCK))


@pytest.mark.slow
def test_pacing_beats_every_learner_that_ignores_stock_in_a_duopoly():
    def profit(agent):
        scenarios = (
            load_scenario("stock_duopoly", firms=[agent, rival], periods=400)
            for rival in ("fixed", "random", "ucb")
        )
        return np.mean(
            [simulate(scenario, np.arange(4)).metrics["profit"][:, 0, 0] for scenario in scenarios]
        )

    assert profit("pacing") > max(map(profit, IGNORE_STOCK))


@pytest.mark.parametrize(
    ("stock", "best"),
    [
        (None, 2.5),
        ({"units": 10, "season": 10}, 3),  # the price that sells one unit a period
        ({"units": 100, "season": 10}, 2.5),
        ({"units": 100, "season": 10, "salvage": 0.8}, 2.9),  # as if its cost were 1.8
    ],
)
def test_a_lone_pacing_seller_finds_the_best_price(stock, best):
    posted = prices(["pacing:exploration=0.001"], 200, gamma=0, max_price=4, stock=stock)
    assert posted[-10:] == pytest.approx(best, abs=0.02)


def test_pacing_saves_stock_for_when_its_rival_is_sold_out():
    played = play(
        ["pacing:exploration=0.02", "fixed:price=1"], 600, stock={"units": [30, 20], "season": 20}
    )
    own, rival = played.path["sales"][0, -20:].T
    # For four periods it sells 4.5 - p, and then 6 - 0.75 p. Equal marginal revenues give 0.5625;
    # an even pace is 1.5.
    assert own[rival > 0] == pytest.approx(0.5625, abs=0.1)
    assert own.sum() == pytest.approx(30, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pacing", "lego", "ucb", "exp3", "undercut", "grim_trigger"])
def test_under_all_rules_a_market_plays_alike_in_any_batch_and_any_units(name):
    noisy = ALL_RULES | {"noise": {"sd": 0.5}}
    together = play([name, "random"], 60, 5, **noisy).path["price"]
    assert np.array_equal(
        together[[3, 1]], play([name, "random"], 60, [3, 1], **noisy).path["price"]
    )
    cents = {
        "beta": 1 / 64,
        "gamma": 0.5 / 64,
        "cost": 64,
        "min_price": 64,
        "max_price": 384,
        "price_step": 6.4,
    }
    assert play([name, "random"], 60, 5, **noisy | cents).path["price"] / 64 == pytest.approx(
        together
    )


@pytest.mark.parametrize("rule", [{"price_step": 0.25}, TURNS], ids=["step", "turns"])
@pytest.mark.parametrize("name", ["pacing", *IGNORE_STOCK[:-1]])
def test_a_price_step_or_turns_cost_a_learner_little(name, rule):
    def loss(**rules):
        return play([name, "fixed:price=2"], 500, 10, noise={"sd": 0.3}, **rules).metrics[
            "revenue_loss"
        ][:, 0, 0]

    assert loss(**rule).mean() < loss().mean() + 0.05


def test_ucb_tries_every_price_on_its_own_turns():
    posted = prices(["ucb:prices=6", "fixed"], 33, **TURNS)
    assert sorted(posted[3::5]) == [1, 2, 3, 4, 5, 6]


def test_lego_adds_up_moves_that_are_under_a_price_step():
    late = prices(
        ["lego:beta=1,step=0.4", Firm(Script, prices=[1] * 20 + [6] * 980)], 1000, price_step=0.25
    )[-50:]
    assert late.mean() == pytest.approx(4, abs=0.13)


def test_lego_does_not_cut_its_price_because_it_is_sold_out():
    posted = prices(
        ["lego:beta=1"], 100, gamma=0, first_price=2.5, stock={"units": 5, "season": 20}
    )
    assert posted == pytest.approx(2.5)


def test_undercut_goes_a_whole_step_lower_and_resets_from_a_floor_on_the_grid():
    rival = Firm(Script, prices=[4, 1, 1, 1])
    assert prices(["undercut:floor=0.12,reset=true", rival], 4, price_step=0.5).tolist() == [
        6,
        3.5,
        2,
        6,
    ]
    assert prices(["match", rival], 3, price_step=0.5).tolist() == [6, 4, 1]


def test_a_repricer_overlooks_a_rival_that_is_sold_out():
    stock = {"units": [100, 1, 100], "season": 10}
    assert prices(
        ["match", "fixed:price=2", "fixed:price=3"], 3, gamma=0.2, stock=stock
    ).tolist() == [6, 3, 3]


def test_grim_trigger_takes_neither_rounding_nor_a_first_price_for_undercutting():
    assert (
        prices(["grim_trigger:price=4.2,punishment=2"] * 2, 5, price_step=0.5).tolist() == [4] * 5
    )
    turns = {"reprice_every": 5, "reprice_offset": [0, 3], "first_price": 2}
    assert prices(["grim_trigger"] * 2, 20, **turns) == pytest.approx(4.5)
    assert prices(["grim_trigger", "keep"], 20, **turns)[-1] == pytest.approx(10 / 3)


@pytest.mark.parametrize("rule", [{"cheapest_share": 0.5}, {"stock": {"units": 25, "season": 20}}])
def test_without_a_nash_price_grim_trigger_punishes_with_that_of_the_plain_market(rule):
    played = play(["grim_trigger", "fixed:price=2"], 3, **rule)
    assert np.isnan(played.nash_prices).all()
    assert played.path["price"][:, -1, 0] == pytest.approx(10 / 3)
