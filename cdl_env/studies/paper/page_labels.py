"""The words and number formats that the parts of the paper's page share."""

from ...report.page import Entry, estimate, number
from .cases import Case
from .published import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE

TOLERANCE = f"{RELATIVE_TOLERANCE:.0%} (or {ABSOLUTE_TOLERANCE})"
METRIC = {"revenue_loss": "loss", "revenue_difference": "difference"}
DEMAND = {"linear": "linear", "logit": "logit", "exponential": "exponential", "semilog": "semi-log"}
ROLE = {"learner": "learner", "clairvoyant": "clairvoyant firm"}


def noise(case: Case) -> str:
    """A case's noise, as the paper writes it."""
    return f"σ = {case.noise}" if case.demand == "linear" else f"κ = {case.noise:.0%}"


def measured(entry: Entry, spec: str) -> str:
    """An entry's ``measured`` value ± its interval."""
    return estimate({"mean": entry["measured"], "ci95": entry["ci95"]}, spec).replace("-", "−")


def signed(value: float | None, spec: str = "z.2f") -> str:
    """A number with a true minus sign."""
    return number(value, spec).replace("-", "−")


def subject(rate: Entry) -> str:
    """Name the quantity whose slope a rate measures, such as ``Figure 2: linear loss``."""
    owner = DEMAND[rate["demand"]] if rate["figure"] <= 3 else f"{ROLE[rate['role']]}'s"
    return f"Figure {rate['figure']}: {owner} {METRIC[rate['metric']]}"
