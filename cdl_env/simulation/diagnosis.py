"""What is wrong with a scenario's markets, in words for the user."""

from ..errors import InputError
from ..market import Market
from ..market.assumptions import broken_assumptions
from ..support.arrays import Ints


def inspect_markets(market: Market, ids: Ints) -> dict[str, int]:
    """How many markets break each assumption. Refuses a market in which no firm can earn anything."""
    nash = market.nash_prices
    barren = ~((nash > market.cost) & (market.mean_demand(nash) > 0)).any(axis=1)
    if barren.any():
        raise InputError(
            f"market: no firm can earn anything in market {ids[barren][0]}: at the Nash prices none has both "
            "customers and a margin. Raise alpha, or lower cost, beta or min_price"
        )
    return {name: int(broken.sum()) for name, broken in broken_assumptions(market).items()}


def assumption_warnings(broken: dict[str, int], markets: int) -> list[str]:
    """One sentence for each assumption that some market breaks."""
    return [
        ("The market breaks" if markets == 1 else f"{count:,} of {markets:,} markets break") + f" the paper's {name}."
        for name, count in broken.items()
        if count
    ]
