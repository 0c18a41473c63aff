"""A log's features as a scenario's. In every family, a control adds to a firm's alpha."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....support.arrays import Bools, Floats
from ..panel import FeatureColumn, Panel
from ..wording import feature_name


@dataclass(frozen=True, eq=False)
class FittedFeature:
    """One feature of the scenario.

    Attributes:
        source: What it is in the log, in words.
        values: The log's own, period by period, less ``centre``.
        centre: 0 for a flag, and else the log's mean, so that the scenario's alpha is a usual one.
        origin: The panel's controls where it is 0, ``[products, controls]``.
        step: A usual change in it.
        shift: What that change adds to the controls, ``[products, controls]``.
    """

    name: str
    source: str
    values: Floats
    centre: float
    origin: Floats
    step: float
    shift: Floats


def fitted_features(panel: Panel, reach_firms: Bools) -> list[FittedFeature]:
    """Give a feature for each column that all products share, and else for each product's part.

    Args:
        reach_firms: The products whose controls move the demand of some firm.
    """
    features: dict[str, FittedFeature] = {}
    for column in panel.features:
        for source, products in _parts(column, panel.names):
            if not (products & reach_firms).any():
                continue
            first = int(products.argmax())
            centre = 0.0 if column.is_flag else float(f"{column.mean[first]:.6g}")
            step = 1.0 if column.is_flag else float(column.spread[first])
            per_unit = np.zeros(panel.controls.shape[1:])
            per_unit[products, column.index] = 1 / column.spread[first]
            name = feature_name(source, features)
            features[name] = FittedFeature(
                name=name,
                source=source,
                values=column.series[:, first] - centre,
                centre=centre,
                origin=(centre - column.mean[first]) * per_unit,
                step=step,
                shift=step * per_unit,
            )
    return list(features.values())


def _parts(column: FeatureColumn, names: list[str]) -> Iterator[tuple[str, Bools]]:
    """Yield a description and the products of each part of a column that ever changes."""
    changes = np.isfinite(column.spread)
    if not column.shared:
        for product in np.flatnonzero(changes):
            yield f"{column.name} {names[product]}", np.arange(len(names)) == product
    elif changes.any():
        yield column.name, changes
