"""Your own market rule: customers who bought from a firm are more likely to come back."""

import numpy as np

import cdl_env


class Loyalty(cdl_env.MarketRule):
    def start(self, market, random):
        self.regulars = np.zeros(market.cost.shape)  # [markets, firms]

    def observe(self, firm):
        return {"regulars": self.regulars[:, firm]}

    def demand(self, curve, prices):
        return curve(prices) + 0.2 * self.regulars

    def settle(self, prices, sales):
        self.regulars = sales
        return sales

    def long_run(self, curve, prices):  # where demand comes to rest, which gives the Nash price
        return curve(prices) / (1 - 0.2)


if __name__ == "__main__":
    print(cdl_env.run("linear", rules=[Loyalty], firms=["cdl", "myopic"], markets=10, periods=200))
