"""The named suites. A published suite never changes: a changed one gets a new version.

Each function takes the suite's seed, and the ``sizes`` (``markets`` and ``periods``) that replace
its own.
"""

import itertools
import tomllib
from collections.abc import Callable, Mapping
from functools import partial
from importlib.resources import files
from typing import Any, NamedTuple

from ..scenario import Scenario, ScenarioLike, load_scenario
from ..scenario.schema import MAX_SEED
from .suite import DEFAULT_FIELD, UNSEEN, Suite, markets_only

Sizes = Mapping[str, int]


class _Ranges(NamedTuple):
    """What a standard setting draws. ``gamma`` is the sum over a firm's rivals."""

    alpha: tuple[float, float]
    beta: tuple[float, float]
    gamma: tuple[float, float] | None
    cost: tuple[float, float]


_FAMILIES = {
    "linear": _Ranges(alpha=(3, 5), beta=(0.8, 0.9), gamma=(0.6, 0.7), cost=(0, 1.5)),
    "logit": _Ranges(alpha=(3, 4), beta=(0.4, 0.5), gamma=None, cost=(0, 1.5)),
    "exponential": _Ranges(alpha=(0.8, 1.2), beta=(0.25, 0.5), gamma=(0.1, 0.2), cost=(0, 1.5)),
    "semilog": _Ranges(alpha=(0.8, 1), beta=(0.6, 0.8), gamma=(0.2, 0.4), cost=(0, 0.5)),
}
_LINEAR_NOISE = {"low": {"sd": 0.16}, "high": {"sd": 0.48}}
_OTHER_NOISE = {"low": {"relative": 0.05}, "high": {"relative": 0.15}}
_STANDARD_SIZES = {"markets": 16, "periods": 2_000}

# Each is a preset, whose name begins with retail_.
_GOODS = ("coffee", "milk", "cereal", "ice_cream", "soup", "detergent", "pasta", "snacks")
_RETAIL_HORIZONS = (104, 1_000)

# The settings of each capability. Their files are named capability_setting.toml.
_LEARNING = {
    "basics": ("linear", "logit", "exponential"),
    "short": ("linear", "logit", "exponential"),
    "noise": ("heavy", "rare"),
    "today": ("short", "long"),
    "rivals": ("five", "twenty", "learner", "repricer"),
    "change": ("season", "steps", "walk"),
    "memory": ("loss_averse", "long"),
    "stock": ("bulk", "few"),
    "features": ("level", "slope"),
    UNSEEN: ("loglog", "semilog", "wide", "two_peaks"),
}
_LEARNING_FIELD = ("cdl", "adaptive", "robust-v2", "lego", "cvp", "cils", "thompson", "keep")


def _numbered(number: int, seed: int, source: ScenarioLike, **changes: Any) -> Scenario:
    """A suite's setting with this number, whose seed is 100 × the suite's seed + the number."""
    return load_scenario(source, **changes, seed=(100 * seed + number) % (MAX_SEED + 1))


def _standard(name: str, firm_counts: tuple[int, ...], seed: int, sizes: Sizes) -> Suite:
    """Each demand family, with each of these numbers of firms, under low and high noise."""
    sizes = {**_STANDARD_SIZES, **sizes}
    levels = itertools.product(_FAMILIES, (2, 5), ("low", "high"))
    settings = tuple(
        _numbered(number, seed, _standard_setting(family, firms, noise), **sizes)
        for number, (family, firms, noise) in enumerate(levels)
        if firms in firm_counts
    )
    families = {setting.name: str(setting.market.demand) for setting in settings}
    return Suite(name, seed, settings, families, published=True)


