import os
import subprocess
import sys

import pytest

from ag.bench.lock import LockError, lock_path, locked
from ag.bench.settings import load_bench


def bench_of(directory, text):
    (directory / "bench.toml").write_text(text)
    return load_bench(directory / "bench.toml")


def test_only_a_bench_with_equipment_has_a_lock(tmp_path):
    assert lock_path(load_bench(None)) is None
    file = bench_of(tmp_path, 'name = "a/b"\nconsole = [{ name = "an", url = "loop://" }]')
    assert lock_path(file).name == "e1ag-a%2Fb.lock"


def test_second_run_is_told_who_has_the_bench(tmp_path):
    file = bench_of(tmp_path, 'lock = "lock"')
    (tmp_path / "test_it.py").write_text("def test(bench): pass")
    command = [sys.executable, "-m", "pytest", "--e1ag-bench", "bench.toml"]
    with locked(file):
        second = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert second.returncode == pytest.ExitCode.USAGE_ERROR
    assert f", process {os.getpid()}, since" in second.stdout
    with locked(file):
        assert (tmp_path / "lock").stat().st_mode & 0o777 == 0o666


def test_a_file_with_other_contents_is_not_overwritten(tmp_path):
    with (
        pytest.raises(LockError, match="holds something else"),
        locked(bench_of(tmp_path, 'lock = "bench.toml"')),
    ):
        pass
    assert (tmp_path / "bench.toml").read_text() == 'lock = "bench.toml"'


def test_a_lock_that_cannot_be_made_names_the_remedy(tmp_path):
    with pytest.raises(LockError, match="set lock"), locked(bench_of(tmp_path, 'lock = "no/lock"')):
        pass
