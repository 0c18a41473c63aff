"""A fitted market as a scenario file for people to read and edit."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import tomli_w

from ....support.text import printable
from ..estimating.checks import ENDOGENEITY
from ..estimating.market import RANGE_MARGIN, FittedMarket, rounded
from ..estimating.regression import Model
from ..estimating.uncertainty import noise
from ..panel import RECENT

PERIODS, MARKETS, MECHANISM = 104, 200, "robust-v2"
_FORMULAS = {
    "loglog": "exp(alpha_i - beta_i ln p_i + sum_j gamma_ij ln p_j)",
    "exponential": "exp(alpha_i - beta_i p_i + sum_j gamma_ij p_j)",
    "logit": "size exp(alpha_i - beta_i p_i) / (1 + sum_j exp(alpha_j - beta_j p_j))",
    "semilog": "alpha_i - beta_i ln p_i + sum_j gamma_ij ln p_j",
    "linear": "alpha_i - beta_i p_i + sum_j gamma_ij p_j",
}
_POISSON = 1.25  # the most variance, as a multiple of the mean, that passes for Poisson sales


def scenario_text(source: str, model: Model, market: FittedMarket, warnings: Sequence[str]) -> str:
    """Write the scenario file's text. The draws come last, since they are long."""
    names, firms = np.array(model.panel.names, object), market.firms
    sources = market.cost_source[firms]
    held = ", ".join(f"{names[at]} at {market.recent[at]:g}" for at in np.flatnonzero(~firms))
    lines = [
        *_comment(
            f"Written by cdl fit. Each market is the average store of {source}, with that log's periods."
        ),
        *_comment(f"Warning: {ENDOGENEITY}"),
        "",
        _entry("name", source),
        _entry("periods", PERIODS),
        _entry("markets", MARKETS),
        _entry("names", names[firms]),
        _entry(
            "firms",
            ["cdl"] * len(sources),
            'an agent for each; "cdl" follows the platform, "keep" never moves',
        ),
        tomli_w.dumps({"fit_warnings": list(warnings)}).rstrip()
        + "  # every study of this scenario repeats them",
        "",
        "[platform]",
        _entry("mechanism", MECHANISM),
        "",
        "[market]",
        *(_comment(f"Held fixed, and so part of alpha: {held}.") if held else []),
        _entry("demand", model.curve.family, _FORMULAS[model.curve.family]),
        *([_entry("floor", True, "mean demand stops at 0")] if model.curve.additive else []),
        _entry(
            "cost", market.cost[firms], ", ".join(sources if len(set(sources)) > 1 else sources[:1])
        ),
        _entry(
            "min_price",
            market.min_price[firms],
            f"{RANGE_MARGIN:.0%} under the lowest observed price, or cost",
        ),
        _entry(
            "max_price",
            market.max_price[firms],
            f"{RANGE_MARGIN:.0%} over the highest observed price",
        ),
        _entry("first_price", market.first_price[firms], f"the mean of the last {RECENT} periods"),
        _noise(model, market),
        "",
    ]
    point = [_entry(name, values[0]) for name, values in market.point.items()]
    if not len(market.draws["beta"]):
        return "\n".join([*lines, *point, ""])
    lines += _comment(
        "Each market takes one joint draw from the estimates' uncertainty: the same row of every table below. To play "
        "the estimates themselves, delete those tables and uncomment these lines."
    )
    lines += [f"# {line}" for line in point]
    for name, values in market.draws.items():
        lines += [
            "",
            f"[market.{name}]",
            "samples = [",
            *(f"  {_value(draw)}," for draw in values),
            "]",
        ]
    return "\n".join([*lines, ""])


def _noise(model: Model, market: FittedMarket) -> str:
    sales, fitted = model.panel.quantity[:, market.firms], model.fitted[:, market.firms]
    dispersion = ((sales - fitted) ** 2).sum(axis=0) / fitted.sum(axis=0)
    if (sales % 1 == 0).all() and (np.abs(np.log(dispersion + 1e-9)) < np.log(_POISSON)).all():
        return 'noise = { kind = "poisson" }  # whole units, whose variance is their mean'
    relative = _value(rounded(noise(model)[market.firms].round(6), 3))
    return f'noise = {{ kind = "lognormal", relative = {relative} }}  # coefficients of variation'


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 116, break_on_hyphens=False)]


def _entry(key: str, value: Any, comment: str = "") -> str:
    return f"{key} = {_value(value)}" + (f"  # {comment}" if comment else "")


def _value(value: Any) -> str:
    """A value on one line."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    return (
        repr(value)
        if isinstance(value, float)
        else tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
    )
