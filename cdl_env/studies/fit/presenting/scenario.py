"""A fitted market as a scenario file for people to read and edit."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import tomli_w

from ....support.arrays import Floats
from ....support.text import printable
from ..estimating.checks import ENDOGENEITY
from ..estimating.market import RANGE_MARGIN, Curves, FittedMarket, rounded
from ..estimating.regression import Model
from ..estimating.uncertainty import noise
from ..panel import RECENT

PERIODS = 104
MARKETS = 200
MECHANISM = "robust-v2"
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
    names = np.array(model.panel.names, object)[market.firms]
    lines = [
        *_comment(
            f"Written by cdl fit. Each market is the average store of {source}, "
            "with that log's periods."
        ),
        *_comment(f"Warning: {ENDOGENEITY}"),
        "",
        _entry("name", source),
        _entry("periods", PERIODS),
        _entry("markets", MARKETS),
        _entry("names", names),
        _entry(
            "firms",
            ["cdl"] * len(names),
            'an agent for each; "cdl" follows the platform, "keep" never moves',
        ),
        tomli_w.dumps({"fit_warnings": list(warnings)}).rstrip()
        + "  # every study of this scenario repeats them",
        "",
        "[platform]",
        _entry("mechanism", MECHANISM),
        "",
        "[market]",
        *_market(model, market),
        "",
        *_features(market),
        *_curves(market),
    ]
    return "\n".join([*lines, ""])


def _market(model: Model, market: FittedMarket) -> Iterator[str]:
    """Yield the lines on the family, the owners, the costs, the range and the noise."""
    firms = market.firms
    held = [f"{model.panel.names[at]} at {market.recent[at]:g}" for at in np.flatnonzero(~firms)]
    if held:
        yield from _comment(f"Held fixed, and so part of alpha: {', '.join(held)}.")
    yield _entry("demand", model.curve.family, _FORMULAS[model.curve.family])
    if model.curve.additive:
        yield _entry("floor", True, "mean demand stops at 0")
    if market.owners is not None:
        yield _entry("owners", market.owners, "each maximises its products' total profit")
    sources = list(market.cost_source[firms])
    if len(set(sources)) == 1:
        sources = sources[:1]
    yield _entry("cost", market.cost[firms], ", ".join(sources))
    under = f"{RANGE_MARGIN:.0%} under the lowest observed price, or cost"
    yield _entry("min_price", market.min_price[firms], under)
    over = f"{RANGE_MARGIN:.0%} over the highest observed price"
    yield _entry("max_price", market.max_price[firms], over)
    yield _entry("first_price", market.first_price[firms], f"the mean of the last {RECENT} periods")
    yield _noise(model, market)


def _noise(model: Model, market: FittedMarket) -> str:
    sales = model.panel.quantity[:, market.firms]
    fitted = model.fitted[:, market.firms]
    dispersion = ((sales - fitted) ** 2).sum(axis=0) / fitted.sum(axis=0)
    like_poisson = np.abs(np.log(dispersion + 1e-9)) < np.log(_POISSON)
    if (sales % 1 == 0).all() and like_poisson.all():
        return _entry("noise", {"kind": "poisson"}, "whole units, whose variance is their mean")
    relative = rounded(noise(model)[market.firms].round(6), 3)
    return _entry("noise", {"kind": "lognormal", "relative": relative}, "coefficients of variation")


def _features(market: FittedMarket) -> Iterator[str]:
    for feature in market.features:
        centred = f", less its mean of {feature.centre:g}" if feature.centre else ""
        yield from _comment(f"The log's {feature.source}{centred}, period by period, repeated.")
        yield _entry(f"features.{feature.name}", {"values": rounded(feature.values)})
        yield ""


def _curves(market: FittedMarket) -> Iterator[str]:
    """Yield the estimates or, if there are draws, the estimates as a comment and then the draws."""
    point = list(_point(market.point))
    draws = market.draws
    if draws is None:
        yield from point
        return
    yield from _comment(
        "Each market takes one joint draw from the estimates' uncertainty: the same row of every "
        "table below. To play the estimates themselves, delete those tables and uncomment these "
        "lines."
    )
    yield from (f"# {line}" for line in point)
    for name, values in draws.parameters.items():
        yield f"\n[market.{name}]"
        yield f"samples = {_rows(values)}"
    for name, values in draws.effects.items():
        yield "\n[[market.changes]]"
        yield _entry("parameter", "alpha")
        yield _entry("feature.name", name)
        yield _entry("feature.add", True, "alpha + effect x value")
        yield f"feature.effect.samples = {_rows(values)}"


def _point(curves: Curves) -> Iterator[str]:
    for name, (values,) in curves.parameters.items():
        yield _entry(name, values)
    changes = [
        {"parameter": "alpha", "feature": {"name": name, "effect": values, "add": True}}
        for name, (values,) in curves.effects.items()
    ]
    if changes:
        yield _entry("changes", changes, "alpha + effect x value")


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(printable(text), 116, break_on_hyphens=False)]


def _entry(key: str, value: Any, comment: str = "") -> str:
    line = f"{key} = {_value(value)}"
    return f"{line}  # {comment}" if comment else line


def _rows(draws: Floats) -> str:
    """Write a list with a line for each entry."""
    return "\n".join(["[", *(f"  {_value(draw)}," for draw in draws), "]"])


def _value(value: Any) -> str:
    """Write a value on one line, which tomli_w does not do for lists and tables."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return f"{{ {', '.join(_entry(key, each) for key, each in value.items())} }}"
    if isinstance(value, float):
        return repr(value)
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
