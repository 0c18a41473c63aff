"""How often a tournament's 95% intervals hold the true mean, for several numbers of markets.

Run: python benchmarks/tournament_coverage.py

Each case is played once on many markets, whose mean stands for the truth. Small tournaments are
then drawn from those markets. The widening factor 1 + 2/n was chosen on other cases, with the seed
999. With four markets Student's t covered 87 to 96% there, and the widened interval 93 to 99%.
"""

import warnings

import numpy as np

import cdl_env
from cdl_env.errors import MarketWarning
from cdl_env.studies.tournament.statistics import widened_interval

CASES = {
    "linear": ["keep", "thompson", "cdl"],
    "exponential": ["adaptive", "undercut", "myopic"],
    "retail_coffee": ["keep", "cvp", "fixed"],
    "duopoly-v1": ["cdl", "lego", "match"],
}
METRICS = ("relative_profit", "revenue_loss", "nash_distance", "consumer_surplus_change")
SIZES = (4, 8, 16, 50)
DRAWS = 4_000


def by_market(suite, agents):
    """Each agent's scores in each market number, ``[markets, agents × metrics]``."""
    result = cdl_env.tournament(agents, suite=suite, markets=600, periods=60, seed=3, workers=1)
    rows = result.tables["markets"].to_pandas()
    return rows.pivot_table(list(METRICS), index="market", columns="agent").to_numpy()


def coverage(values, markets, random):
    """For each column, the share of small tournaments whose interval holds its mean."""
    drawn = values[random.integers(len(values), size=(markets, DRAWS))]
    _, low, high = widened_interval(drawn)
    truth = values.mean(axis=0)
    return ((low <= truth) & (truth <= high)).mean(axis=0)


def main():
    warnings.simplefilter("ignore", MarketWarning)
    random = np.random.default_rng(0)
    print("Least, median and greatest coverage over agents and metrics, with", SIZES, "markets")
    for suite, agents in CASES.items():
        values = by_market(suite, agents)
        cells = []
        for markets in SIZES:
            shares = np.quantile(coverage(values, markets, random), [0, 0.5, 1])
            cells.append(" ".join(f"{share:.1%}" for share in shares))
        print(f"{suite:15}", " | ".join(cells), flush=True)


if __name__ == "__main__":
    main()
