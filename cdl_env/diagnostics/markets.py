"""What is wrong with a scenario's markets, in words for the user."""

from collections.abc import Iterable

import numpy as np

from ..market import Market
from ..market.assumptions import extremes, magnified, market_faults
from ..market.checks import refuse_unprofitable
from ..scenario import Scenario
from ..simulation.draws import draw_markets
from ..support.arrays import Bools, Ints
from ..support.text import listed

MOST_INSPECTED = 1000
_MOST_WORK = 20_000_000
_MOST_NAMED = 4

#: What each of ``market_faults`` means, and its remedy.
_WARNINGS = {
    "no_nash": (
        "No Nash equilibrium in pure strategies was found {where}: at all the prices tried, some "
        "firm gains by moving. The scores that need a Nash price are null there, such as profit "
        "gain. Read profit and regret."
    ),
    "at_cost": (
        "The Nash price equals cost {where}, as in Bertrand's market, so the scores that are "
        "shares of Nash profit are null there. Read profit and profit gain."
    ),
    "rising": (
        "Demand does not fall with a firm's own price {where}, against the paper's Assumption "
        "1(i), so there is no best price to learn. Check the signs in the demand curve."
    ),
    "no_dominance": (
        "Rivals' prices outweigh a firm's own {where}, against the paper's Assumption 1(iii), "
        "diagonal dominance: raising all prices together can sell more, so the price range may "
        "decide the results. Raise beta or lower gamma. With gamma = {{ total = ... }} the rivals' "
        "joint effect stays the same however many they are."
    ),
    "on_max_price": (
        "The Nash price is on the limit max_price {where}, so the scores measure who reaches that "
        "limit, and profit gain means little. Raise max_price. If Nash follows it up, demand is "
        "too inelastic: raise beta or lower gamma."
    ),
    "on_min_price": (
        "The Nash price is on the limit min_price {where}, so the scores measure who reaches that "
        "limit. Lower min_price."
    ),
    "negative": (
        "Mean demand is negative at the Nash prices {where}, against the paper's Assumption 1(v), "
        "so a price below cost counts as a profit. Set floor = true, and raise alpha or lower cost "
        "or min_price."
    ),
    "priced_out": (
        "There is no profit at the Nash prices {where}, so scores that are shares of it are "
        "undefined. Lower cost, or raise alpha or max_price."
    ),
    "complements": (
        "Demand falls when rivals raise their prices {where}, against the paper's Assumption "
        "1(ii): the products are complements, and joint monopoly is cheaper than Nash. If they "
        "compete, make gamma positive."
    ),
    "below_cost": (
        "The price range starts below cost {where}, so first prices and experiments can sell at a "
        "loss, which inflates every loss and regret. Raise min_price to the cost."
    ),
}
#: A fitted market's range is where its log has prices, so a wider range is no remedy.
_FITTED = {
    f"on_{limit}": (
        f"The Nash price is on the limit {limit} {{where}}, so the scores measure who reaches that "
        "limit. The sales log says nothing of prices beyond it, so keep the limit, and check the "
        "fit's costs and elasticities."
    )
    for limit in ("max_price", "min_price")
}
_MAGNIFIED = (
    "The market's changes more than double or halve the sales of {who}, at the same prices. In "
    "this family a factor on alpha or beta acts on a logarithm, so its effect can far exceed the "
    'factor, and depends on your units. To move the level of demand use parameter = "size", or '
    "else choose a factor nearer to 1."
)


