"""Loading a suite by its name, with any changes to its markets."""

import numbers
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from ..errors import InputError, checked, did_you_mean
from ..scenario import ScenarioLike, load_scenario, preset_names
from ..scenario.options import write_value
from ..scenario.overrides import route_of
from ..scenario.schema import plain
from .published import SUITE_NAMES, SUITES
from .suite import Suite


def load_suite(
    suite: ScenarioLike | Suite | None = None,
    *,
    markets: int | None = None,
    periods: int | None = None,
    seed: int | None = None,
    **overrides: Any,
) -> Suite:
    """Load a suite by its name, or any scenario as a suite of one setting.

    Args:
        suite: ``"learning-v1"``, ``"standard-v1"`` (the default), ``"duopoly-v1"``,
            ``"retail-v1"``, ``"dynamic-v1"``, a ``Suite``, or whatever ``load_scenario`` takes.
        markets: The number of markets in each setting.
        periods: The horizon of every setting.
        seed: The seed of the markets, shocks and agents. A named suite's default is 0.
        **overrides: Changes to the markets of every setting, as for ``load_scenario``.

    Examples:
        >>> import cdl_env
        >>> suite = cdl_env.load_suite("duopoly-v1", markets=4, cost=0.5)
        >>> suite.name, len(suite.settings)
        ('duopoly-v1 with cost=0.5', 8)
    """
    _check_changes(overrides)
    given: dict[str, Any] = {"markets": markets, "periods": periods, "seed": seed}
    given = {key: value for key, value in given.items() if value is not None}
    if suite is None:
        suite = "standard-v1"
    if isinstance(suite, Suite):
        if seed is not None:
            raise InputError("seed: a Suite has its seeds already. Give it to load_suite by name")
        return _changed(suite, given | overrides)
    if isinstance(suite, str) and suite in SUITES:
        valid = load_scenario(**given)  # refuses a bad size, and reads one such as "1e3"
        sizes = {key: getattr(valid, key) for key in given}
        return _changed(SUITES[suite](sizes.pop("seed", 0), sizes), overrides)
    if isinstance(suite, str):
        _check_exists(suite)
    scenario = load_scenario(suite, **given, **overrides)
    return Suite(scenario.name, scenario.seed, (scenario,), {scenario.name: "all"})


def is_suite(source: object) -> bool:
    """Whether this is a suite or a suite's name."""
    return isinstance(source, Suite) or (isinstance(source, str) and source in SUITE_NAMES)


def _check_exists(name: str) -> None:
    if name not in preset_names() and not os.path.exists(os.path.expanduser(name)):
        hint = did_you_mean(name, [*SUITE_NAMES, *preset_names()])
        raise InputError(f"suite: {name!r} is no suite, preset or scenario file. {hint}")


def _check_changes(changes: Mapping[str, Any]) -> None:
    for key, value in changes.items():
        section, *inside = route_of(key)
        is_count = not inside and isinstance(value, numbers.Real)
        if section == "platform" or (section == "firms" and not is_count):
            raise InputError(
                f"{key}: a suite takes only changes to its markets and its number of firms. "
                "Name agents and mechanisms, with their options, in the field: "
                "--agents adaptive myopic:window=200"
            )


def _changed(suite: Suite, changes: Mapping[str, Any]) -> Suite:
    """A suite with other markets, under a name that says so."""
    if not changes:
        return suite
    change = partial(load_scenario, **changes)
    settings = []
    for setting in suite.settings:
        changed = checked(f"suite: in its setting {setting.name}", change, setting)
        settings.append(changed.model_copy(update={"name": setting.name}))
    written = ", ".join(f"{key}={write_value(plain(value))}" for key, value in changes.items())
    name = f"{suite.name} with {written}"
    return replace(suite, name=name, settings=tuple(settings), published=False)
