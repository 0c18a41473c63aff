"""Recognising the work in a folder that cdl-env 0.1.0 began, whose manifest has ``files`` and no ``identity``."""

import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..plugins.snapshot import Snapshot
from ..scenario.schema import plain
from .jobs import Job

# A class with no file was named with a hash of its code.
_HASHED = re.compile(r"([\w.]+:[\w.<>]+)#[0-9a-f]{12}\b")


def without_hashes(settings: Any) -> Any:
    """Its settings, with classes named as they are today."""
    return json.loads(_HASHED.sub(r"\1", json.dumps(settings)))


def same_files(manifest: Mapping[str, Any], paths: Iterable[Path]) -> bool:
    """Whether the files that the agents and curves list are those of its digest, which may leave out packages."""
    contents = Snapshot.of(paths).contents
    sources = {Path(name).parent for name in contents if name.endswith(".py")}
    flat = [name for name in contents if not name.endswith(".py") or sources.isdisjoint(Path(name).parents[1:])]
    for names in (list(contents), flat):
        parts = (Path(name).name.encode() + hashlib.sha256(contents[name]).digest() for name in names)
        if str(manifest.get("files")).startswith(hashlib.sha256(b"".join(parts)).hexdigest()):
            return True
    return False


def shard_key(manifest: Mapping[str, Any], job: Job) -> str:
    """The key under which it stored a job's shards."""
    module = job.function.__module__.replace("cdl_env.studies.run.study", "cdl_env.studies.run")
    name = f"{module.replace('.studies.', '.harness.')}.{job.function.__qualname__}"
    text = json.dumps([name, job.scenario.to_dict(), plain(job.arguments)], sort_keys=True)
    for found in _HASHED.finditer(json.dumps(manifest["settings"])):
        text = text.replace(f'"{found[1]}"', f'"{found[0]}"')
    return hashlib.sha256(text.encode()).hexdigest()[:20]
