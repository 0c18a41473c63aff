"""Score an entry of the Dynamic Pricing Competition, with its function unchanged.

An entry is a function of past prices and sales, which passes an object on to its next call. Put
yours in place of `p`. Then run this file, or name `competition_entry.py:Entry` as an agent.
"""

import numpy as np

import cdl_env


def p(prices_historical=None, demand_historical=None, information_dump=None):
    """A sample entry. It moves its price by 5% a period, and turns round when revenue falls."""
    if prices_historical is None:
        return 2.0, {"factor": 1.05}
    revenue = prices_historical[0, -2:] * demand_historical[-2:]
    if revenue[-1] < revenue[0]:
        information_dump["factor"] = 1 / information_dump["factor"]
    return prices_historical[0, -1] * information_dump["factor"], information_dump


class Entry(cdl_env.SimpleAgent):
    """Calls `p` as the competition does.

    `prices_historical` has a row for each firm, the entrant's first, and a column for each period.
    `demand_historical` has its own sales. In the first period, all three arguments are None.
    The function is not told its cost or its range, and a price outside the range is clipped.
    """

    def act(self, observation):
        played = observation.period
        if played == 0:
            self.prices = np.empty((len(observation.prices), observation.periods))
            self.sales = np.empty(observation.periods)
            price, self.dump = p(None, None, None)
            return price
        self.prices[:, played - 1] = observation.own_price, *observation.rival_prices
        self.sales[played - 1] = observation.sales
        price, self.dump = p(self.prices[:, :played].copy(), self.sales[:played].copy(), self.dump)
        return price


if __name__ == "__main__":
    print(cdl_env.run("linear", firms=[Entry, "cils"], markets=10, periods=200, workers=1))
