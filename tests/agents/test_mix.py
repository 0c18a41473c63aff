import numpy as np
import pytest

import cdl_env
from cdl_env import Firm
from cdl_env.simulation.play import simulate


def mean_prices(firm, markets, periods=2):
    scenario = cdl_env.load_scenario("linear", firms=[firm, "cdl"], periods=periods)
    return simulate(scenario, np.arange(markets)).metrics["mean_price"][:, -1, 0]


def test_each_market_gets_one_agent_by_the_weights():
    agents = ["fixed:price=2", "fixed:price=3", "fixed:price=4"]
    prices = mean_prices(Firm("mix", agents=agents, weights=[3, 0, 1]), 4000)
    assert set(prices) == {2, 4}
    assert (prices == 2).mean() == pytest.approx(0.75, abs=0.025)


def test_the_draw_does_not_bias_the_agents_own_random_numbers():
    prices = mean_prices(Firm("mix", agents=["random", "fixed:price=0"]), 4000, periods=1)
    assert prices[prices > 0].mean() == pytest.approx(3, abs=0.15)


def test_enrolled_agents_file_their_own_reports():
    names = ["cdl", "misreport:intercept_scale=1.5"]
    mixed = mean_prices(Firm("mix", agents=names), 12, periods=60)
    honest, lying = (np.isclose(mixed, mean_prices(name, 12, periods=60)) for name in names)
    assert (honest != lying).all()
    assert 0 < honest.sum() < 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"agents": []}, "agents: is empty"),
        ({"agents": ["match", "thomson"]}, r"agents\[1\]: unknown agent"),
        ({"agents": ["cdl", "match"]}, "agents: only some of them enrol"),
        ({"weights": [1]}, "weights: has 1"),
        ({"weights": [0, 0]}, "weights: must be"),
        ({"weights": [1, -1]}, "weights"),
    ],
)
def test_bad_options_are_refused_by_name(options, message):
    with pytest.raises(cdl_env.InputError, match=message):
        mean_prices(Firm("mix", **options), 2)
