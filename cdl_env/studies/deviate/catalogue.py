"""The deviations that a search tries: families of agents, each with an option for its size."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...plugins.agents import agent_class, build_agents, split_mechanism
from ...plugins.identity import Identities
from ...plugins.options import options_of
from ...scenario import Firm, Scenario

# For each agent and option, the size at which that option changes nothing.
_NEUTRAL = {
    "misreport": {"intercept_scale": 1.0, "slope_scale": 1.0},
    "skip_experiments": {"share": 0.0},
    "shade": {"fraction": 0.0},
    "free_ride": {"share": 0.0, "intercept_scale": 1.0},
    "disturb": {"size": 0.0},
    "echo": {"size": 0.0},
    "guess_signs": {"size": 0.0},
    "cycle": {"size": 0.0, "intercept_scale": 1.0},
    "glide": {"size": 0.0},
}
_ALSO_BATCHED = (("fixed", "price"), ("high_low", "size"))
_SHARES = (0.03, 0.1, 0.25, 0.5, 0.75, 1.0)


@dataclass(frozen=True)
class Family:
    """An agent with fixed ``options``, and one more ``option`` that ranges across its ``sizes``.

    A family with no ``option`` is a single deviation. A search tries finer sizes only once one of
    ``sizes`` gains more than ``least_gain``, as a share of profit.
    """

    name: str
    agent: str | type
    option: str | None = None
    sizes: tuple[float, ...] = (0.0,)
    options: Mapping[str, Any] = field(default_factory=dict)
    least_gain: float = 2e-4

    @property
    def neutral(self) -> float | None:
        """The size at which the option changes nothing, if there is one."""
        return _NEUTRAL.get(str(self.agent), {}).get(str(self.option))

    @property
    def batched(self) -> bool:
        """Whether the agent accepts a size for each market, so that one simulation tries many."""
        return self.neutral is not None or (self.agent, self.option) in _ALSO_BATCHED

    def rounded(self, size: float) -> float:
        """A size that is short to write: whole if the family's are, or else of four digits."""
        return round(size) if isinstance(self.sizes[0], int) else _four_digits(size)

    def member(self, size: float) -> Firm:
        """The deviation of this size."""
        options = dict(self.options)
        if self.option:
            whole = all(isinstance(each, int) for each in self.sizes)
            options[self.option] = int(size) if whole else size
        return Firm(self.agent, **options)


def mechanism_of(scenario: Scenario, seat: int) -> Firm | None:
    """The mechanism that a seat brings, or else the scenario's."""
    _, brought = split_mechanism(scenario.firms[seat])
    if brought is not None or scenario.platform.mechanism == "none":
        return brought
    return scenario.platform.choice


def catalogue(scenario: Scenario, seats: Sequence[int]) -> list[Family]:
    """Every family that can sit in these seats of this scenario. None is clairvoyant."""
    families = _leaving(scenario, seats)
    if any(mechanism_of(scenario, seat) is None for seat in seats):
        return families
    families += _cheating(scenario)
    others = [agent for seat, agent in enumerate(build_agents(scenario)) if seat not in seats]
    if any(agent.enrolment == "learner" for agent in others):
        families += _against_experiments() + _against_secrets(scenario.periods)
    return families


def _leaving(scenario: Scenario, seats: Sequence[int]) -> list[Family]:
    """Ways to price without a platform."""
    firms = len(scenario.firms)
    low = min(scenario.market.limits("min_price", firms)[seat][0] for seat in seats)
    high = max(scenario.market.limits("max_price", firms)[seat][1] for seat in seats)
    prices = tuple(_four_digits(price) for price in np.linspace(low, high, 11))
    families = [
        Family("Leave, and price myopically", "myopic"),
        Family("Leave, and ignore rivals", "myopic", options={"ignore_rivals": True}),
        Family("Leave, and learn", "cils"),
        Family("Leave, and fix a price", "fixed", "price", prices, least_gain=-np.inf),
    ]
    if firms == 1:
        return families
    steps = (0.0, 0.05, 0.1, 0.2, 0.4)
    margins = (0.2, 0.4, 0.6, 0.8, 1.0)
    return [
        *families,
        Family("Leave, and track the cheapest rival", "undercut", "step", steps, least_gain=-0.1),
        Family("Leave, and alternate high and low", "high_low", "size", margins, least_gain=-0.1),
    ]


def _cheating(scenario: Scenario) -> list[Family]:
    """Ways to stay enrolled, and not do as the platform says."""
    # Enforcement misses small deviations, so the sizes crowd towards honesty.
    understated = (0.5, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995, 0.999)
    overstated = (1.001, 1.005, 1.02, 1.05, 1.1, 1.2, 1.4, 1.7, 2.5)
    scales = understated + overstated
    cuts = {-0.2, -0.1, -0.03, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.5}
    rules = scenario.platform.enforcement
    if rules and 0 < rules.tolerance <= 1:
        cuts |= {-rules.tolerance, rules.tolerance}
    shares_of_horizon = (0, 0.01, 0.1, 0.3, 0.6, 0.9)
    times = tuple(sorted({int(share * scenario.periods) for share in shares_of_horizon}))
    return [
        Family("Misreport the intercept", "misreport", "intercept_scale", scales),
        Family("Misreport the slope", "misreport", "slope_scale", scales),
        Family(
            "Misreport the slope, keeping the level",
            "misreport",
            "slope_scale",
            sizes=(0.3, *scales),
            options={"pivot": True},
        ),
        Family("Undercut the recommendation", "shade", "fraction", tuple(sorted(cuts))),
        Family("Mark up, then glide down", "glide", "size", (0.03, 0.08, 0.15, 0.3, 0.6, 1.2)),
        Family("Skip experiments", "skip_experiments", "share", _SHARES),
        Family("Comply, then price myopically", "switch", "at", times, {"to": "myopic"}),
        Family("Comply, then skip experiments", "switch", "at", times, {"to": "skip_experiments"}),
    ]


