"""The software that results depend on."""

import hashlib
import platform
from functools import cache
from importlib import metadata, util
from pathlib import Path

from .. import __version__


def versions() -> dict[str, str]:
    """The releases in use."""
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {"cdl-env": __version__, "python": platform.python_version(), **libraries}


@cache
def software_stamp() -> str:
    """A hash of the versions and of cdl-env's own source, which a checkout changes under one version number."""
    stamp = hashlib.sha256(repr(versions()).encode())
    for spec in filter(None, map(util.find_spec, ("cdl_env", "cdl_agents"))):
        for folder in spec.submodule_search_locations or ():
            for file in sorted(filter(Path.is_file, Path(folder).rglob("*.py"))):
                stamp.update(file.read_bytes())
    return stamp.hexdigest()[:20]
