"""``cdl show``."""

import json
import math
import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from . import common

if TYPE_CHECKING:
    from ..report.page import Table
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
    "The cross elasticity is for all rivals' prices together. The signal is the units that a price "
    "{probe:.0%} higher loses, and the noise is the standard deviation of a period's sales. Seeing "
    "it at two standard errors takes that many periods at each price. n/a marks a ratio to no "
    "noise or no sales."
)


def command(
    scenario: common.ScenarioArgument,
    firms: common.Firms = None,
    mechanism: common.Mechanism = None,
    settings: common.With = None,
    markets: common.Markets = None,
    periods: common.Periods = None,
    seed: common.Seed = None,
    as_json: common.Json = False,
) -> None:
    """Print a scenario in full, with what it implies.

    The implications are comments, so the output is itself a scenario file:
    cdl show linear > mine.toml
    """
    with common.running():
        sizes: dict[str, Any] = {"markets": markets, "periods": periods, "seed": seed}
        loaded = common.checked_scenario(scenario, settings, firms, mechanism=mechanism, **sizes)
        summary = _summary(loaded)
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
    firms = []
    for seat, firm in enumerate(scenario.firms):
        name = scenario.names[seat] if scenario.names else None
        spreads = {fact: _spread(values[:, seat].tolist()) for fact, values in facts.items()}
        firms.append({"name": name, "label": firm.display_name, **spreads})
    return {
        "scenario": scenario.to_dict(),
        "markets": len(facts["units"]),
        "firms": firms,
        "regret_basis": regret_basis(scenario),
        "warnings": market_warnings(scenario),
    }


def _spread(values: list[float]) -> dict[str, float | None]:
    known = [value for value in values if not math.isnan(value)]
    mean = sum(known) / len(known) if known else None
    return {"mean": mean, "min": min(known, default=None), "max": max(known, default=None)}


def _print(summary: Mapping[str, Any]) -> None:
    """Write TOML with one key to a line. Libraries would give ``{uniform=[3,5]}`` five lines."""
    from ..scenario.options import write_toml

    if not sys.stdout.isatty() and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # a scenario file, whatever the locale
    for key, value in summary["scenario"].items():
        if isinstance(value, Mapping):
            print(f"\n[{key}]")
            for name, item in value.items():
                if item != {}:
                    print(f"{name} = {write_toml(item)}")
        elif value != "":
            print(f"{key} = {write_toml(value)}")
    print()
    for line in _implied(summary):
        print(f"# {line}".rstrip())


def _implied(summary: Mapping[str, Any]) -> list[str]:
    from ..report.page import Page, Section
    from ..report.terminal import text
    from ..scenario.wording import market_in_words

    tables = [_table(caption, keys, summary["firms"]) for caption, keys in _TABLES.items()]
    section = Section("", [table for table in tables if table is not None])
    page = Page(market_in_words(summary["scenario"]), _lead(summary), [section])
    return text(page).splitlines()


def _lead(summary: Mapping[str, Any]) -> list[str]:
    """The sentences that say how to read the tables."""
    from ..scenario.wording import moves

    scenario = summary["scenario"]
    firms = summary["firms"]
    lead = [summary["regret_basis"]] if summary["regret_basis"] else []
    spreads = [firm[key] for firm in firms for key in ("nash_price", "units")]
    if any(spread["min"] != spread["max"] for spread in spreads):
        which = "the first" if summary["markets"] < scenario["markets"] else "the"
        lead.append(f"Values are means over {which} {summary['markets']:,} markets.")
    if firms[0]["nash_price"]["mean"] is None:
        lead.append("There is no Nash price, so there is nothing to show at it.")
    elif moves(scenario):
        lead.append("Unless a table says otherwise, it is for the market before any change.")
    return lead


def _table(caption: str, columns: Mapping[str, str], firms: list[Any]) -> "Table | None":
    """The firms' means of some facts, unless nothing but the noise is known."""
    from ..diagnostics.implications import PROBE
    from ..report.page import UNDEFINED, Table
    from ..scenario.wording import firm_title, rounded

    keys = [key for key in columns if key in firms[0]]
    if all(firm[key]["mean"] is None for firm in firms for key in keys if key != "noise_sd"):
        return None
    rows = []
    for seat, firm in enumerate(firms):
        means = [firm[key]["mean"] for key in keys]
        cells = [UNDEFINED if mean is None else rounded(mean) for mean in means]
        rows.append([firm_title(seat, firm), *cells])
    note = _SIGNAL.format(probe=PROBE) if "signal" in keys else ""
    return Table("", caption, ["Firm", *columns.values()], rows, note, terminal=True)
