"""``cdl show``."""

import contextlib
import json
import math
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

from ..support.text import printable
from .common import (
    Firms,
    Json,
    Markets,
    Mechanism,
    MoreFirms,
    Periods,
    ScenarioArgument,
    Seed,
    With,
    checked_scenario,
    friendly,
    lineup,
    warn,
)

if TYPE_CHECKING:
    from ..scenario import Scenario

_LONGEST_LINE = 400  # on a terminal; a file gets every value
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
    "many periods at each price."
)


def command(
    scenario: ScenarioArgument,
    more: MoreFirms = None,
    firms: Firms = None,
    mechanism: Mechanism = None,
    settings: With = None,
    markets: Markets = None,
    periods: Periods = None,
    seed: Seed = None,
    as_json: Json = False,
) -> None:
    """Print a scenario in full, with what it implies.

    The implications are comments, so the output is itself a scenario file: cdl show linear > mine.toml
    """
    with friendly():
        with contextlib.redirect_stdout(sys.stderr):
            sizes = {"markets": markets, "periods": periods, "seed": seed}
            loaded = checked_scenario(scenario, settings, firms=lineup(firms, more), mechanism=mechanism, **sizes)
            summary = _summary(loaded)
        if as_json:
            print(json.dumps(summary, indent=2, allow_nan=False))
        else:
            _print(summary)
        warn(summary["warnings"])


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
    cut = sys.stdout.isatty()
    if not cut and hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(encoding="utf-8")  # a scenario file, whatever the locale
    for line in _toml(summary["scenario"]):
        print(f"{line[:_LONGEST_LINE]} ... (cut)" if cut and len(line) > _LONGEST_LINE else line)
    print("", *(f"# {line}".rstrip() for line in _implied(summary)), sep="\n")


def _implied(summary: Mapping[str, Any]) -> list[str]:
    from ..diagnostics.implications import PROBE
    from ..report.page import UNDEFINED, Page, Section, Table
    from ..report.terminal import text
    from ..scenario.wording import firm_title, market_in_words, moves, rounded

    scenario, firms, count = summary["scenario"], summary["firms"], summary["markets"]
    lead = [market_in_words(scenario)]
    lead += [summary["regret_basis"]] if summary["regret_basis"] else []
    if any(firm[key]["min"] != firm[key]["max"] for firm in firms for key in ("nash_price", "units")):
        lead.append(f"Values are means over the {'first ' if count < scenario['markets'] else ''}{count:,} markets.")
        low, high = (rounded(firms[0]["nash_price"][end]) for end in ("min", "max"))
        lead += [f"Among them the first firm's Nash price is from {low} to {high}."] if low != high else []

    def row(seat: int, keys: Iterable[str]) -> list[str]:
        means = [firms[seat][key]["mean"] for key in keys]
        return [firm_title(seat, firms[seat]), *(UNDEFINED if mean is None else rounded(mean) for mean in means)]

    known = {key for firm in firms for key, fact in firm.items() if isinstance(fact, dict) and fact["mean"] is not None}
    tables = [
        Table("", caption, ["Firm", *keys.values()], [row(seat, keys) for seat in range(len(firms))], terminal=True)
        for caption, keys in _TABLES.items()
        if keys.keys() & known - {"noise_sd"}
    ]
    if tables and moves(scenario):
        lead.append("Unless a table says otherwise, it is for the market before any change.")
    notes = [_SIGNAL.format(probe=PROBE)] if "elasticity" in known else []
    if "nash_price" not in known:
        notes.append("There is no Nash price, so there is nothing to show at it.")
    elif "elasticity" not in known and scenario["market"].keys() & {"cheapest_share", "rules"}:
        notes.append("Elasticities are not shown, because demand may jump under these rules.")
    elif any(UNDEFINED in cells for table in tables for cells in table.rows):
        notes.append("n/a marks a ratio to no noise or no sales.")
    wrap = partial(textwrap.wrap, width=min(shutil.get_terminal_size((100, 24)).columns, 120) - 2)
    return [
        *wrap(printable(" ".join(lead))),
        *text(Page("", [], [Section("", tables)])).splitlines()[1:],
        "",
        *wrap(" ".join(notes)),
    ]


def _toml(scenario: Mapping[str, Any]) -> Iterator[str]:
    """Write TOML with one key to a line. TOML libraries would spread ``{ uniform = [3, 5] }`` over five lines."""
    for key, value in scenario.items():
        if isinstance(value, Mapping):
            yield from ("", f"[{key}]")
            yield from (_pair(name, item) for name, item in value.items() if item != {})
        elif value != "":
            yield _pair(key, value)


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _inline(key)} = {_inline(value)}"


def _inline(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(key, item) for key, item in value.items())} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    if isinstance(value, float):
        return repr(value)
    text = json.dumps(value, ensure_ascii=False)
    return "".join(char if char.isprintable() else f"\\U{ord(char):08x}" for char in text)
