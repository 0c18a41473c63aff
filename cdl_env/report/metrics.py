"""What tables and figures call each metric."""

from ..simulation.scores import SCORES

COLUMNS = SCORES
