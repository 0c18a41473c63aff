"""The studies. Each is a folder with ``study.py`` (the computation and its result's class), ``page.py`` (the report)
and ``command.py``, and one line here. The Python function is in ``study.py`` too or, if it is long, in ``api.py``."""

#: Each study's folder, which is also its command's name and its results' ``kind``, and the class of those results.
STUDIES = {
    "run": "RunResult",
    "compare": "CompareResult",
    "fit": "FitResult",
    "paper": "PaperResult",
    "deviate": "DeviationResult",
    "tournament": "TournamentResult",
    "collusion": "CollusionResult",
    "train": "TrainResult",
}
