"""No state of Numba's cache stops a run, or runs stale code."""

import errno
import importlib
import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from cdl_env.support.arrays import kernel

HEAD = "from cdl_env.support.arrays import kernel\n"


@pytest.fixture
def twice(tmp_path, monkeypatch):
    """Imports a kernel anew, as another process would, and calls it with 21."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "inner_kernel.py").write_text(HEAD + "@kernel\ndef factor():\n    return 2\n")
    outer = "from inner_kernel import factor\n@kernel\ndef twice(x):\n    return factor() * x\n"
    (tmp_path / "outer_kernel.py").write_text(HEAD + outer)

    def call():
        try:
            return importlib.import_module("outer_kernel").twice(21)
        finally:
            del sys.modules["outer_kernel"], sys.modules["inner_kernel"]

    return call


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_written_again(twice, tmp_path, suffix):
    assert twice() == 42
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    sound = file.read_bytes()
    for damaged in (b"", sound[: len(sound) // 2], b"junk" * 100):
        file.write_bytes(damaged)
        assert [twice(), twice()] == [42, 42]
        assert file.read_bytes() != damaged


def test_an_edit_to_a_kernel_in_another_file_is_noticed(twice, tmp_path):
    assert twice() == 42
    (tmp_path / "inner_kernel.py").write_text(HEAD + "@kernel\ndef factor():\n    return 3\n")
    assert twice() == 63


def test_there_may_be_nowhere_to_write(twice, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "inner_kernel.py"))
    assert twice() == 42


def test_the_disk_may_be_full(twice, tmp_path, monkeypatch):
    def full(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert twice() == 42
    assert not list(tmp_path.glob("__pycache__/*.nb?"))


@kernel
def _count_and_fail(calls):
    calls[0] += 1
    raise ValueError("its own")


def test_a_kernel_that_raises_is_not_run_again():
    calls = np.zeros(1)
    with pytest.raises(ValueError, match="its own"):
        _count_and_fail(calls)
    assert calls[0] == 1


def test_a_run_gives_the_same_numbers_with_the_compiler_switched_off():
    import cdl_env

    code = (
        "cdl_env.run('logit', firms=['cdl', 'robust-v2', 'cils'], markets=2, periods=30, workers=1)"
        ".firms[1].profit.mean"
    )
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c"]
    command.append(f"import cdl_env; print({code})")
    done = subprocess.run(
        command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, check=True
    )
    assert float(done.stdout) == pytest.approx(eval(code, {"cdl_env": cdl_env}))