def _standard_setting(family: str, firms: int, noise: str) -> dict[str, Any]:
    ranges = _FAMILIES[family]
    # Half of the settings have costs: enough to meet every number of firms and level of noise.
    costly = (firms == 2) == (noise == "high")
    market = {
        "demand": family,
        "alpha": {"uniform": list(ranges.alpha)},
        "beta": {"uniform": list(ranges.beta)},
        "cost": {"uniform": list(ranges.cost)} if costly else 0,
        # Near 0, a semi-log rival would leave a firm no demand at all, and revenue loss nothing
        # to divide by.
        "min_price": 0.5 if family == "semilog" else 0,
        "max_price": 6,
        "noise": _LINEAR_NOISE[noise] if family == "linear" else _OTHER_NOISE[noise],
    }
    if ranges.gamma is not None:
        market["gamma"] = {"uniform": [end / (firms - 1) for end in ranges.gamma]}
    name = f"{family}_{firms}_{noise}"
    if costly:
        name += "_costs"
    return {"name": name, "firms": firms, "market": market}


def _retail(seed: int, sizes: Sizes) -> Suite:
    """The retail presets at two horizons, which meet the same markets and shocks."""
    horizons = [sizes["periods"]] if "periods" in sizes else _RETAIL_HORIZONS
    markets = sizes.get("markets", 32)
    settings = []
    goods = {}
    for periods, (number, good) in itertools.product(horizons, enumerate(_GOODS)):
        name = f"{good}_{periods}"
        preset = f"retail_{good}"
        setting = _numbered(number, seed, preset, name=name, markets=markets, periods=periods)
        settings.append(markets_only(_rotated(setting)))
        goods[name] = good
    field = (*DEFAULT_FIELD, "keep", "robust")
    return Suite("retail-v1", seed, tuple(settings), goods, field, published=True)


def _rotated(scenario: Scenario) -> Scenario:
    """Let each market draw which firm sits first: with over two firms, only that seat is scored."""
    firms = len(scenario.firms)
    if firms <= 2:
        return scenario
    market = scenario.to_dict()["market"]
    rotations = {}
    for key in scenario.market.per_firm():
        values = market.get(key)
        if isinstance(values, list):
            rotations[key] = {"samples": [values[at:] + values[:at] for at in range(firms)]}
    return load_scenario(scenario, **rotations)


def _dynamic(seed: int, sizes: Sizes) -> Suite:
    """Markets under rules, from ``dynamic-v1.toml``."""
    sizes = {**_STANDARD_SIZES, **sizes}
    listed = tomllib.loads(files(__package__).joinpath("dynamic-v1.toml").read_text("utf-8"))
    settings = tuple(
        _numbered(number, seed, source, **sizes) for number, source in enumerate(listed["settings"])
    )
    return Suite(
        name="dynamic-v1",
        seed=seed,
        settings=settings,
        capabilities={setting.name: setting.name for setting in settings},
        field=tuple(listed["field"]),
        published=True,
        rank_by="profit_per_period",
    )


def _learning(seed: int, sizes: Sizes) -> Suite:
    """The scenario files in ``learning_v1/``. Setting j of capability i has the number 10 i + j."""
    folder = files(__package__).joinpath("learning_v1")
    settings = []
    capabilities = {}
    for tens, (capability, variants) in enumerate(_LEARNING.items()):
        for number, variant in enumerate(variants, start=10 * tens):
            name = f"{capability}_{variant}"
            tables = tomllib.loads(folder.joinpath(f"{name}.toml").read_text("utf-8"))
            settings.append(_numbered(number, seed, tables, name=name, **sizes))
            capabilities[name] = capability
    return Suite(
        name="learning-v1",
        seed=seed,
        settings=tuple(settings),
        capabilities=capabilities,
        field=_LEARNING_FIELD,
        published=True,
        rank_by="revenue_loss",
    )


SUITES: dict[str, Callable[[int, Sizes], Suite]] = {
    "learning-v1": _learning,
    "standard-v1": partial(_standard, "standard-v1", (2, 5)),
    "duopoly-v1": partial(_standard, "duopoly-v1", (2,)),
    "retail-v1": _retail,
    "dynamic-v1": _dynamic,
}
SUITE_NAMES = tuple(SUITES)
