"""Which of a log's products are the user's, and which of its columns the agent is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError
from ...support.arrays import Bools, Floats
from ..fit.options import Options
from ..fit.reading.cells import name_key
from ..fit.reading.cleaning import MAX_PRODUCTS, RARE
from ..fit.reading.records import product_indices
from ..fit.wording import feature_name, flag, listed
from .log import SalesLog


@dataclass(frozen=True)
class Roles:
    """What the first call settles for all later ones.

    Attributes:
        ours, owners: The products to price, and each one's owner.
        rivals, rival_columns: The log's other products, and its columns of rivals' prices.
        features: For each feature that the agent sees: its ``column`` and its ``products``.
    """

    ours: list[str]
    owners: list[str]
    rivals: list[str]
    rival_columns: list[str]
    features: dict[str, dict[str, Any]]

    @property
    def rival_names(self) -> list[str]:
        """Every rival, in the order of the pricer's ``rival_prices``."""
        return [*self.rivals, *self.rival_columns]


def find_roles(
    log: SalesLog, wanted: Sequence[str], options: Options, warnings: list[str]
) -> Roles:
    """Settle the roles from a first log, and the products or owners that ``--ours`` names."""
    if len(log.products) > MAX_PRODUCTS:
        raise InputError(
            f"product: the log has {len(log.products):,} products, and the limit is "
            f"{MAX_PRODUCTS}. Choose yours and those that compete with them, with --only"
        )
    owner_of = log.owners()
    ours = _ours(log, wanted, owner_of)
    others = [name for name in log.products if name not in ours] if log.names_its_products else []
    rivals = [name for name in others if np.isfinite(log.series("price", name)).mean() >= RARE]
    owners = [owner_of.get(name, "all") for name in ours]
    if siblings := [name for name in rivals if owner_of.get(name) in owners]:
        warnings.append(
            f"The agent takes {listed(siblings)} for rivals, though their owner is yours. To price "
            "them together with yours, start a new --state with them in --ours."
        )
    return Roles(
        ours=ours,
        owners=owners,
        rivals=rivals,
        rival_columns=log.rival_columns,
        features=_features(log, options.feature, ours),
    )


def _ours(log: SalesLog, wanted: Sequence[str], owner_of: dict[str, str]) -> list[str]:
    if not log.names_its_products:
        if len(wanted) > 1:
            raise InputError("ours: the log has one product. Name its products with --product")
        return list(wanted) or log.products
    if not wanted:
        if len(log.products) == 1 or len(set(owner_of.values())) == 1:
            return log.products
        raise InputError(
            f"ours: say which of {listed(log.products)} to price, as in "
            f"{flag('ours', log.products[0])}. If all are yours, give --owner all"
        )
    ours = []
    for name in wanted:
        owned = [product for product in owner_of if name_key(owner_of[product]) == name_key(name)]
        if log.has(name) or not owned:
            (index,) = product_indices(log.products, [name], "ours")
            owned = [log.products[index]]
        ours += owned
    return list(dict.fromkeys(ours))


def _features(log: SalesLog, columns: Sequence[str], ours: list[str]) -> dict[str, dict[str, Any]]:
    """Give a column one feature if our products share its values, and else one for each."""
    features: dict[str, dict[str, Any]] = {}
    for column in columns:
        values = np.array([log.feature(column, product) for product in ours])
        if not differ(values).any():
            features[feature_name(column, features)] = {"column": column, "products": ours}
            continue
        for product in ours:
            name = feature_name(f"{column} {product}", features)
            features[name] = {"column": column, "products": [product]}
    return features


def differ(values: Floats) -> Bools:
    """Find the periods in which ``[products, periods]`` has two values other than NaN."""
    return np.fmax.reduce(values) > np.fmin.reduce(values)
