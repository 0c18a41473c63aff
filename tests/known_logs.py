"""Sales logs of known markets, from the benchmark that measures the fit on them."""

import runpy
from pathlib import Path

_BENCHMARK = runpy.run_path(str(Path(__file__).parents[1] / "benchmarks" / "fit.py"))
accuracy = _BENCHMARK["accuracy"]
alarms = _BENCHMARK["alarms"]
as_log = _BENCHMARK["as_log"]
as_panel = _BENCHMARK["as_panel"]
largest_score = _BENCHMARK["largest_score"]
mean_sales = _BENCHMARK["mean_sales"]
own_elasticities = _BENCHMARK["own_elasticities"]
rough_log = _BENCHMARK["rough_log"]
simulate = _BENCHMARK["simulate"]
