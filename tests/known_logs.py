"""Sales logs of known markets, from the benchmark that measures the fit on them."""

import runpy
from pathlib import Path

_BENCHMARK = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "fit.py"))
accuracy, as_log, as_panel, mean_sales, own_elasticities, simulate = (
    _BENCHMARK[name]
    for name in ("accuracy", "as_log", "as_panel", "mean_sales", "own_elasticities", "simulate")
)
alarms = _BENCHMARK["alarms"]
