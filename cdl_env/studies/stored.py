"""Opening stored results."""

from importlib import import_module
from pathlib import Path

from ..harness.execution import Folder
from ..harness.results import Stored, read_results
from ..report.results import Results
from . import STUDIES


def typed(stored: Stored) -> Results:
    """Results as the class that their study returns."""
    if stored.kind not in STUDIES:
        return Results.of(stored)
    module = import_module(f".{stored.kind}.study", __package__)
    return getattr(module, STUDIES[stored.kind]).of(stored)


def load_results(folder: Folder) -> Results:
    """Open any study's folder, as the type that the study returned. This runs no code from it.

    Example:
        >>> import cdl_env
        >>> ran = cdl_env.run("linear", markets=5, periods=50, out="results", report=False)
        >>> cdl_env.load_results("results").summary == ran.summary
        True
    """
    return typed(read_results(Path(folder).expanduser()))
