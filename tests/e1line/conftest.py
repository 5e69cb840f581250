import tempfile
from pathlib import Path

import pytest

from tests.e1line.contract import LoopRig


@pytest.fixture
def live():
    with LoopRig() as rig:
        yield rig


@pytest.fixture
def directory():
    """Unlike tmp_path, always short enough for a Unix socket."""
    with tempfile.TemporaryDirectory() as name:
        yield Path(name) / "line"
