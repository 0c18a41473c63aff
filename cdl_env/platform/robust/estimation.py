"""The firms' side of the robust mechanism: each stage's periods in, reports out."""

from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...support.arrays import Bools, Floats, Ints, kernel
from ..base import Platform
from ..estimation import Estimator, check_observed
from ..reports import Reports
from ..steps import margin_at
from ..stranded import Rescue
from .diversion import Diversion
from .dynamics import learn_dynamics, new_dynamics
from .model import MODEL, MOST_GROUPS, learn, record_type
from .tuning import Tuning


@dataclass(frozen=True)
class TrackedReports(Reports):
    """Reports that also say where they hold, and for how long. The arrays are ``[markets, firms]``.

    The effect of a firm that is no learner is in ``alpha``, at its mean price in the stage.

    Attributes:
        beta_error: The standard error of ``beta``.
        prices: Every firm's mean posted price in the stage.
        forgetting: The share of its information that each firm has lately lost per period.
        hold: The chance with which each firm's experiment should repeat in the next period.
        still: Whether each firm posted one price throughout the stage.
    """

    noise: Floats = field()
    beta_error: Floats
    prices: Floats
    forgetting: Floats
    hold: Floats
    still: Bools


class TrackingEstimator(Estimator):
    """Step 2. Each learner fits all posted prices, whether their firms are enrolled or not.

    Args:
        platform: It gives the costs, the learners and their owners.
        first_prices: ``[markets, firms]``.
        span: The scale of each firm's prices, ``[markets, firms]``.
        rescue: It says which firms are stranded.
    """

    def __init__(
        self, platform: Platform, first_prices: Floats, span: Floats, tuning: Tuning, rescue: Rescue
    ) -> None:
        self._cost = platform.cost
        self._learners = platform.learners
        siblings = platform.siblings
        self._diversion = None if siblings is None else Diversion(siblings, span, tuning)
        self._span = span
        self._tuning = tuning
        self._rescue = rescue
        self._columns = np.flatnonzero(self._learners)
        self._groups = _group_rivals(len(self._learners))[self._columns]
        self._models = self._new_models(first_prices, margin_at(platform, first_prices, span))
        self._dynamics = self._new_dynamics(first_prices) if tuning.memory or tuning.trend else None
        self._first_records = [records.copy() for records in self._records]
        # A record reaches a kernel as one pointer, which compiles faster than a tuple's numbers.
        fields = [(name, type(value)) for name, value in tuning._asdict().items()]
        self._constants = np.array([tuning], record_type(*fields))
        self._prices: list[Floats] = []
        self._sales: list[Floats] = []

    def observe(
        self, prices: Floats, sales: Floats, periods: int = 1, squares: Floats | None = None
    ) -> None:
        if periods != 1:
            raise ValueError(
                "the robust mechanism changes prices in every period: observe one period at a time"
            )
        prices, sales = np.array(prices, np.float64), np.array(sales, np.float64)
        if not prices.shape == sales.shape == self._span.shape:
            raise ValueError(f"prices and sales must have the shape {list(self._span.shape)}")
        check_observed(prices, sales, self._learners)
        self._prices.append(prices)
        self._sales.append(sales)

    def estimate(self) -> TrackedReports:
        return self._fit(*self._close_stage())

    def _close_stage(self) -> tuple[Floats, Floats]:
        """Hand over the stage's prices and sales, ``[periods, markets, firms]``."""
        if not self._prices:
            raise ValueError(
                "before each estimate, observe at least one period's prices and sales, of shape "
                f"{list(self._span.shape)}"
            )
        stage = np.array(self._prices), np.array(self._sales)
        self._prices, self._sales = [], []
        return stage

    def _fit(self, prices: Floats, sales: Floats) -> TrackedReports:
        """Update the learners' records from a stage, and report."""
        if self._rescue.stranded.any():
            self._start_afresh(self._rescue.stranded & self._learners)
        models, constants = self._models, self._constants[0]
        periods = len(prices)
        variables = min(len(self._learners) - 1, MOST_GROUPS) + 2
        data = np.zeros((*models.shape, variables, periods))
        _gather(prices, sales, self._columns, self._groups, self._span, models, data)
        _centre(data.reshape(models.size, variables, periods), models.ravel())
        learn(models.ravel(), periods, np.empty((variables, variables)), constants)
        if self._dynamics is not None:
            learn_dynamics(*self._dynamics, models, data, constants)
        return self._reports(prices, sales)

    @property
    def _records(self) -> list[NDArray[Any]]:
        return [self._models, *(self._dynamics or ())]

    def _start_afresh(self, stranded: Bools) -> None:
        """Drop what these learners believe, ``[markets, firms]``.

        Their slopes are only the prior's, which is so steep at a small margin that their first
        real experiments would be discarded as outliers.
        """
        rows = stranded[:, self._columns]
        for records, first in zip(self._records, self._first_records, strict=True):
            records[rows] = first[rows]
        if self._diversion is not None:
            self._diversion.start_afresh(stranded)

    def _answers(self) -> dict[str, Floats]:
        """Each learner's level of demand and the like, ``[markets, learners]``.

        They are those of its first model, but where memory or a trend has shown.
        """
        models, tuning = self._models, self._tuning
        names = "beta", "beta_error", "variance", "forgetting"
        answers = {name: models[name] for name in (*names, "level")}
        answers["hold"] = np.zeros(models.shape)
        if self._dynamics is None:
            return answers
        dynamics, _ = self._dynamics
        remembered = tuning.memory & dynamics["remembered"]
        trending = tuning.trend & dynamics["trending"]
        testing = tuning.memory & dynamics["unsettled"]
        for name in names:
            answers[name] = np.where(remembered, dynamics[name], models[name])
        answers["level"] = np.where(remembered | trending, dynamics["forecast"], models["level"])
        answers["hold"] = np.where(remembered, tuning.long_hold, tuning.test_hold * testing)
        return answers

    def _reports(self, prices: Floats, sales: Floats) -> TrackedReports:
        """The lines through each learner's level of demand at the stage's mean prices."""
        mean_prices = reduce(np.add, prices / len(prices))  # in the same order for any batch
        answers = self._answers()
        fields = {name: self._for_all_firms(values) for name, values in answers.items()}
        beta = fields["beta"]
        # Where customers remember, the cross effects shrink as the own slope does.
        long_run = self._for_all_firms(answers["beta"] / self._models["beta"])
        cross_effects = self._cross_effects()
        gamma = cross_effects * long_run[:, :, None]
        if self._diversion is not None:
            self._learn_diversion(self._diversion, prices, sales, cross_effects)
            ratios = self._diversion.siblings * self._diversion.ratios
            gamma = np.where(self._diversion.siblings, ratios * beta[:, None], gamma)
            recapture = ((mean_prices - self._cost)[:, :, None] * ratios).sum(axis=1)
            self._models["recapture"] = np.maximum(recapture[:, self._columns], 0.0)
        alpha = fields["level"] + beta * mean_prices - (gamma * mean_prices[:, None]).sum(axis=2)
        return TrackedReports(
            alpha=alpha,
            beta=beta,
            gamma=gamma,
            noise=np.sqrt(fields["variance"]),
            beta_error=fields["beta_error"],
            prices=mean_prices,
            forgetting=fields["forgetting"],
            hold=fields["hold"],
            still=(prices == prices[0]).all(axis=0),
        )

    def _for_all_firms(self, of_learners: Floats, others: float = 0.0) -> Floats:
        values = np.full(self._span.shape, others)
        values[:, self._columns] = of_learners
        return values

    def _cross_effects(self) -> Floats:
        """γ among the learners by their first models, ``[markets, firms, firms]``."""
        columns = self._columns
        span = self._span[:, columns]
        rows = np.arange(len(columns))[:, None]
        slopes = self._models["slopes"][:, rows, self._groups[:, columns]]
        markets, firms = self._span.shape
        gamma = np.zeros((markets, firms, firms))
        gamma[:, columns[:, None], columns] = slopes * span[:, :, None] / span[:, None]
        gamma[:, columns, columns] = 0.0
        return gamma

    def _learn_diversion(
        self, diversion: Diversion, prices: Floats, sales: Floats, cross_effects: Floats
    ) -> None:
        models = self._models
        slopes = cross_effects.copy()
        slopes[:, self._columns, self._columns] = -models["beta"]
        diversion.update(
            prices,
            np.where(self._learners, sales, 0.0),
            slopes,
            level=self._for_all_firms(models["level"]),
            variance=self._for_all_firms(models["variance"], others=1.0),
        )

    def _new_models(self, first_prices: Floats, first_margins: Floats) -> NDArray[Any]:
        columns, tuning = self._columns, self._tuning
        models = np.zeros((len(self._cost), len(columns)), MODEL)
        models["cost"] = self._cost[:, columns]
        models["span"] = self._span[:, columns]
        models["first_margin"] = first_margins[:, columns]
        thin = np.minimum(tuning.near_price * first_prices / first_margins, 1.0)
        models["near"] = np.maximum(tuning.near, thin[:, columns])
        models["rivals"] = len(self._learners) - 1
        models["own"] = min(len(self._learners) - 1, MOST_GROUPS)
        models["members"] = (self._groups[:, :, None] == np.arange(MOST_GROUPS)).sum(axis=1)
        models["drift_share"] = 1.0
        return models

    def _new_dynamics(self, first_prices: Floats) -> tuple[NDArray[Any], NDArray[Any]]:
        shares = first_prices / self._span
        rivals = max(len(self._learners) - 1, 1)
        rivals_price = self._span * (shares.sum(axis=1, keepdims=True) - shares) / rivals
        return new_dynamics(rivals_price[:, self._columns], first_prices[:, self._columns])


