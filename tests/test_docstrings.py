"""Every public function and class has an example in its docstring, and all examples run."""

import doctest
import importlib
import inspect
from importlib.util import find_spec

import pytest

MODULES = ["cdl_env", "cdl_env.platform", "cdl_env.toolkit"]
if find_spec("stable_baselines3"):
    MODULES.append("cdl_env.training")
PUBLIC = [
    f"{module}.{name}" for module in MODULES for name in importlib.import_module(module).__all__
]
NEED_TORCH = {"cdl_env.train", "cdl_env.TrainResult"}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_an_example_that_runs(name, tmp_path, monkeypatch):
    if name in NEED_TORCH:
        pytest.importorskip("stable_baselines3")
    module, _, attribute = name.rpartition(".")
    public = getattr(importlib.import_module(module), attribute)
    if not (inspect.isclass(public) or inspect.isfunction(public)):
        pytest.skip("a name for a type of array")
    monkeypatch.chdir(tmp_path)
    tests = doctest.DocTestFinder().find(public, name, globs={"__name__": "example"})
    assert any(test.examples for test in tests), "give its docstring an example"
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    failures = []
    for test in tests:
        runner.run(test, out=failures.append)
    assert not failures, "".join(failures)
