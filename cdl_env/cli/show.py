"""``cdl show``."""

import json
import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import common

if TYPE_CHECKING:
    from ..scenario import Scenario

_TABLES = {
    "Prices and profit per period": {
        "nash_price": "Nash price",
        "monopoly_price": "Monopoly price",
        "units": "Units at Nash",
        "nash_profit": "Nash profit",
        "monopoly_profit": "Monopoly profit",
    },
    "Signal against noise, at the Nash prices": {
        "elasticity": "Own elasticity",
        "cross_elasticity": "Cross elasticity",
        "signal": "Signal",
        "noise_sd": "Noise",
        "signal_to_noise": "Ratio",
        "periods_to_see": "Periods to see it",
    },
    "As demand moves": {
        "lowest_nash_price": "Lowest Nash price",
        "highest_nash_price": "Highest Nash price",
        "lowest_units": "Fewest units",
        "highest_units": "Most units",
    },
}
_SIGNAL = (
    "The cross elasticity is for all rivals' prices together. The signal is the units that a price {probe:.0%} higher "
    "loses, and the noise is the standard deviation of a period's sales. Seeing it at two standard errors takes that "
    "many periods at each price. n/a marks a ratio to no noise or no sales."
)


def command(
    scenario: common.ScenarioArgument,
    more: common.MoreAgents = None,
    firms: common.Firms = None,
    mechanism: common.Mechanism = None,
    settings: common.With = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    as_json: common.Json = False,
) -> None:
    """Print a scenario in full, with what it implies.

    The implications are comments, so the output is itself a scenario file: cdl show linear > mine.toml
    """
    with common.running():
        sizes = {"markets": markets, "periods": periods, "seed": seed}
        summary = _summary(
            common.checked_scenario(scenario, settings, firms, more, mechanism=mechanism, **sizes)
        )
    with common.friendly():
        if as_json:
            print(json.dumps(summary, indent=2, allow_nan=False))
        else:
            _print(summary)
        common.warn(summary["warnings"])


def _summary(scenario: "Scenario") -> dict[str, Any]:
    from ..diagnostics.implications import implications
    from ..diagnostics.markets import market_warnings
    from ..diagnostics.scores import regret_basis

    facts = implications(scenario)
    firms = [
        {"name": scenario.names[seat] if scenario.names else None, "label": firm.display_name}
        | {name: _spread(values[:, seat].tolist()) for name, values in facts.items()}
        for seat, firm in enumerate(scenario.firms)
    ]
    inspected, warnings = len(facts["units"]), market_warnings(scenario)
    return {
        "scenario": scenario.to_dict(),
        "markets": inspected,
        "firms": firms,
        "regret_basis": regret_basis(scenario),
        "warnings": warnings,
    }


def _spread(values: list[float]) -> dict[str, float | None]:
    known = [value for value in values if not math.isnan(value)]
    mean = sum(known) / len(known) if known else None
    return {"mean": mean, "min": min(known, default=None), "max": max(known, default=None)}


def _print(summary: Mapping[str, Any]) -> None:
    """Write TOML with one key to a line. TOML libraries would spread ``{uniform=[3,5]}`` over five lines."""
    from ..scenario.options import write_toml

    if not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # a scenario file, whatever the locale
    for key, value in summary["scenario"].items():
        if isinstance(value, Mapping):
            print(
                f"\n[{key}]",
                *(f"{name} = {write_toml(item)}" for name, item in value.items() if item != {}),
                sep="\n",
            )
        elif value != "":
            print(f"{key} = {write_toml(value)}")
    print("", *(f"# {line}".rstrip() for line in _implied(summary)), sep="\n")


def _implied(summary: Mapping[str, Any]) -> list[str]:
    from ..diagnostics.implications import PROBE
    from ..report.page import UNDEFINED, Page, Section, Table
    from ..report.terminal import text
    from ..scenario.wording import firm_title, market_in_words, moves, rounded

    scenario, firms, count = summary["scenario"], summary["firms"], summary["markets"]
    lead = [summary["regret_basis"]] if summary["regret_basis"] else []
    if any(
        firm[key]["min"] != firm[key]["max"] for firm in firms for key in ("nash_price", "units")
    ):
        lead.append(
            f"Values are means over the {'first ' if count < scenario['markets'] else ''}{count:,} markets."
        )
    if firms[0]["nash_price"]["mean"] is None:
        lead.append("There is no Nash price, so there is nothing to show at it.")
    elif moves(scenario):
        lead.append("Unless a table says otherwise, it is for the market before any change.")
    tables = []
    for caption, keys in _TABLES.items():
        means = [{key: firm[key]["mean"] for key in keys if key in firm} for firm in firms]
        if any(mean is not None for row in means for key, mean in row.items() if key != "noise_sd"):
            rows = [
                [
                    firm_title(seat, firms[seat]),
                    *(UNDEFINED if mean is None else rounded(mean) for mean in row.values()),
                ]
                for seat, row in enumerate(means)
            ]
            note = _SIGNAL.format(probe=PROBE) if "signal" in keys else ""
            tables.append(Table("", caption, ["Firm", *keys.values()], rows, note, terminal=True))
    return text(Page(market_in_words(scenario), lead, [Section("", tables)])).splitlines()