def _against_experiments() -> list[Family]:
    """Ways to use the experiments that rivals are told to make."""
    moves = (-16.0, -8.0, -4.0, -2.0, -1.0, -0.3, -0.03, 0.03, 0.3, 1.0, 4.0, 16.0)
    return [
        Family("Free-ride on experiments", "free_ride", "share", _SHARES),
        Family(
            "Misreport, then best-respond",
            "free_ride",
            "intercept_scale",
            sizes=(1.0, 1.1, 1.3, 1.6, 2.0, 3.0, 5.0),
            options={"always": True},
        ),
        Family("Disturb experiments", "disturb", "size", moves),
        Family(
            "Leave, and disturb experiments",
            "disturb",
            "size",
            sizes=(-0.5, 0.2, 0.5, 1.0, 2.0),
            options={"base": "myopic"},
        ),
    ]


def _against_secrets(periods: int) -> list[Family]:
    """Ways to mislead rivals whose experiments cannot be seen in advance."""
    answers = (-2.0, -0.5, 0.5, 2.0)
    swings = (-0.3, -0.1, 0.1, 0.3, 0.6)
    outside = {"base": "cils"}
    slow = max(periods // 10, 2)
    return [
        Family("Answer the last experiment", "echo", "size", answers),
        Family("Leave, and answer the last experiment", "echo", "size", answers, outside),
        Family("Leave, and guess signs in pairs", "guess_signs", "size", answers, outside),
        Family(
            "Leave, and guess signs from their balance",
            "guess_signs",
            "size",
            sizes=answers,
            options={"block": 32} | outside,
        ),
        Family("Cycle prices quickly", "cycle", "size", swings, {"period": 64}),
        Family("Cycle prices slowly", "cycle", "size", swings, {"period": slow}),
        Family(
            "Fake a change in demand, by price",
            "cycle",
            "size",
            sizes=(-0.9, -0.4, 0.4, 2.0),
            options={"period": max(periods // 40, 2), "share": 0.05},
        ),
        Family(
            "Fake a change in demand, by report",
            "cycle",
            "intercept_scale",
            sizes=(0.6, 1.2, 1.5, 2.5),
            options={"size": 0, "period": slow},
        ),
    ]


def families_of(deviations: list[Firm], identities: Identities) -> list[Family]:
    """The curves on which a user's deviations lie, for plotting gain against size.

    Deviations that differ in one number share a curve. If a built-in deviation has fewer than
    three sizes, smaller and larger sizes are added.
    """
    curves: dict[tuple[str, str], tuple[Firm, list[float]]] = {}
    for firm in deviations:
        for option, size in _numeric_options(firm).items():
            others = {name: value for name, value in firm.options.items() if name != option}
            rest = Firm(firm.agent, **others)
            _, sizes = curves.setdefault((identities.of(rest), option), (rest, []))
            sizes.append(size)
    families = []
    labels = identities.labels((rest.display_name, rest) for rest, _ in curves.values())
    for label, ((_, option), (rest, sizes)) in zip(labels, curves.items(), strict=True):
        distinct = {*sizes, *_sizes_around(rest.name, option, sizes)}
        if len(distinct) > 1:
            sorted_sizes = tuple(sorted(distinct))
            families.append(Family(label, rest.agent, option, sorted_sizes, rest.options))
    return families


def _numeric_options(firm: Firm) -> dict[str, float]:
    """A deviation's options that are numbers, with its default size if it gives none."""
    numbers = {name: value for name, value in firm.options.items() if type(value) in (int, float)}
    numbers.pop("label", None)
    size_options = list(_NEUTRAL.get(firm.name, ()))
    if size_options and not any(option in firm.options for option in size_options):
        first = size_options[0]
        numbers[first] = options_of(agent_class(firm.agent))[first].default
    return numbers


def _sizes_around(agent: str, option: str, sizes: list[float]) -> list[float]:
    """Sizes from the neutral one to twice the largest, if these are too few for a curve."""
    neutral = _NEUTRAL.get(agent, {}).get(option)
    if neutral is None or len(set(sizes)) >= 3:
        return []
    reach = max(sizes, key=lambda size: abs(size - neutral)) - neutral
    around = [_four_digits(neutral + factor * reach) for factor in (0, 0.25, 0.5, 1.5, 2)]
    highest = 1 if option in ("share", "fraction") else 1e6
    lowest = -1 if agent == "cycle" else -highest
    return [size for size in around if lowest <= size <= highest]


def _four_digits(value: float) -> float:
    return float(f"{value:.4g}")
