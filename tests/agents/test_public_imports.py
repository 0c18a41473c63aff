"""An author can copy a built-in agent's file, because all that it imports is public."""

import ast
import doctest
import importlib
import shutil
from pathlib import Path

import cdl_agents
import pytest

import cdl_env

FOLDER = Path(cdl_agents.__file__).parent
WITH_LISTED_NAMES = {"cdl_env", "cdl_env.platform", "cdl_env.toolkit", "cdl_env.training"}
WHOLLY_PUBLIC = {"cdl_env.agent", "cdl_env.errors"}
WITH_EXAMPLES = [
    "bandits",
    "baselines",
    "besbes_zeevi",
    "cdl",
    "cils",
    "clairvoyant",
    "cvp",
    "dqn",
    "lego",
    "linear_demand",
    "myopic",
    "online_rl",
    "pacing",
    "q_learning",
    "repricers",
    "rps",
    "stock_optimal",
    "thompson",
]


def is_public(module, name):
    if module in WITH_LISTED_NAMES:
        return name in importlib.import_module(module).__all__
    return module in WHOLLY_PUBLIC and not name.startswith("_")


def internal_imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            modules = {alias.name for alias in node.names if alias.name.startswith("cdl_env")}
            yield from modules - WITH_LISTED_NAMES - WHOLLY_PUBLIC
        elif isinstance(node, ast.ImportFrom) and node.level and path.parent == FOLDER:
            yield f".{node.module}, which a copy could not find"
        elif isinstance(node, ast.ImportFrom) and (node.module or "").startswith("cdl_env"):
            names = [alias.name for alias in node.names]
            yield from (f"{node.module}.{n}" for n in names if not is_public(node.module, n))


@pytest.mark.parametrize("name", sorted(str(p.relative_to(FOLDER)) for p in FOLDER.rglob("*.py")))
def test_a_built_in_agent_imports_only_public_names(name):
    assert list(internal_imports(FOLDER / name)) == []


@pytest.mark.slow
@pytest.mark.parametrize(("name", "cls"), [("cils", "CILS"), ("q_learning", "QLearning")])
def test_a_copy_plays_as_the_original_does(name, cls, tmp_path):
    copy = shutil.copy(FOLDER / f"{name}.py", tmp_path / "mine.py")
    size = {"markets": 2, "periods": 40, "workers": 1}
    ours, original = (
        cdl_env.run("linear", firms=[agent, "random"], **size).firms[0].profit.mean
        for agent in (f"{copy}:{cls}", name)
    )
    assert ours == pytest.approx(original)


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_in_their_docstrings_run(name):
    module = importlib.import_module(f"cdl_agents.{name}")
    failed, attempted = doctest.testmod(module, globs={"__name__": "example"})
    assert (failed, attempted > 0) == (0, True)
