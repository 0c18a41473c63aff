"""An environment and benchmark for algorithms that set prices against each other."""

import lazy_loader as _lazy_loader

from .envs.registration import register as _register

__version__ = "0.3.0"
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_register()
