"""Drawing what moves in a scenario's markets: their features and their changes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..market.changes import Change, FeatureEffect, Season, Step, Walk
from ..market.features import (
    ChanceFeature,
    Feature,
    NormalFeature,
    RepeatedFeature,
    UniformFeature,
)
from ..scenario import Scenario
from ..scenario.features import FeatureSpec
from ..scenario.market import ChangeSpec
from ..scenario.market_checks import seats_of
from ..scenario.values import samples_of
from ..support.arrays import Bools, Floats, Ints, Keys
from ..support.streams import stream_keys
from .parameters import draw_parameter


def draw_features(scenario: Scenario, ids: Ints, seed: int) -> tuple[Feature, ...]:
    """The features of the markets numbered ``ids``. A feature's name fixes its random numbers."""
    features = []
    for name, spec in (scenario.market.features or {}).items():
        keys = stream_keys(seed, ids, f"feature {name}", 1).ravel()
        features.append(_feature(spec, name=name, seen_by=_mask(scenario, spec.seen_by), keys=keys))
    return tuple(features)


def _feature(spec: FeatureSpec, **shared: Any) -> Feature:
    if spec.normal is not None:
        memory = spec.memory or 0.0
        return NormalFeature(
            low=-math.inf, high=math.inf, mean=0.0, sd=spec.normal, memory=memory, **shared
        )
    if spec.uniform is not None:
        low, high = spec.uniform
        sd = (high - low) / math.sqrt(12)
        return UniformFeature(low=low, high=high, mean=(low + high) / 2, sd=sd, **shared)
    if spec.chance is not None:
        sd = math.sqrt(spec.chance * (1 - spec.chance))
        return ChanceFeature(low=0.0, high=1.0, mean=spec.chance, sd=sd, **shared)
    cycle = np.array(spec.values)
    return RepeatedFeature(
        low=float(cycle.min()),
        high=float(cycle.max()),
        mean=float(cycle.mean()),
        sd=float(cycle.std()),
        cycle=cycle,
        **shared,
    )


def draw_changes(scenario: Scenario, ids: Ints, seed: int) -> tuple[Change, ...]:
    """The changes of the markets numbered ``ids``."""
    changes: list[Change] = []
    for place, spec in enumerate(scenario.market.changes or ()):
        firms = _mask(scenario, spec.firms)
        if spec.season is not None:
            changes.append(Season(spec.parameter, firms, spec.season.period, spec.season.amplitude))
        elif spec.step is not None:
            changes.append(Step(spec.parameter, firms, spec.step.at, spec.step.factor))
        elif spec.walk is not None:
            changes.append(Walk(spec.parameter, firms, spec.walk, _walk_keys(changes, ids, seed)))
        else:
            changes += _feature_effects(spec, firms, draw_effect(scenario, place, ids, seed))
    if scenario.market.features and not changes:
        # Features that act on nothing are still shown period by period, as in a market that moves.
        changes.append(Step("size", _mask(scenario, None), at=0, factor=1.0))
    return tuple(changes)


def with_new_walks(changes: tuple[Change, ...], ids: Ints, seed: int) -> tuple[Change, ...]:
    """The same changes, with the random walks of other markets or another seed."""
    renewed: list[Change] = []
    for change in changes:
        if isinstance(change, Walk):
            change = replace(change, keys=_walk_keys(renewed, ids, seed))
        renewed.append(change)
    return tuple(renewed)


def _walk_keys(earlier: list[Change], ids: Ints, seed: int) -> Keys:
    """Walks are numbered among themselves, so that adding another kind leaves each as it was."""
    number = sum(isinstance(change, Walk) for change in earlier)
    return stream_keys(seed, ids, "walk", 1, first_firm=number).ravel()


def draw_effect(scenario: Scenario, place: int, ids: Ints, seed: int) -> Floats:
    """The effect in ``changes[place]``: ``[markets, firms]`` for a list, else ``[markets, 1]``."""
    changes = scenario.market.changes or ()
    spec = changes[place]
    assert spec.feature is not None
    by_firm = any(isinstance(sample, tuple) for sample in samples_of(spec.feature.effect))
    columns = len(scenario.firms) if by_firm else 1
    # Effects are numbered among themselves, as walks are.
    number = sum(change.feature is not None for change in changes[:place])
    return draw_parameter(f"effect {number}", spec.feature.effect, columns, ids, seed)


def _feature_effects(spec: ChangeSpec, firms: Bools, effects: Floats) -> list[Change]:
    """One change for an effect that the firms share, and otherwise one for each firm."""
    assert spec.feature is not None
    name = spec.feature.name
    adds = bool(spec.feature.add)
    if effects.shape[1] == 1:
        return [FeatureEffect(spec.parameter, firms, name, effects[:, 0], adds)]
    seats = np.arange(len(firms))
    return [
        FeatureEffect(spec.parameter, seats == seat, name, effects[:, seat], adds)
        for seat in seats[firms]
    ]


def _mask(scenario: Scenario, firms: tuple[int | str, ...] | None) -> Bools:
    """The firms that are listed by seat or by name, or all if there is no list."""
    count = len(scenario.firms)
    return np.isin(np.arange(count), seats_of(firms, count, scenario.names))
