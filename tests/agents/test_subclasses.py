"""A subclass of a least-squares agent is served by the methods that it overrides."""

import numpy as np
import pytest
from cdl_agents.cils import CILS
from cdl_agents.cvp import CVP
from cdl_agents.myopic import Myopic
from cdl_agents.thompson import Thompson

from cdl_env import Firm, load_scenario
from cdl_env.simulation.play import simulate

LEARNERS = [Myopic, CILS, CVP, Thompson]


def prices(base, methods=None, **options):
    agent = base if methods is None else type("Mine", (base,), {"__module__": __name__, **methods})
    scenario = load_scenario("linear", firms=[Firm(agent, **options), "random"], periods=60)
    return simulate(scenario, np.arange(3), full_path=True).path["price"][:, :, 0]


@pytest.mark.slow
@pytest.mark.parametrize("ignore_rivals", [False, True])
@pytest.mark.parametrize("base", LEARNERS)
def test_an_unchanged_subclass_posts_the_built_ins_prices(base, ignore_rivals):
    assert np.allclose(
        prices(base, {}, ignore_rivals=ignore_rivals), prices(base, ignore_rivals=ignore_rivals)
    )


@pytest.mark.parametrize("base", LEARNERS)
def test_its_own_line_and_best_price_are_used(base):
    def line(self, prices):
        return np.full(3, 2.0), np.full(3, -1.0)

    def best_price(self, level, slope):
        return 5 - level / slope / 4

    posted = prices(base, {"demand_line": line, "draw_line": line, "best_price": best_price})
    # CILS and CVP step aside from time to time, once their mean price is near.
    assert (posted == 5.5).any()


def test_thompson_shares_its_stream_with_a_subclass():
    seen = []

    def act(self, observation):
        seen.append(self.seat.random.uniform())
        return Thompson.act(self, observation)

    prices(Thompson, {"act": act})
    with_thompson = np.array(seen)
    seen.clear()
    prices(Thompson, {"act": lambda self, _: seen.extend(self.seat.random.uniform(3).T) or 3.0})
    # Six trial periods take two numbers each, and every later one takes three.
    assert np.array_equal(with_thompson[6:], seen[12::3][:54])
