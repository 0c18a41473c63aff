from types import SimpleNamespace

import pytest

from cdl_env.studies.fit.options import Options
from cdl_env.studies.fit.reading.log import read_log


@pytest.fixture
def read(tmp_path):
    """Read a data frame, text or bytes into its ``panel``, ``summary`` and ``warnings``."""

    def call(log, **options):
        if isinstance(log, str | bytes):
            (tmp_path / "log").write_bytes(log.encode() if isinstance(log, str) else log)
            log = tmp_path / "log"
        warnings = []
        panel, summary = read_log(log, Options(**options), warnings)
        return SimpleNamespace(panel=panel, summary=summary, warnings=warnings)

    return call
