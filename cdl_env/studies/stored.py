"""Opening stored results."""

import os
from importlib import import_module
from pathlib import Path

from ..harness.results import Stored, read_results
from ..report.results import Results
from . import STUDIES

Folder = str | os.PathLike[str]


def typed(stored: Stored) -> Results:
    """Results as the class that their study returns."""
    if stored.kind not in STUDIES:
        return Results.of(stored)
    return getattr(import_module(f".{stored.kind}.study", __package__), STUDIES[stored.kind]).of(
        stored
    )


def load_results(folder: Folder) -> Results:
    """Open any study's folder, without running any code from it, as the type that the study returned."""
    return typed(read_results(Path(folder).expanduser()))
