"""The deviations that a search tries: families of agents, each with one option that sets its size."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...plugins.agents import agent_class, build_agents, split_mechanism
from ...plugins.identity import Identities
from ...plugins.options import options_of
from ...scenario import Firm, Scenario
from ...scenario.values import limits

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


@dataclass(frozen=True)
class Family:
    """An agent with fixed ``options``, and one more ``option`` that takes any value across its ``sizes``.

    A family with no ``option`` is a single deviation. A search tries finer sizes only once one of ``sizes`` gains
    more than ``least_gain``, as a share of profit.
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
        """Whether the agent accepts one size for each market, so that a single simulation can try many sizes."""
        return self.neutral is not None or (self.agent, self.option) in _ALSO_BATCHED

    def rounded(self, size: float) -> float:
        """A size that is short to write: whole if the family's are, and otherwise of four digits."""
        return round(size) if isinstance(self.sizes[0], int) else float(f"{size:.4g}")

    def member(self, size: float) -> Firm:
        """The deviation of this size."""
        size = int(size) if all(isinstance(each, int) for each in self.sizes) else size
        return Firm(self.agent, **{**self.options, **({self.option: size} if self.option else {})})


def mechanism_of(scenario: Scenario, seat: int) -> Firm | None:
    """The mechanism that a seat brings, or else the scenario's."""
    brought = split_mechanism(scenario.firms[seat])[1]
    return brought or (None if scenario.platform.mechanism == "none" else scenario.platform.choice)


def catalogue(scenario: Scenario, seat: int) -> list[Family]:
    """Every family that can sit in this seat of this scenario."""
    firms, market, rules = len(scenario.firms), scenario.market, scenario.platform.enforcement
    low, high = limits(market.min_price, firms)[seat][0], limits(market.max_price, firms)[seat][1]
    prices = tuple(float(f"{price:.4g}") for price in np.linspace(low, high, 11))
    families = [
        Family("Leave, and price myopically", "myopic"),
        Family("Leave, and ignore rivals", "myopic", options={"ignore_rivals": True}),
        Family("Leave, and learn", "cils"),
        Family("Leave, and fix a price", "fixed", "price", prices, least_gain=-np.inf),
    ]
    if firms > 1:
        steps, margins = (0.0, 0.05, 0.1, 0.2, 0.4), (0.2, 0.4, 0.6, 0.8, 1.0)
        families += [
            Family(
                "Leave, and track the cheapest rival", "undercut", "step", steps, least_gain=-0.1
            ),
            Family(
                "Leave, and alternate high and low", "high_low", "size", margins, least_gain=-0.1
            ),
        ]
    if mechanism_of(scenario, seat) is None:
        return families

    # Enforcement misses small deviations, so the sizes crowd towards honesty.
    scales = (
        0.5,
        0.7,
        0.8,
        0.9,
        0.95,
        0.98,
        0.995,
        0.999,
        1.001,
        1.005,
        1.02,
        1.05,
        1.1,
        1.2,
        1.4,
        1.7,
        2.5,
    )
    unseen = (-rules.tolerance, rules.tolerance) if rules and 0 < rules.tolerance <= 1 else ()
    cuts = tuple(sorted({-0.2, -0.1, -0.03, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.5, *unseen}))
    shares, moves = (
        (0.03, 0.1, 0.25, 0.5, 0.75, 1.0),
        (-16.0, -8.0, -4.0, -2.0, -1.0, -0.3, -0.03, 0.03, 0.3, 1.0, 4.0, 16.0),
    )
    times = tuple(
        sorted({int(share * scenario.periods) for share in (0, 0.01, 0.1, 0.3, 0.6, 0.9)})
    )
    families += [
        Family("Misreport the intercept", "misreport", "intercept_scale", scales),
        Family("Misreport the slope", "misreport", "slope_scale", scales),
        Family(
            "Misreport the slope, keeping the level",
            "misreport",
            "slope_scale",
            (0.3, *scales),
            {"pivot": True},
        ),
        Family("Undercut the recommendation", "shade", "fraction", cuts),
        Family("Mark up, then glide down", "glide", "size", (0.03, 0.08, 0.15, 0.3, 0.6, 1.2)),
        Family("Skip experiments", "skip_experiments", "share", shares),
        Family("Comply, then price myopically", "switch", "at", times, {"to": "myopic"}),
        Family("Comply, then skip experiments", "switch", "at", times, {"to": "skip_experiments"}),
    ]
    if any(
        agent.enrolment == "learner"
        for firm, agent in enumerate(build_agents(scenario))
        if firm != seat
    ):
        bluffs = (1.0, 1.1, 1.3, 1.6, 2.0, 3.0, 5.0)
        families += [
            Family("Free-ride on experiments", "free_ride", "share", shares),
            Family(
                "Misreport, then best-respond",
                "free_ride",
                "intercept_scale",
                bluffs,
                {"always": True},
            ),
            Family("Disturb experiments", "disturb", "size", moves),
            Family(
                "Leave, and disturb experiments",
                "disturb",
                "size",
                (-0.5, 0.2, 0.5, 1.0, 2.0),
                {"base": "myopic"},
            ),
            *_against_secrets(scenario.periods),
        ]
    return families


