"""Finding out what a wrapper does, by playing copies. The environment itself is left as it is."""

import copy
from collections.abc import Callable, Collection, Iterator
from typing import Any

import gymnasium
import numpy as np

from ..envs.setups import _INSIDE, env_setup
from ..errors import FAULTS, describe

_PERIODS = 48


def layers(env: Any) -> list[Any]:
    """An environment and all that it wraps in this process, outermost first. Of several copies, the first."""
    inside = _link(env)
    if inside is None:
        return [env]
    inner = vars(env)[inside]
    return [env, *layers(inner[0] if isinstance(inner, list | tuple) else inner)]


def changing_wrappers(env: Any, allowed: Collection[Any] = ()) -> Iterator[tuple[str, str]]:
    """The name and the fault of each wrapper that changes observations or actions, or cannot be shown not to."""
    found, stack = env_setup(env), layers(env)
    unknown, periods = list(found.wrappers), found.interface.periods
    for wrapper, inner in zip(stack, stack[1:], strict=False):  # noqa: RUF007
        name = type(wrapper).__name__
        if name not in unknown:
            continue
        unknown.remove(name)
        if any(wrapper is other for other in allowed):
            continue
        try:
            if not _alike(*(trial(each, periods, spaces_from=inner) for each in (wrapper, inner))):
                yield name, "changes observations or actions"
        except FAULTS as error:
            yield name, f"may change observations or actions (a trial of it raised {describe(error)})"
    for name in unknown:
        yield name, "may change observations or actions, and is out of reach of a trial"


def trial(env: Any, periods: int, spaces_from: Any = None, look: Callable[[Any], Any] | None = None) -> list[Any]:
    """What a copy of an environment shows through a few periods of seeded random actions.

    Args:
        periods: The length of its episodes.
        spaces_from: The environment whose action spaces are drawn from, if not this one.
        look: What to record of the copy, in place of its observations.
    """
    if not hasattr(type(layers(env)[-1]), "cdl_setup"):
        raise ValueError("its environments are in other processes")
    env, seen = _copy(env), []
    for observation in _play(env, env if spaces_from is None else spaces_from, min(periods - 1, _PERIODS) or 1):
        seen.append(copy.deepcopy(observation if look is None else look(env)))
    return seen


def _play(env: Any, model: Any, periods: int) -> Iterator[Any]:
    """Observations, by whichever library's calls the environment takes."""
    random = np.random.default_rng(0)

    def draw(space: gymnasium.Space[Any]) -> Any:
        space = copy.deepcopy(space)
        space.seed(int(random.integers(2**32)))
        return space.sample()

    if hasattr(type(env), "agent_iter"):
        env.reset(seed=0)
        for agent in env.agent_iter(periods * len(env.possible_agents)):
            yield env.last()[0]
            env.step(draw(model.action_space(agent)))
    elif callable(env.action_space):
        yield env.reset(seed=0)[0]
        for _ in range(periods):
            yield env.step({agent: draw(model.action_space(agent)) for agent in env.possible_agents})[0]
    elif hasattr(type(env), "env_is_wrapped"):  # Stable-Baselines3 gives the space of one row
        env.seed(0)
        yield env.reset()
        for _ in range(periods):
            yield env.step(np.array([draw(model.action_space) for _ in range(env.num_envs)]))[0]
    else:
        yield env.reset(seed=0)[0]
        for _ in range(periods):
            yield env.step(draw(model.action_space))[0]


def _alike(ours: Any, theirs: Any) -> bool:
    if isinstance(theirs, dict):
        return isinstance(ours, dict) and _alike(*([each.get(key) for key in theirs] for each in (ours, theirs)))
    if isinstance(theirs, list):
        return len(ours) == len(theirs) and all(map(_alike, ours, theirs))
    return np.array_equal(ours, theirs)


def _link(env: Any) -> str | None:
    own = {} if hasattr(type(env), "cdl_setup") else getattr(env, "__dict__", {})
    return next((name for name in _INSIDE if own.get(name) is not None), None)


def _copy(env: Any) -> Any:
    """A deep copy in which whatever cannot be copied, such as a log's open file, takes any call and does nothing."""
    from unittest.mock import MagicMock

    import cloudpickle

    link = _link(env)
    if link is None:
        return cloudpickle.loads(cloudpickle.dumps(env))
    inner, twin = vars(env)[link], object.__new__(type(env))
    several = isinstance(inner, list | tuple)
    copies = {id(env): twin} | {id(each): _copy(each) for each in (inner if several else [inner])}
    for name, value in vars(env).items():
        try:
            vars(twin)[name] = copy.deepcopy(value, dict(copies))
        except Exception:
            vars(twin)[name] = MagicMock()
    return twin
