"""The public face of live prices: ask for a price, record what it sold, and save."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..support.storage import read_json, write_json
from .engine import LiveMatch
from .history import Conditions, Period, checked_conditions, checked_rival_prices, checked_sales
from .settings import checked_settings
from .values import amounts

FORMAT_VERSION = 1
_KIND = "pricer"

#: A number for each product, or one for all.
Amounts = float | Sequence[float]


class Pricer:
    """Sets real prices with any agent or mechanism, one period at a time.

    Call ``next_price``, post that price, and ``record`` what it sold. The prices are those that the
    simulator gives in its first market for the same history and seed. The agents have been tested
    only in simulation.

    With lists for ``cost`` and the range it prices several products or sellers, and its prices and
    sales are lists too. A mechanism then serves all of them as one platform, and any other agent
    is seated once for each. Competing sellers who share a pricer may break competition law.

    Args:
        agent: A name, ``name:key=value``, ``file.py:Class``, a class or a ``Firm``. It cannot be
            clairvoyant.
        cost: What a unit costs.
        min_price, max_price: The range of the prices that it may give.
        first_price: Today's price. Without it the agent starts anywhere in the range.
        rivals: How many other sellers' prices you will record. Until the first record, each is
            taken to charge the first product's ``first_price``.
        seed: Fixes its random experiments. The default is to draw one. Never give rivals the same
            seed: they would experiment in step, and drive each other to monopoly prices.
        horizon: For how many periods it will learn. Some agents explore less if that is short.
        price_step: Its prices are ``min_price`` plus a whole number of these.
        max_change: The most that a price may move in a period, as a share of itself. The range and
            the step come first, if the last price was off them.
        salvage: What a unit earns if it is left at the end of a season. The default is 0.
        owners: A name or a number for each product's owner. A mechanism or an ``OwnerAgent`` prices
            an owner's products for their total profit. The default is an owner for each.

    Attributes:
        notes: A dictionary of your own, which is saved with the pricer as JSON.

    Example:
        >>> import cdl_env
        >>> pricer = cdl_env.Pricer(
        ...     "adaptive", cost=6, min_price=6, max_price=20, first_price=9, rivals=1
        ... )
        >>> price = pricer.next_price()
        >>> pricer.record(sales=104, rival_prices=[9.5])
        >>> pricer.save("kettle.json")
        >>> cdl_env.Pricer.load("kettle.json").next_price() == pricer.next_price()
        True
    """

    def __init__(
        self,
        agent: Any,
        *,
        cost: Amounts,
        min_price: Amounts,
        max_price: Amounts,
        first_price: Amounts | None = None,
        rivals: int = 0,
        seed: int | None = None,
        horizon: int = 10_000,
        price_step: Amounts | None = None,
        max_change: float | None = None,
        salvage: Amounts | None = None,
        owners: Sequence[int | str] | None = None,
    ) -> None:
        per_product = {
            "cost": cost,
            "min_price": min_price,
            "max_price": max_price,
            "first_price": first_price,
            "price_step": price_step,
            "salvage": salvage,
        }
        self._settings = checked_settings(
            agent,
            per_product,
            rivals=rivals,
            seed=seed,
            horizon=horizon,
            max_change=max_change,
            owners=owners,
        )
        self.notes: dict[str, Any] = {}
        # The settings, the history and the last answer are the whole state. The match follows from
        # them, so it can be dropped at any time and played again.
        self._history: list[Period] = []
        self._periods_known = 0
        self._conditions: Conditions | None = None
        self._answer: list[float] | None = None
        self._match: LiveMatch | None = None

    @property
    def seed(self) -> int:
        """The seed that was given or drawn."""
        return self._settings.seed

    @property
    def settings(self) -> dict[str, Any]:
        """The arguments that it was made with, as they are saved."""
        return self._settings.to_dict()

    @property
    def history(self) -> list[dict[str, Any]]:
        """Each recorded period, as the arguments of ``record``."""
        return [period.to_dict(self._settings) for period in self._history]

    @property
    def experiment(self) -> Any:
        """How much of the last ``next_price`` is an experiment, in units of price.

        It is ``None`` before that call, and for an agent that does not say. Mechanisms say.
        """
        if self._conditions is None or self._answer is None:
            return None
        with self._playing(self._conditions) as match:
            match.ask(self._conditions)
            base = match.base_prices()
        if base is None:
            return None
        without = self._settings.allowed(base, self._last_prices())
        return self._settings.as_given(np.subtract(self._answer, without).tolist())

    def next_price(
        self,
        features: Mapping[str, float] | None = None,
        *,
        stock: Amounts | None = None,
        season_left: int | None = None,
    ) -> Any:
        """The price to post in the coming period, or a list with one for each product.

        The answer stays the same until the next ``record``, unless you give other conditions.

        Args:
            features: The coming period's value of each feature, by name.
            stock: The units that are left, for an agent that plans for them, such as ``pacing``.
            season_left: The periods in which to sell them, this one included.
        """
        conditions = self._coming_conditions(features, stock, season_left)
        self._answer = self._prices_for(conditions)
        self._conditions = conditions
        return self._settings.as_given(self._answer)

    def record(
        self,
        sales: float | Sequence[float | None] | None,
        rival_prices: Amounts | None = None,
        *,
        price: Amounts | None = None,
        features: Mapping[str, float] | None = None,
        stock: Amounts | None = None,
        season_left: int | None = None,
    ) -> None:
        """Add a period to the history. A refused call changes nothing.

        Args:
            sales: The units sold, less any returns, or ``None`` if they are unknown. The agent
                then goes on as if the period had not happened, as it does if one product's are.
            rival_prices: Each rival's price in the period.
            price: The price that was posted, if it was not ``next_price``. Give it to learn from
                periods before the pricer existed. It may lie outside the range.
            features, stock, season_left: As for ``next_price``, whose values are the default.
        """
        conditions = self._coming_conditions(features, stock, season_left)
        period = self._checked_period(conditions, price, sales, rival_prices)
        if period.known:
            with self._playing(conditions) as match:
                match.play(period)
        self._append(period)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the settings and the history as JSON. A crash leaves any older file whole.

        The file only names the agent. To load one that has no importable name, such as a class
        inside a function or what ``from_policy`` made, give it to ``load`` again as ``agent``.
        """
        coming = None
        if self._conditions is not None:
            coming = self._conditions.to_dict(self._settings)
            coming["price"] = self._settings.as_given(self._answer)
        data = {
            "format_version": FORMAT_VERSION,
            "kind": _KIND,
            "settings": self.settings,
            "history": self.history,
            "coming": coming,
            "notes": self.notes,
        }
        try:
            write_json(Path(path).expanduser(), data)
        except (TypeError, ValueError) as error:
            raise InputError(f"notes: must hold only what JSON can ({error})") from None
        except OSError as error:
            raise InputError(f"path: cannot write {path} ({error}). Choose another") from error

    @classmethod
    def load(cls, path: str | os.PathLike[str], **changes: Any) -> Self:
        """Open a saved pricer. Its history is played through a new agent when a price is needed.

        The file runs no code but the agent that it names. A path to that agent counts from the
        working folder.

        Args:
            **changes: New settings, such as ``cost=7`` or another ``agent``. The history stays,
                and so does a price that was given but not yet recorded.
        """
        path = Path(path).expanduser()
        if not path.is_file():
            raise InputError(f"path: there is no file {path}. Make a Pricer, and save it first")
        data = read_json(path, FORMAT_VERSION)
        if data.get("kind") != _KIND:
            raise InputError(f"path: {path} is not a pricer. Give a file that Pricer.save wrote")
        try:
            pricer = cls(**(data["settings"] | changes))
            pricer._restore(data)
        except InputError as error:
            remedy = "Mend the file, or give load another value for a setting, such as agent="
            raise InputError(f"{path}: {str(error).rstrip('.')}. {remedy}") from error
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{path}: is damaged, or a setting is unknown ({error})") from None
        return pricer

    def __repr__(self) -> str:
        return f"<Pricer {self._settings.agent.label}, after {len(self._history)} periods>"

    def _restore(self, data: Mapping[str, Any]) -> None:
        for entry in data["history"]:
            conditions = self._stored_conditions(entry)
            rival_prices = entry.get("rival_prices")
            period = self._checked_period(conditions, entry["price"], entry["sales"], rival_prices)
            self._append(period)
        self.notes = dict(data["notes"])
        coming = data["coming"]
        if coming is not None:
            self._conditions = self._stored_conditions(coming)
            self._answer = amounts("price", coming["price"], self._settings.products)

    def _stored_conditions(self, entry: Mapping[str, Any]) -> Conditions:
        features = entry.get("features")
        return self._coming_conditions(features, entry.get("stock"), entry.get("season_left"))

    def _coming_conditions(self, features: Any, stock: Any, season_left: Any) -> Conditions:
        """The conditions that were given, or else those of the last ``next_price``."""
        nothing_given = features is None and stock is None and season_left is None
        if nothing_given and self._conditions is not None:
            return self._conditions
        conditions = checked_conditions(self._settings, features, stock, season_left)
        if self._history:
            conditions.check_like(self._history[0].conditions)
        return conditions

    def _checked_period(
        self, conditions: Conditions, price: Any, sales: Any, rival_prices: Any
    ) -> Period:
        settings = self._settings
        sold = checked_sales(settings, sales)
        rivals = checked_rival_prices(settings, rival_prices, needed=None not in sold)
        if price is not None:
            posted = amounts("price", price, settings.products)
        elif self._answer is not None:
            posted = self._answer
        else:
            posted = self._prices_for(conditions)
        return Period(conditions, posted, sold, rivals)

    def _append(self, period: Period) -> None:
        self._history.append(period)
        self._periods_known += period.known
        self._conditions = None
        self._answer = None

    def _prices_for(self, conditions: Conditions) -> list[float]:
        if self._answer is not None and conditions == self._conditions:
            return self._answer
        with self._playing(conditions) as match:
            asked = match.ask(conditions)
        return self._settings.allowed(asked, self._last_prices())

    def _last_prices(self) -> list[float] | None:
        return self._history[-1].price if self._history else self._settings.first_price

    @contextmanager
    def _playing(self, conditions: Conditions) -> Iterator[LiveMatch]:
        """The match after the whole history. It is kept only if the work on it succeeds."""
        horizon = self._settings.horizon
        if self._periods_known >= horizon:
            raise InputError(
                f"horizon: all {horizon} periods have passed. Save the pricer, and go on with "
                f"Pricer.load(path, horizon={2 * self._periods_known})"
            )
        match = self._match
        self._match = None
        if match is None or not match.can_ask(conditions):
            first = self._history[0].conditions if self._history else conditions
            match = LiveMatch(self._settings, first)
            for period in self._history:
                if period.known:
                    match.play(period)
        yield match
        self._match = match
