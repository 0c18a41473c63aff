"""The words and number formats that the parts of the paper's page share."""

from collections.abc import Mapping
from typing import Any

from ...report.page import estimate, number
from .published import ABSOLUTE_TOLERANCE, RELATIVE_TOLERANCE
from .settings import Setting

Entry = Mapping[str, Any]

TOLERANCE = f"{RELATIVE_TOLERANCE:.0%} (or {ABSOLUTE_TOLERANCE})"
METRIC = {"revenue_loss": "loss", "revenue_difference": "difference"}
DEMAND = {"linear": "linear", "logit": "logit", "exponential": "exponential", "semilog": "semi-log"}
ROLE = {"learner": "learner", "clairvoyant": "clairvoyant firm"}


def noise(setting: Setting) -> str:
    """A setting's noise, as the paper writes it."""
    return f"σ = {setting.noise}" if setting.demand == "linear" else f"κ = {setting.noise:.0%}"


def learners(setting: Setting) -> str:
    """A setting's number of learners: F where all firms learn, and otherwise F′."""
    return f"{'F' if setting.others == 'none' else 'F′'} = {setting.learners}"


def measured(entry: Entry, spec: str) -> str:
    """An entry's ``measured`` value ± its interval."""
    return estimate({"mean": entry["measured"], "ci95": entry["ci95"]}, spec).replace("-", "−")


def signed(value: float | None, spec: str = "z.2f") -> str:
    """A number with a true minus sign."""
    return number(value, spec).replace("-", "−")


def whose(figure: int, demand: str, role: str) -> str:
    """What sets a figure's upper panels apart from its lower ones."""
    return DEMAND[demand] if figure <= 3 else ROLE[role]


def subject(rate: Entry) -> str:
    """What a rate is the slope of."""
    owner = whose(rate["figure"], rate["demand"], rate["role"])
    return (f"{owner} " if rate["figure"] <= 3 else f"{owner}'s ") + METRIC[rate["metric"]]
