"""A model as bytes: a library's own class in its zip archive, and a user's subclass in a pickle."""

import copy
import io
from importlib import import_module
from typing import Any

from ..envs.sb3.runtime import own_randomness
from ..plugins.sources import by_value, is_library

ARCHIVE, PICKLE = ".zip", ".pkl"
_LIBRARIES = ("stable_baselines3", "sb3_contrib")


def pack(model: Any) -> tuple[str, bytes]:
    """Return a file's suffix and contents. It holds the user's classes, so needs no other file."""
    import cloudpickle
    import torch

    file = io.BytesIO()
    with by_value(_own_modules(model)):
        if type(model).__module__.partition(".")[0] in _LIBRARIES:
            model.save(file)
            return ARCHIVE, file.getvalue()
        # A subclass may have any constructor, networks and `predict`, so `load` cannot be trusted
        # to rebuild it.
        lean = copy.copy(model)
        for name in model._excluded_save_params():
            if not isinstance(getattr(model, name, None), torch.nn.Module):
                vars(lean)[name] = None
        lean.device = torch.device("cpu")
        torch.save(lean, file, pickle_module=cloudpickle)
    return PICKLE, file.getvalue()


def unpack(algo: str, suffix: str, contents: bytes) -> Any:
    """The model, on the CPU. This runs pickled code."""
    import torch

    with own_randomness():
        if suffix == PICKLE:
            return torch.load(io.BytesIO(contents), map_location="cpu", weights_only=False)
        return algorithm_class(algo).load(io.BytesIO(contents), device="cpu", buffer_size=1)


def algorithm_class(algo: str) -> Any:
    """The class of Stable-Baselines3 or sb3-contrib that has this name, in lower case."""
    for library in map(import_module, _LIBRARIES):
        for name in library.__all__:
            if name.lower() == algo:
                return getattr(library, name)
    raise ValueError(f"neither Stable-Baselines3 nor sb3-contrib has an algorithm {algo!r}")


def _own_modules(model: Any) -> list[str]:
    """The user's modules that define the classes of a model and of its networks."""
    parts = model, *model.policy.modules()
    names = {cls.__module__ for part in parts for cls in type(part).__mro__}
    return [
        name
        for name in names
        if name.partition(".")[0] not in (*_LIBRARIES, "torch") and not is_library(name)
    ]
