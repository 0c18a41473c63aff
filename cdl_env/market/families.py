"""The paper's four demand families and constant elasticities, with exact best responses.

In each, rivals reach firm i only through one number, its index a. ω is the Wright omega function.

=========== =============================== ================= ================================
family      index a                         demand            best price, before the limits
=========== =============================== ================= ================================
linear      α + Σ γ p_j                     a − β p           (a / β + c) / 2
logit       α − ln(1 + Σ e^(α_j − β_j p_j)) 1/(1 + e^(βp−a))  c + (1 + ω(a − βc − 1)) / β
exponential α + Σ γ p_j                     exp(a − β p)      c + 1 / β
semilog     α + Σ γ ln p_j                  a − β ln p        exp(a/β − 1 + ω(ln c + 1 − a/β))
loglog      α + Σ γ ln p_j                  exp(a − β ln p)   c β / (β − 1), or ∞ unless β > 1
=========== =============================== ================= ================================

Profit has a single peak in a firm's own price, so clipping the best price to the range is exact.

An absent firm leaves the logit denominator. Under linear and semi-log demand it stands at the price
at which it would sell nothing. Exponential and log-log demand have no such price, so there it
stands at its ``max_price``.
"""

from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from . import family_loops as loops
from .demand import Demand
from .family_loops import EXPONENTIAL, LINEAR, LOGIT, LOGLOG, SEMILOG
from .omega import wright_omega
from .residual import Residual

_DEMAND, _INDEX = False, True  # what ``fill_mean`` is to give