def _group_rivals(firms: int) -> Ints:
    """Which of firm i's regressors firm j's price goes into, ``[firms, firms]``; −1 for j = i."""
    groups = np.full((firms, firms), -1)
    for firm in range(firms):
        groups[firm, np.arange(firms) != firm] = np.arange(firms - 1) % MOST_GROUPS
    return groups


@kernel
def _gather(
    prices: Floats,
    sales: Floats,
    columns: Ints,
    groups: Ints,
    span: Floats,
    models: NDArray[Any],
    data: Floats,
) -> None:
    """Fill in each learner's variables, ``[markets, learners, variables, periods]``, from zeros."""
    periods, markets, firms = prices.shape
    for market in range(markets):
        for learner in range(len(columns)):
            model = models[market, learner]
            firm = columns[learner]
            variables = data[market, learner]
            for period in range(periods):
                variables[model.own + 1, period] = sales[period, market, firm]
                model.signed |= sales[period, market, firm] < 0
            for other in range(firms):
                # A price enters as a share of its firm's span, times the learner's own span.
                scale = span[market, firm] / span[market, other]
                variable = model.own if other == firm else groups[learner, other]
                for period in range(periods):
                    variables[variable, period] += scale * prices[period, market, other]


@kernel
def _centre(data: Floats, models: NDArray[Any]) -> None:
    """Centre each of a flat array of firms' data, and give its model their means and products.

    A constant variable gives exactly 0.
    """
    periods = data.shape[2]
    for firm in range(len(models)):
        model, variables = models[firm], data[firm]
        for row in range(model.own + 2):
            start = variables[row, 0]
            shift = 0.0
            for period in range(periods):
                shift += variables[row, period] - start
            mean = start + shift / periods
            model.means[row] = mean
            for period in range(periods):
                variables[row, period] -= mean
            for column in range(row + 1):
                total = 0.0
                for period in range(periods):
                    total += variables[row, period] * variables[column, period]
                model.stage[row, column] = total
                model.stage[column, row] = total
