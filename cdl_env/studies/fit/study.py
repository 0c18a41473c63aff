"""The results of ``cdl fit``."""

from dataclasses import dataclass
from functools import cached_property

from ...errors import InputError
from ...harness.statistics import Estimate
from ...report.results import Results, record
from ...scenario import Scenario, load_scenario
from .presenting.page import build


@dataclass(frozen=True)
class ProductResult:
    """One product of the log. ``None`` marks a value that the log cannot give.

    Attributes:
        cost_source: ``recorded``, ``margin`` or ``implied``.
        elasticity: Its own-price elasticity at the mean prices, in the fitted family.
        loglog_elasticity: The same under log-log demand, which is what most studies publish.
        held: Why it stays at its recent price and is not a firm, or ``None`` for a firm.
        units: The average store's sales in a period, at the mean prices.
        noise: The coefficient of variation of sales about the fit.
        nash_price: The Nash price at the estimates, with the range that holds 95% of the draws.
        owner: Who owns it, if the fit was told.

    Example:
        >>> import cdl_env
        >>> product = cdl_env.fit("example", demand="loglog", draws=0).firms[0]
        >>> product.name, product.cost, product.cost_source
        ('Aroma', 3.8, 'recorded')
    """

    name: str
    cost: float | None
    cost_source: str
    elasticity: Estimate
    loglog_elasticity: Estimate
    held: str | None
    units: float
    noise: float
    lowest_price: float
    mean_price: float
    recent_price: float
    highest_price: float
    nash_price: Estimate
    owner: str | None = None


class FitResult(Results):
    """The results of ``cdl fit``. Its tables are ``elasticities``, ``over_time`` and ``by_price``.

    Example:
        >>> import cdl_env
        >>> result = cdl_env.fit("example", demand="loglog", hold="Crema", draws=0)
        >>> result.demand, result.scenario.names
        ('loglog', ('Aroma', 'Bold'))
    """

    @cached_property
    def firms(self) -> list[ProductResult]:
        """Every product, in order of name."""
        return [record(ProductResult, entry) for entry in self.summary["firms"]]

    @cached_property
    def scenario(self) -> Scenario:
        """The fitted market, for any other study or environment."""
        if "scenario" not in self.settings:
            raise InputError(" ".join(self.warnings))
        return load_scenario(self.settings["scenario"])

    _page = build
