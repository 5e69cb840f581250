import errno
import stat
import threading

import pytest

from ag.observe import capture as module
from ag.observe.capture import Capture, Rotation, read_capture
from tests.observe.test_capture import SABME, random_events


def write(path, events, rotation):
    capture = Capture(path, epoch=0, rotation=rotation)
    for event in events:
        capture(event)
    capture.close()
    return capture


def test_the_ring_holds_the_last_events_in_files_that_stand_alone(tmp_path):
    events = [SABME._replace(time=n, line=f"line{n % 3}") for n in range(1000)]
    assert write(tmp_path / "c.pcapng", events, Rotation(2000, 3)).stopped is None
    files = [tmp_path / name for name in ("c.2.pcapng", "c.1.pcapng", "c.pcapng")]
    assert set(tmp_path.iterdir()) == set(files)
    assert all(1900 < file.stat().st_size <= 2000 for file in files[:2])
    assert {stat.S_IMODE(file.stat().st_mode) for file in files} == {0o600}
    kept = [event for file in files for event in read_capture(file)]
    assert kept == events[-len(kept) :]


def test_rotation_loses_and_changes_nothing(tmp_path):
    events = list(random_events(1, 200))
    write(tmp_path / "whole", events, None)
    write(tmp_path / "c", events, Rotation(5000, 1000))
    elders = sorted(tmp_path.glob("c.*"), key=lambda file: -int(file.suffix[1:]))
    assert len(elders) > 2
    kept = [event for file in [*elders, tmp_path / "c"] for event in read_capture(file)]
    assert kept == list(read_capture(tmp_path / "whole"))


def test_restarts_that_see_nothing_keep_the_capture_of_the_crash(tmp_path):
    for events in ([SABME], [], [], []):
        write(tmp_path / "c", events, Rotation(2000, 2))
    assert list(read_capture(tmp_path / "c.1")) == [SABME]


def test_only_a_plain_file_is_rotated(tmp_path):
    (tmp_path / "c").mkdir()
    with pytest.raises(OSError, match="plain file"):
        write(tmp_path / "c", [], Rotation(2000, 2))


def test_a_disk_that_is_slow_and_then_full_at_rotation_stops_only_the_capture(tmp_path, monkeypatch, caplog):
    disk_moves = threading.Event()

    def full(*_):
        disk_moves.wait()
        raise OSError(errno.ENOSPC, "No space left on device")

    capture = Capture(tmp_path / "c", epoch=0, rotation=Rotation(2000, 3))
    monkeypatch.setattr(module, "_make_way", full)
    for _ in range(100):
        capture(SABME)
    disk_moves.set()
    capture.close()
    assert (capture.stopped, len(caplog.records)) == ("No space left on device", 1)
    assert 0 < capture.dropped < 100
    assert list(read_capture(tmp_path / "c")) == [SABME] * (100 - capture.dropped)
