"""The studies. Each is a folder with ``study.py`` (the computation and its result's class), ``api.py`` (the Python
call), ``page.py`` (the report) and ``command.py`` (the command), and one line here."""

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
