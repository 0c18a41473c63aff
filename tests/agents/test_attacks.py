"""Each attack does what it says, and pays against a mechanism with the weakness that it aims at."""

import numpy as np
import pytest

from cdl_env import Platform, deviate, load_scenario
from cdl_env.simulation.play import simulate
from cdl_env.studies.deviate.coalition import Coalition
from cdl_env.studies.deviate.yardsticks import lead

MARKET = {"alpha": 4, "beta": 1, "gamma": 0.6, "max_price": 12, "first_price": 4 / 1.4}


class Patterned(Platform):
    """Secret signs, but each repeats for a while, or is undone in the next period."""

    def __init__(self, *market, pattern: tuple[int, ...]):
        self.pattern = pattern
        super().__init__(*market)

    def plan_stage(self, stage):
        return 128, 1, 0.2

    def set_prices(self, interval):
        if interval % len(self.pattern) == 0:
            self.signs = np.sign(self.random.normal(len(self.learners)))
        return self.base_prices + 0.2 * self.signs * self.pattern[
            interval % len(self.pattern)
        ], self.learners

    def tell(self, firm, last_prices):
        return self.signal.only_for(firm, last_prices)


def rivals_price(attack, pattern):
    platform = {"mechanism": Patterned, "pattern": pattern}
    scenario = load_scenario(
        {"firms": [attack, "cdl"], "periods": 640, "market": MARKET, "platform": platform}
    )
    return simulate(scenario, np.arange(8)).metrics["base_price"][:, 0, 1].mean()


@pytest.mark.parametrize(("attack", "pattern"), [("echo", (1,) * 4), ("guess_signs", (1, -1))])
def test_a_guessable_pattern_lets_an_outsider_raise_its_rivals_price(attack, pattern):
    attack += ":base=keep"
    assert rivals_price(attack, pattern) > 1.15 * 4 / 1.4
    assert rivals_price(attack, (1,)) == pytest.approx(4 / 1.4, rel=0.04)


def test_cycle_moves_its_price_at_the_end_of_each_cycle():
    scenario = load_scenario(
        "linear",
        firms=['cycle:size=0.5,period=5,share=0.4,base="fixed:price=2"', "cdl"],
        periods=10,
    )
    assert (
        simulate(scenario, np.arange(1), full_path=True).path["price"][0, :, 0].tolist()
        == [2, 2, 2, 3, 3] * 2
    )
    assert simulate(scenario, np.arange(1)).metrics["mean_price"][0, 0, 0] == pytest.approx(2.4)


def test_cycle_for_a_whole_cycle_is_a_plain_misreport():
    to = ["cycle:size=0,share=1,intercept_scale=1.3", "misreport:intercept_scale=1.3"]
    first, second = deviate("linear", to=to, periods=200, markets=3).deviations
    assert first.gain.mean == pytest.approx(second.gain.mean)
    assert first.customer_gain.mean < 0


def posted(*firms, periods, **changes):
    scenario = load_scenario(
        {"firms": list(firms), "periods": periods, "market": MARKET | {"cost": 1} | changes}
    )
    return simulate(scenario, np.arange(1), full_path=True).path["price"][0, :, 0]


def test_glide_holds_its_first_markup_and_then_falls_to_its_last():
    prices = posted('glide:size=0.1,first=3,share=0.5,base="fixed:price=3"', "keep", periods=20)
    assert prices == pytest.approx([3.6, 3.6, *np.linspace(3.6, 3.2, 9), *[3.2] * 9])


def test_high_low_alternates_its_top_price_with_a_share_of_the_cheapest_rivals_margin():
    prices = posted(
        "high_low:size=0.5", "fixed:price=5", "fixed:price=3", periods=6, first_price=3, gamma=0.3
    )
    assert prices.tolist() == [12, 2] * 3


def leading(seat, **changes):
    scenario = load_scenario({"firms": 2, "market": MARKET | changes})
    return lead(scenario, np.arange(1), Coalition.of(scenario, [seat]))


def test_a_leader_keeps_to_the_price_step():
    grid = np.arange(0, 12.1, 0.75)
    profit = (grid * (4 - grid + 0.6 * grid[:, None])).T  # [own, rival]
    found = leading(0, price_step=0.75)
    assert found["leader"] == pytest.approx(
        profit[np.arange(len(grid)), profit.argmax(axis=0)].max()
    )


def test_the_leaders_profit_is_stackelbergs():
    alpha, gamma, cost = 4, 0.6, 1
    level, slope = (
        alpha + gamma * (alpha + cost) / 2,
        1 - gamma**2 / 2,
    )  # the leader's demand, given the answer
    found = leading(1, cost=cost)
    assert found["leader"] == pytest.approx((level - slope * cost) ** 2 / (4 * slope))
    assert found["nash"] == pytest.approx(((alpha + cost) / (2 - gamma) - cost) ** 2)


def test_a_deviation_cheats_the_platform_that_its_seat_brought():
    small = {"to": "misreport:intercept_scale=1.2", "periods": 200, "markets": 3}
    brought = deviate("linear", firms=["adaptive"] * 2, **small)
    assert brought.deviations == deviate("linear", mechanism="adaptive", **small).deviations
    assert brought.summary["mechanism"] == "adaptive"
