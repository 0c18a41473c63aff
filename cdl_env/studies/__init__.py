"""The studies, and ``cdl next``.

Each study is a folder with ``api.py`` (its Python function), ``study.py`` (the computation and its
result's class), ``page.py`` (the report) and ``command.py``, and one line here.
"""

#: Each study's folder, which is also its command's name and its results' ``kind``, and the class of
#: those results.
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
#: The folders that have a command. ``next`` stores no results, and in Python it is ``Pricer``.
COMMANDS = (*STUDIES, "next")