def first_markets(scenario: Scenario, most: int = MOST_INSPECTED) -> tuple[Market, Ints]:
    """As many of a scenario's first markets as are quick to inspect, and their numbers."""
    work = len(scenario.firms) ** 3
    if scenario.market.changes or scenario.market.features:
        work = max(work, 10 * scenario.periods)
    affordable = max(_MOST_WORK // work, 1)
    ids = np.arange(min(scenario.markets, most, affordable))
    market = draw_markets(scenario, ids)
    refuse_unprofitable(market, ids)
    return market, ids


def market_warnings(scenario: Scenario, most: int = MOST_INSPECTED) -> list[str]:
    """What should change a user's mind about a scenario's markets, each with its remedy.

    Nothing is played. It looks at the first ``most`` markets, or fewer where there are many firms
    or demand moves for long.
    """
    market, _ = first_markets(scenario, most)
    warnings = [f"The fit of this market warned: {text}" for text in scenario.fit_warnings or ()]
    furthest = extremes(market, scenario.periods)
    if market.moves:
        swung = np.flatnonzero(magnified(market, furthest).any(axis=0))
        if len(swung):
            warnings.append(_MAGNIFIED.format(who=firms_named(scenario, swung)))
    warnings += _fault_warnings(scenario, market, furthest)
    warnings += _negative_sales_warnings(scenario, market.plain)
    return warnings + _rule_warnings(scenario, market)


def _fault_warnings(scenario: Scenario, market: Market, states: Iterable[Market]) -> list[str]:
    """A warning for each of ``market_faults`` that any of the market's states has."""
    texts = _WARNINGS if scenario.fit_warnings is None else _WARNINGS | _FITTED
    faults = [market_faults(state) for state in states]
    warnings = []
    for name, text in texts.items():
        by_state = np.array([found[name] for found in faults])
        ever = np.asarray(by_state.any(axis=0))
        if not ever.any() or (name == "no_nash" and not market.solvable):
            continue
        where = _among(int(ever.any(axis=1).sum()), len(ever), scenario.markets)
        if name != "no_nash":
            where = f"for {_who(scenario, ever)} {where}"
        if not np.array_equal(ever, by_state.all(axis=0)):
            where += " at times, as demand moves"
        warnings.append(text.format(where=where))
    return warnings


def _rule_warnings(scenario: Scenario, market: Market) -> list[str]:
    """The scores that the market's rules leave null, and why."""
    warnings = []
    stock = market.stock
    if reason := market.no_benchmarks_reason:
        warnings.append(
            f"Best responses and Nash prices are unknown, because {reason}. So regret, revenue "
            "loss and the scores that need a Nash price are null. Read profit."
        )
    elif stock is not None:
        warnings.append(
            "With limited stock the best price changes through the season, so there is no Nash or "
            "monopoly price, and the scores that need one are null. Read profit and regret."
        )
    elif market.cheapest_share and not np.isnan(market.nash_prices).all():
        warnings.append(
            "Consumer surplus is null, because its formula fails where demand jumps to the "
            "cheapest seller."
        )
    if stock is not None and (extra := scenario.periods % stock.season):
        warnings.append(
            f"The last {extra:,} periods do not finish a season of {stock.season:,}. They count in "
            "profit, with no salvage, but not in regret or revenue loss. Choose a multiple of "
            f"{stock.season:,} for periods."
        )
    return warnings


def _negative_sales_warnings(scenario: Scenario, market: Market) -> list[str]:
    """The paper's markets have negative sales, but a business does not expect them."""
    if scenario.market.price is None or scenario.market.floor is not None:
        return []
    seats = np.arange(len(scenario.firms))
    usual = market.typical_prices
    negative = []
    for seat in seats:
        at_top = market.mean_demand(np.where(seats == seat, market.max_price, usual))
        if at_top[:, seat].min() < 0:
            negative.append(int(seat))
    if not negative:
        return []
    return [
        f"Mean demand is negative at high prices for {firms_named(scenario, negative)}, so a firm "
        "that tries one sells less than nothing, which inflates its loss. Set floor = true, lower "
        'max_price, or choose demand = "exponential".'
    ]


def firms_named(scenario: Scenario, seats: Iterable[int]) -> str:
    """Seats in a sentence: ``firm 0``, ``firms 0 and 2``, ``Acme and Bolt``, ``all 50 firms``."""
    names = [scenario.names[seat] if scenario.names else str(seat) for seat in seats]
    count = len(names)
    if count == len(scenario.firms) > 1:
        return "both firms" if count == 2 else f"all {count:,} firms"
    if count > _MOST_NAMED:
        shown = _MOST_NAMED - 1
        names[shown:] = [f"{count - shown:,} more"]
    if scenario.names:
        return listed(names)
    return f"{'firms' if count > 1 else 'firm'} {listed(names)}"


def _who(scenario: Scenario, found: Bools) -> str:
    """The firms with a fault, ``[markets, firms]``, in words true of each market that has it."""
    cases = found[found.any(axis=1)]
    if (cases == cases[0]).all():
        return firms_named(scenario, np.flatnonzero(cases[0]))
    commonest = int(cases.sum(axis=0).argmax())
    return f"one or more firms (most often {firms_named(scenario, [commonest])})"


def _among(count: int, inspected: int, markets: int) -> str:
    if inspected == 1:
        return "in the market" if markets == 1 else "in the first market"
    share = "all" if count == inspected else f"{count:,} of"
    first = "the first " if inspected < markets else ""
    return f"in {share} {first}{inspected:,} markets"
