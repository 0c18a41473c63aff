"""Table 1 of Besbes and Zeevi (2015): shares of the best revenue at T = 100, 500 and 1,000."""

import numpy as np
import pytest

from cdl_env import Firm, load_scenario
from cdl_env.simulation.play import simulate

RANGES = {
    "linear": ([0.8, 1], [0.2, 1]),
    "exponential": ([-0.2, 0], [0.3, 1]),
    "logit": ([0, 1], [0.5, 1]),
}
# By σ and ρ, then by family in the order above.
PUBLISHED = {
    (0.25, 0.25): [(0.90, 0.94, 0.95), (0.91, 0.94, 0.95), (0.84, 0.90, 0.92)],
    (0.25, 0.75): [(0.79, 0.88, 0.91), (0.94, 0.96, 0.97), (0.91, 0.95, 0.96)],
    (0.5, 0.25): [(0.83, 0.89, 0.91), (0.82, 0.87, 0.89), (0.69, 0.77, 0.80)],
    (0.5, 0.75): [(0.74, 0.84, 0.87), (0.90, 0.94, 0.95), (0.81, 0.88, 0.91)],
}


def shares(family, sd, rho, markets=4000):
    alpha, beta = ({"uniform": ends} for ends in RANGES[family])
    market = {"demand": family, "alpha": alpha, "beta": beta, "floor": True, "noise": {"sd": sd}}
    market |= {"max_price": 5, "first_price": 1}
    firm = Firm("besbes_zeevi", pooled=True, rho=rho / 5)  # the paper's ρ is in units of price
    scenario = load_scenario({"firms": [firm], "periods": 1000, "market": market})
    return 1 - simulate(scenario, np.arange(markets), [100, 500, 1000]).metrics[
        "revenue_loss"
    ].mean(axis=(0, 2))


@pytest.mark.slow
@pytest.mark.parametrize(("sd", "rho"), PUBLISHED)
def test_every_cell_rounds_to_within_a_hundredth_of_the_published_one(sd, rho):
    found = np.array([shares(family, sd, rho) for family in RANGES])
    assert found.round(2) == pytest.approx(np.array(PUBLISHED[sd, rho]), abs=0.0101)
