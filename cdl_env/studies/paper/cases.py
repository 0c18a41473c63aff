"""The paper's experiments, as scenarios built on the presets."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ...scenario import Firm, Scenario, load_scenario

HORIZONS = (2000, 4000, 6000, 8000, 10000)
#: The growth in the number of learners is fitted at this horizon, as in Section 4.
GROWTH_HORIZON = HORIZONS[0]
METRICS = ("revenue_loss", "revenue_difference")

_OTHERS = {
    "clairvoyant": Firm("clairvoyant"),
    "every_period": Firm("clairvoyant", every_period=True),
    "myopic": Firm("myopic"),
}


@dataclass(frozen=True)
class Case:
    """One of the paper's experiments: a market and who plays in it. The learners sit first.

    Attributes:
        noise: σ for linear demand, and κ for the other families.
        others: What the firms that are not learners do, as a key of ``_OTHERS``.
    """

    demand: str
    firms: int
    learners: int
    noise: float
    others: str = "none"

    @classmethod
    def of_cell(cls, cell: Mapping[str, Any]) -> "Case":
        """The experiment behind a table's cell."""
        if cell["learners"] == cell["firms"]:
            others = "none"
        elif cell["table"] == 5:
            others = "every_period"
        else:
            others = "clairvoyant"
        return cls(cell["demand"], cell["firms"], cell["learners"], cell["noise"], others)

    @property
    def seats(self) -> dict[str, int]:
        """The firm that each role's values describe: the first of its kind.

        Seats differ, because learners experiment in turn and the horizon cuts a stage short. The
        paper says that Table 2 reports firm 1, and that table's first row is also Table 1's.
        """
        if self.others in ("clairvoyant", "every_period"):
            return {"learner": 0, "clairvoyant": self.learners}
        return {"learner": 0}

    def scenario(self, **overrides: Any) -> Scenario:
        """The scenario, with any ``overrides`` as for ``load_scenario``."""
        linear = self.demand == "linear"
        preset = f"linear_{self.firms}" if linear and self.firms > 2 else self.demand
        firms = [
            Firm("cdl") if seat < self.learners else _OTHERS[self.others]
            for seat in range(self.firms)
        ]
        own = {
            "name": f"{self.demand}_{self.firms}_{self.learners}_{self.noise}_{self.others}",
            "description": "",
            "periods": HORIZONS[-1],
            "firms": firms,
            "noise": {"sd" if linear else "relative": self.noise},
        }
        return load_scenario(preset, **(own | overrides))


LINEAR = tuple(Case("linear", firms, firms, 0.16) for firms in (2, 3, 4, 5))
LOGIT = tuple(Case("logit", firms, firms, 0.05) for firms in (2, 3, 4, 5))
MODIFIED = tuple(Case("logit", 5, learners, 0.05, "clairvoyant") for learners in (2, 3, 4))
ONE_MYOPIC = Case("linear", 3, 2, 0.16, "myopic")
#: Figure 1's markets and shocks, with the third firm following the platform.
ALL_COMPLY = LINEAR[1]


@dataclass(frozen=True)
class Sweep:
    """Cases that differ only in their number of learners, and the role that is measured in them."""

    cases: tuple[Case, ...]
    role: str

    @property
    def points(self) -> dict[int, tuple[Case, int]]:
        """The cases and horizons that its slope is fitted to, by horizon or number of learners."""
        if len(self.cases) == 1:
            return {horizon: (self.cases[0], horizon) for horizon in HORIZONS}
        return {case.learners: (case, GROWTH_HORIZON) for case in self.cases}


#: The upper and the lower panels of Figures 2 to 5. Each row shows the loss and the difference.
PANELS = {
    2: (Sweep(LINEAR, "learner"), Sweep(LOGIT, "learner")),
    3: (Sweep(LINEAR[:1], "learner"), Sweep(LOGIT[:1], "learner")),
    4: (Sweep(MODIFIED, "learner"), Sweep(MODIFIED, "clairvoyant")),
    5: (Sweep(MODIFIED[1:2], "learner"), Sweep(MODIFIED[1:2], "clairvoyant")),
}
