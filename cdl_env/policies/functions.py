"""Any function from observations to actions, as an agent."""

import os
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..agent import Seat
from ..envs.fields import Vectors
from ..envs.setup import Setup
from ..errors import InputError, checked
from ..scenario import Firm
from ..scenario.values import whole_number
from .player import Shared
from .portable import PortableSetup
from .seated import Policy, PolicyAgent
from .wrappers import MOST_PRETRAINING, check_wrappers, env_setup

_REMEDY = "Do the wrapper's work inside the policy, and pass the environment without it"


def from_policy(
    policy: Callable[..., Any],
    env: Any,
    *,
    pretraining_periods: int | None = None,
    label: str | None = None,
    initial_state: Callable[[Seat], Any] | None = None,
    trained_seat: int | None = None,
    mechanism: str | type | Firm | None = None,
    files: Iterable[str | os.PathLike[str]] = (),
) -> Firm:
    """A policy from any library as a firm, for ``firms=[...]``, ``to=`` or a list of agents.

    Args:
        policy: A function from observations, a float32 array of ``[markets, n]``, to an array or
            tensor with an action for each market. Its answer must depend on its arguments alone:
            turn exploration off.
        env: The environment that it was trained on, which says what observations and actions
            mean. It may be any of ours, in vector environments and wrappers that change neither.
            If it was made from a suite or a list of scenarios, the firm can play any market.
        pretraining_periods: The periods that it learned from, summed over markets and seats, which
            results show. The default is all that ``env`` has played. Give it if training used
            other copies or another process.
        label: Its name in results. The default is the function's.
        initial_state: For a policy with memory or randomness: a function from the ``Seat`` to its
            state at the start, such as ``lambda seat: np.zeros((seat.markets, 32))``. Then
            ``policy(observations, state)`` returns ``(actions, state)``. For a mixed strategy, put
            ``seat.random`` in the state and draw from that.
        trained_seat: Where ``env`` has several seats and the policy played just one, that seat.
        mechanism: For an enrolled policy, a mechanism to bring in place of the scenario's.
        files: Files that it reads, such as weights. Workers get copies: read them through
            ``cdl_env.locate``.

    Examples:
        >>> import cdl_env
        >>> env = cdl_env.batch_env(["linear", "logit"], 8, seats=0)
        >>> middle = cdl_env.from_policy(lambda seen: 0 * seen[:, 0], env, pretraining_periods=0)
        >>> result = cdl_env.run("linear_3", firms=[middle] * 3, periods=5, markets=2, workers=1)
        >>> result.firms[0].mean_price.mean
        3.0
    """
    if not callable(policy):
        raise InputError(f"policy: must be a function, not {policy!r:.60}")
    if initial_state is not None and not callable(initial_state):
        raise InputError(f"initial_state: must be a function, not {initial_state!r:.60}")
    label = _label(label, policy)
    setup = env_setup(env, trained_seat)
    check_wrappers(env, _REMEDY)
    if pretraining_periods is not None:
        periods = checked(
            "pretraining_periods", whole_number, pretraining_periods, 0, MOST_PRETRAINING
        )
        setup = replace(setup, pretraining_periods=periods)
    elif not setup.pretraining_periods:
        warnings.warn(
            f"env has played no periods, so results will rank {label} with agents that learn from "
            "nothing. Give pretraining_periods: the periods that it learned from, or 0 for a rule "
            "that never learned",
            stacklevel=2,
        )
    if isinstance(files, str | os.PathLike):
        files = [files]
    paths = [os.fspath(file) for file in files]
    optional = {"initial_state": initial_state, "mechanism": mechanism, "files": paths or None}
    given = {name: value for name, value in optional.items() if value is not None}
    return PolicyFirm(Function, policy=policy, setup=setup, label=label, **given)


class PolicyFirm(Firm):
    """A firm that is known by its option ``label``, since a function cannot be written as text."""

    @property
    def name(self) -> str:
        return self.options["label"]

    label = name


class Function(PolicyAgent):
    """Plays a function from observations to actions. ``from_policy`` describes the arguments."""

    def __init__(
        self,
        policy: Callable[..., Any],
        setup: Setup | PortableSetup,
        initial_state: Callable[[Seat], Any] | None = None,
        files: Iterable[Path] = (),
    ) -> None:
        super().__init__(setup)
        self._function = Shared(policy)
        self._initial_state = initial_state
        self._files = list(files)

    def files(self) -> list[Path]:
        return self._files

    def _new_policy(self, trained_seat: int) -> Policy:
        if self._initial_state is None:
            return self._act_without_state
        self._state = self._initial_state(self.seat)
        return self._act_with_state

    def _act_without_state(self, vectors: Vectors) -> Any:
        actions = self._function.call(vectors)
        if _is_pair(actions) and hasattr(actions[0], "__len__"):
            raise InputError(
                "the policy returned a pair. Return the actions alone, or give initial_state"
            )
        return _as_array(actions)

    def _act_with_state(self, vectors: Vectors) -> Any:
        answer = self._function.call(vectors, self._state)
        if not _is_pair(answer):
            raise InputError(
                f"with initial_state the policy must return (actions, state), not {answer!r:.60}"
            )
        actions, state = answer
        self._state = _detached(state)
        return _as_array(actions)


def _label(given: Any, policy: Callable[..., Any]) -> str:
    if given is None:
        return getattr(policy, "__name__", type(policy).__name__).replace("<lambda>", "policy")
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"label: must be some text, not {given!r:.60}")
    return given


def _is_pair(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2


def _as_array(actions: Any) -> Any:
    """A PyTorch tensor as an array. Anything else is left as it is."""
    return actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions


def _detached(state: Any) -> Any:
    """Cut a state's tensors from their gradients, which would grow and cannot be copied."""
    if type(state) in (tuple, list):
        return type(state)(map(_detached, state))
    return state.detach() if getattr(state, "requires_grad", False) else state