def _against_secrets(periods: int) -> list[Family]:
    answers, swings, outside = (-2.0, -0.5, 0.5, 2.0), (-0.3, -0.1, 0.1, 0.3, 0.6), {"base": "cils"}
    slow, spike = max(periods // 10, 2), {"period": max(periods // 40, 2), "share": 0.05}
    return [
        Family("Answer the last experiment", "echo", "size", answers),
        Family("Leave, and answer the last experiment", "echo", "size", answers, outside),
        Family("Leave, and guess signs in pairs", "guess_signs", "size", answers, outside),
        Family(
            "Leave, and guess signs from their balance",
            "guess_signs",
            "size",
            answers,
            {"block": 32} | outside,
        ),
        Family("Cycle prices quickly", "cycle", "size", swings, {"period": 64}),
        Family("Cycle prices slowly", "cycle", "size", swings, {"period": slow}),
        Family("Fake a change in demand, by price", "cycle", "size", (-0.9, -0.4, 0.4, 2.0), spike),
        Family(
            "Fake a change in demand, by report",
            "cycle",
            "intercept_scale",
            (0.6, 1.2, 1.5, 2.5),
            {"size": 0, "period": slow},
        ),
    ]


def families_of(deviations: list[Firm], identities: Identities) -> list[Family]:
    """The curves on which a user's deviations lie, for plotting gain against size.

    Deviations that differ in one number share a curve. If a built-in deviation has fewer than three sizes,
    smaller and larger sizes are added.
    """
    curves: dict[tuple[str, str], tuple[Firm, list[float]]] = {}
    for firm in deviations:
        numbers = {
            name: value for name, value in firm.options.items() if type(value) in (int, float)
        }
        numbers.pop("label", None)
        sized = list(_NEUTRAL.get(firm.name, ()))
        if sized and not any(option in firm.options for option in sized):  # it has its default size
            numbers[sized[0]] = options_of(agent_class(firm.agent))[sized[0]].default
        for option, size in numbers.items():
            rest = Firm(
                firm.agent,
                **{name: value for name, value in firm.options.items() if name != option},
            )
            curves.setdefault((identities.of(rest), option), (rest, []))[1].append(size)
    families = []
    labels = identities.labels((rest.display_name, rest) for rest, _ in curves.values())
    for label, ((_, option), (rest, sizes)) in zip(labels, curves.items(), strict=True):
        neutral = _NEUTRAL.get(rest.name, {}).get(option)
        if neutral is not None and len(set(sizes)) < 3:
            reach = max(sizes, key=lambda size: abs(size - neutral)) - neutral
            around = (float(f"{neutral + factor * reach:.4g}") for factor in (0, 0.25, 0.5, 1.5, 2))
            sizes += [size for size in around if size in sizes or _allowed(rest.name, option, size)]
        if len(set(sizes)) > 1:
            families.append(
                Family(label, rest.agent, option, tuple(sorted(set(sizes))), rest.options)
            )
    return families


def _allowed(agent: str, option: str, size: float) -> bool:
    return abs(size) <= (1 if option in ("share", "fraction") else 1e6) and (
        agent != "cycle" or size >= -1
    )
