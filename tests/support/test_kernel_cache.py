"""No state of Numba's cache stops a run."""

import errno
import runpy
from pathlib import Path

import numba
import pytest


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Defines a kernel anew, as another process would, and says what it gives and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    source = "from cdl_env.support.arrays import kernel\n@kernel\ndef twice(x):\n    return 2 * x\n"
    (tmp_path / "kernels.py").write_text(source)

    def call():
        twice = runpy.run_path(str(tmp_path / "kernels.py"), run_name="math")["twice"]
        return twice(21), bool(twice.compiled.stats.cache_hits)

    return call


def test_a_damaged_file_is_compiled_and_cached_again(load, tmp_path):
    assert [load(), load()] == [(42, False), (42, True)]
    (file,) = tmp_path.glob("__pycache__/*.nb?")
    sound = file.read_bytes()
    for damaged in (b"", sound[: len(sound) // 2], sound[:300] + bytes(200) + sound[500:]):
        file.write_bytes(damaged)
        assert [load(), load()] == [(42, False), (42, True)]
    file.unlink()
    file.mkdir()
    assert load() == (42, False)


def test_there_may_be_nowhere_to_write(load, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "kernels.py"))
    assert [load(), load()] == [(42, False)] * 2


def test_the_disk_may_be_full(load, tmp_path, monkeypatch):
    def full(path, data):
        path.touch()
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    assert load() == (42, False)
    assert not list(tmp_path.glob("__pycache__/*"))
