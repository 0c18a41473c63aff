"""Any function from observations to actions, as an agent."""

import os
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from ..agent import Seat
from ..envs.observation import Vectors
from ..errors import InputError, checked
from ..scenario import Firm
from ..scenario.values import whole_number
from .player import Shared
from .portable import PortableSetup
from .seated import Player, PolicyAgent, Setup
from .wrappers import check_wrappers, env_setup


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
    """A policy from any library as a firm, for ``firms=[...]``, ``to=`` or a tournament's field.

    Args:
        policy: A function from observations, a float32 array of ``[markets, n]``, to an array or tensor with an
            action for each market. Its answer must depend on its arguments alone: turn exploration off.
        env: The environment that it was trained on, which says what observations and actions mean. It may be any
            of ours, in vector environments and wrappers that change neither.
        pretraining_periods: The periods that it learned from, summed over markets and seats, which results show.
            The default is all that ``env`` has played. Give it if training used other copies or another process.
        label: Its name in results. The default is the function's.
        initial_state: For a policy with memory or randomness: a function from the ``Seat``, which has ``markets``
            and ``random``, to its state at the start. Then ``policy(observations, state)`` returns
            ``(actions, state)``. Each seat and each batch of markets has its own.
        trained_seat: Where ``env`` has several seats and the policy played just one, that seat.
        mechanism: For an enrolled policy, a mechanism to bring in place of the scenario's.
        files: Files that it reads, such as weights. Workers get copies: read them through ``cdl_env.locate``.
    """
    for name, function in (("policy", policy), ("initial_state", initial_state)):
        if not callable(function) and (function is not None or name == "policy"):
            raise InputError(f"{name}: must be a function, not {function!r:.60}")
    if label is None:
        label = getattr(policy, "__name__", type(policy).__name__).replace("<lambda>", "policy")
    if not isinstance(label, str) or not label.strip():
        raise InputError(f"label: must be some text, not {label!r:.60}")
    found = env_setup(env)
    check_wrappers(
        env, "Do the wrapper's work inside the policy, and pass the environment without it"
    )
    if pretraining_periods is None:
        pretraining_periods = found.periods_played * (
            len(found.seats) if trained_seat is None else 1
        )
        if not pretraining_periods:
            warnings.warn(
                f"env has played no periods, so results will rank {label} with agents that learn from nothing. Give "
                "pretraining_periods: the periods that it learned from, or 0 for a rule that never learned",
                stacklevel=2,
            )
    periods = checked("pretraining_periods", whole_number, pretraining_periods, 0, 2**63 - 1)
    paths = [
        os.fspath(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)
    ]
    optional = {"initial_state": initial_state, "mechanism": mechanism, "files": paths or None}
    given = {name: value for name, value in optional.items() if value is not None}
    return PolicyFirm(
        Function, policy=policy, setup=Setup.of(found, periods, trained_seat), label=label, **given
    )


class PolicyFirm(Firm):
    """A firm whose ``name`` and ``label`` are its option ``label``, since a function cannot be written as text."""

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
        self._policy, self._initial_state, self._files = Shared(policy), initial_state, list(files)

    def files(self) -> list[Path]:
        return self._files

    def _player(self, trained_seat: int) -> Player:
        self._state = None if self._initial_state is None else self._initial_state(self.seat)
        return self._actions

    def _actions(self, vectors: Vectors) -> Any:
        if self._initial_state is None:
            actions = self._policy.call(vectors)
            if isinstance(actions, tuple) and len(actions) == 2 and hasattr(actions[0], "__len__"):
                raise InputError(
                    "the policy returned a pair. Return the actions alone, or give initial_state"
                )
        else:
            answer = self._policy.call(vectors, self._state)
            if not isinstance(answer, tuple) or len(answer) != 2:
                raise InputError(
                    f"with initial_state the policy must return (actions, state), not {answer!r:.60}"
                )
            actions, self._state = answer[0], _detached(answer[1])
        return actions.detach().cpu().numpy() if hasattr(actions, "detach") else actions


def _detached(state: Any) -> Any:
    """Cut a state's tensors from their gradients, which would grow with the horizon and cannot be copied."""
    if type(state) in (tuple, list):
        return type(state)(map(_detached, state))
    return state.detach() if getattr(state, "requires_grad", False) else state