class _FamilyResidual(Residual):
    """Residual demand in closed form, from each firm's index and its slope β."""

    def __init__(self, family: int, index: Floats, slope: Floats) -> None:
        self._family = family
        self._index = index
        self._slope = slope

    def at(self, prices: Floats) -> Floats:
        demand = self._index.copy()
        loops.fill_demand(self._family, demand, self._slope, prices)
        return demand

    def best(self, cost: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        family = self._family
        slope = self._slope
        demand = self._index.copy()  # the loops turn indices into demand in place
        if family == LOGIT:
            best = wright_omega(demand - slope * cost - 1)
            loops.logit_peaks(demand, slope, cost, low, high, best)
        elif family == SEMILOG:
            free = demand / slope - 1
            with np.errstate(divide="ignore", over="ignore"):  # at no cost, and far above the range
                best = np.clip(np.exp(free + wright_omega(np.log(cost) - free)), low, high)
            loops.fill_demand(family, demand, slope, best)
        else:
            best = np.empty(demand.shape)
            loops.fill_peaks(family, demand, slope, cost, low, high, best)
        return best, demand

    def mixed_peaks(
        self,
        other: Residual,
        share: float,
        floored: bool,
        peak: Floats,
        cost: Floats,
        low: Floats,
        high: Floats,
    ) -> list[Floats]:
        assert isinstance(other, _FamilyResidual)
        if self._family == LOGIT:
            best = peak.copy()
            loops.mixed_logit_peaks(self._index, other._index, share, self._slope, cost, high, best)
            return [best]
        if self._family in (EXPONENTIAL, LOGLOG):
            # The two curves differ by a factor, so they share their peak.
            return [np.minimum(peak, high)]
        index = (1 - share) * self._index + share * other._index
        slope = (1 - share) * self._slope + share * other._slope
        curves = [_FamilyResidual(self._family, index, slope)]
        if floored:  # where one curve has run out, the other's own peak counts
            curves += [self, other]
        return [curve.best(cost, low, high)[0] for curve in curves]


class _Family(Demand):
    """A family whose index is linear in the rivals' prices, or in their logarithms."""

    precision = 1e-13
    family: ClassVar[int]

    def __init__(self, alpha: Floats, beta: Floats, gamma: Floats) -> None:
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma

    def mean(self, prices: Floats) -> Floats:
        demand = np.empty(prices.shape)
        loops.fill_mean(self.family, self.alpha, self.beta, self.gamma, prices, demand, _DEMAND)
        return demand

    def best_response(
        self, prices: Floats, cost: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        return _FamilyResidual(self.family, self._index(prices), self.beta).best(cost, low, high)

    def residual(self, prices: Floats, absent: Bools, max_price: Floats) -> Residual:
        if self.family in (EXPONENTIAL, LOGLOG):
            index = self._index(np.where(absent, max_price, prices))
            return _FamilyResidual(self.family, index, self.beta)
        index = np.empty(prices.shape)
        slope = np.empty(prices.shape)
        loops.remove_absent(
            self.family, self.alpha, self.beta, self.gamma, prices, absent, index, slope
        )
        return _FamilyResidual(self.family, index, slope)

    def along(self, prices: Floats, firm: int) -> Callable[[Floats], Floats]:
        index = self._index(prices)
        trial = prices.copy()
        before = prices[:, firm].copy()
        effect = self.gamma[:, :, firm].copy()

        def moved(price: Floats) -> Floats:
            change = np.log(price / before) if self.family >= SEMILOG else price - before
            trial[:, firm] = price
            demand = index + effect * change[:, None]
            loops.fill_demand(self.family, demand, self.beta, trial)
            return demand

        return moved

    def parameters_among(self, prices: Floats, seats: Ints) -> dict[str, Floats]:
        """The parameters of the demand for some products, while the others stay at ``prices``."""
        levels = np.log(prices) if self.family >= SEMILOG else prices.copy()
        levels[:, seats] = 0.0
        effects = self.gamma.take(seats, axis=1)
        return {
            "alpha": self.alpha.take(seats, axis=1) + np.einsum("kij,kj->ki", effects, levels),
            "beta": self.beta.take(seats, axis=1),
            "gamma": effects.take(seats, axis=2),
        }

    def highest_residual(self, low: Floats, high: Floats) -> Residual:
        """Each firm's demand where each rival posts whichever of its limits raises that most."""
        if self.family >= SEMILOG:
            low, high = np.log(low), np.log(high)
        index = self.alpha + np.einsum("kij,kj->ki", np.maximum(self.gamma, 0.0), high)
        index += np.einsum("kij,kj->ki", np.minimum(self.gamma, 0.0), low)
        return _FamilyResidual(self.family, index, self.beta)

    def _index(self, prices: Floats) -> Floats:
        index = np.empty(prices.shape)
        loops.fill_mean(self.family, self.alpha, self.beta, self.gamma, prices, index, _INDEX)
        return index


class Linear(_Family):
    """α_i − β_i p_i + Σ_j γ_ij p_j."""

    family = LINEAR


class Logit(Demand):
    """exp(α_i − β_i p_i) / (1 + Σ_j exp(α_j − β_j p_j))."""

    precision = _Family.precision

    def __init__(self, alpha: Floats, beta: Floats) -> None:
        self.alpha = alpha
        self.beta = beta

    def mean(self, prices: Floats) -> Floats:
        shares = np.empty(prices.shape)
        loops.fill_shares(self.alpha, self.beta, prices, shares)
        return shares

    def best_response(
        self, prices: Floats, cost: Floats, low: Floats, high: Floats
    ) -> tuple[Floats, Floats]:
        return self._residual(prices).best(cost, low, high)

    def residual(self, prices: Floats, absent: Bools, max_price: Floats) -> Residual:
        return self._residual(np.where(absent, np.inf, prices))

    def parameters_among(self, prices: Floats, seats: Ints) -> dict[str, Floats]:
        """The parameters of the demand for some products, while the others stay at ``prices``."""
        utilities = self.alpha - self.beta * prices
        utilities[:, seats] = -np.inf
        top = np.maximum(utilities.max(axis=1, keepdims=True), 0.0)  # so that nothing overflows
        others = top + np.log(np.exp(-top) + np.exp(utilities - top).sum(axis=1, keepdims=True))
        return {
            "alpha": self.alpha.take(seats, axis=1) - others,
            "beta": self.beta.take(seats, axis=1),
        }

    def _residual(self, prices: Floats) -> Residual:
        index = np.empty(prices.shape)
        with np.errstate(over="ignore", under="ignore"):
            weights = np.exp(self.alpha - self.beta * prices)
        loops.split_index(self.alpha, self.beta, prices, weights, index)
        index -= np.log(weights)
        return _FamilyResidual(LOGIT, index, self.beta)


class Exponential(_Family):
    """exp(α_i − β_i p_i + Σ_j γ_ij p_j)."""

    family = EXPONENTIAL


class Semilog(_Family):
    """α_i − β_i ln p_i + Σ_j γ_ij ln p_j."""

    family = SEMILOG


class Loglog(_Family):
    """exp(α_i − β_i ln p_i + Σ_j γ_ij ln p_j)."""

    family = LOGLOG


FAMILIES: dict[str, type[Demand]] = {
    "linear": Linear,
    "logit": Logit,
    "exponential": Exponential,
    "semilog": Semilog,
    "loglog": Loglog,
}
