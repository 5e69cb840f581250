import os
import random
import stat
import subprocess
import sys
import threading
import time

import pytest

from ag.events import FrameSeen, MessageSeen
from ag.observe import capture as module
from ag.observe import encoder
from ag.observe.capture import Capture, CaptureError, read_capture
from tests.support.tshark import write_capture

SABME = FrameSeen(1.5, "pbx", 16, False, True, True, bytes.fromhex("02017f"))
ENDS = [("127.0.0.1", 9900), ("192.0.2.7", 40000), ("::1", 5675), ("fe80::1%eth0", 1), ("memory", 0)]
PREFIXES = ["", "fce3fee3", "fce1fce1", "fce1fce3", "fee1fce1", "0491", "0490", "fcdf", "fcfffcff", "0001"]


def random_events(seed, count):
    rng = random.Random(seed)
    for n in range(count):
        flags = [rng.random() < 0.5 for _ in range(3)]
        data = rng.randbytes(rng.choice([0, 1, 2, 3, 4, 5, 30]))
        if rng.random() < 0.6:
            line = rng.choice(["pbx", 'a "b"/ts1\n', "линия"])
            frame = bytes.fromhex(rng.choice(PREFIXES)) + data
            yield FrameSeen(n / 4, line, rng.choice([15, 16, 31]), *flags, frame)
        else:
            ends = rng.choices(ENDS, k=2)
            yield MessageSeen(n / 4, rng.choice([1, 6]), *ends, *flags[:2], rng.randrange(65536), data)


def wait_for(condition):
    while not condition():  # pytest-timeout ends a wait in vain
        time.sleep(0.01)


def test_every_event_is_read_back_whole_with_unix_time(tmp_path):
    events = list(random_events(1, 5000))
    path = write_capture(tmp_path / "c", events, epoch=1.7e9)
    assert list(read_capture(path)) == [e._replace(time=e.time + 1.7e9) for e in events]


@pytest.mark.parametrize("size", [65_483, 65_484, 65_485, 65_536, 200_000])
@pytest.mark.parametrize("end", ENDS[1:3])
def test_a_message_longer_than_a_packet_is_read_back(tmp_path, size, end):
    events = [MessageSeen(0, 1, end, end, True, True, 3, random.Random(size).randbytes(size))] * 2
    assert list(read_capture(write_capture(tmp_path / "c", events))) == events


def test_more_associations_than_are_remembered(tmp_path):
    ports = list(range(encoder.MAX_FLOWS)) * 2
    events = [MessageSeen(0, 1, ENDS[0], ("127.0.0.1", port), True, True, 0, b"x") for port in ports]
    assert list(read_capture(write_capture(tmp_path / "c", events))) == events


def test_a_file_cut_anywhere_gives_the_events_before_the_cut(tmp_path):
    events = list(random_events(2, 6))
    whole = write_capture(tmp_path / "c", events).read_bytes()
    counts = set()
    for size in range(len(encoder.HEADER), len(whole) + 1):
        (tmp_path / "c").write_bytes(whole[:size])
        read = list(read_capture(tmp_path / "c"))
        assert read == events[: len(read)]
        counts.add(len(read))
    assert counts == set(range(7))


def test_damage_raises_only_capture_error(tmp_path):
    whole = write_capture(tmp_path / "c", random_events(3, 8)).read_bytes()
    rng, refused = random.Random(3), 0
    for _ in range(1500):
        damaged = bytearray(whole)
        damaged[rng.randrange(len(whole))] = rng.randrange(256)
        (tmp_path / "c").write_bytes(damaged)
        try:
            list(read_capture(tmp_path / "c"))
        except CaptureError:
            refused += 1
    assert refused


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (b"", "not in the format"),
        (b"some other kind of file", "not in the format"),
        (encoder.HEADER.replace(b"capture 1", b"capture 2"), "not in the format"),
        (encoder.HEADER + b"\6\0\0\0\xfc\xff\xff\xff", "cannot have 4294967292 octets"),
    ],
)
def test_a_refusal_names_its_cause(tmp_path, content, complaint):
    (tmp_path / "c").write_bytes(content)
    with pytest.raises(CaptureError, match=complaint):
        list(read_capture(tmp_path / "c"))


def test_the_file_is_private_even_if_it_existed(tmp_path):
    (tmp_path / "old").write_bytes(bytes(1000))
    (tmp_path / "old").chmod(0o644)
    for name in ("old", "new"):
        path = write_capture(tmp_path / name, [SABME])
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert list(read_capture(path)) == [SABME]


def test_opening_raises_oserror(tmp_path):
    with pytest.raises(FileNotFoundError):
        Capture(tmp_path / "missing" / "c", epoch=0)
    os.mkfifo(tmp_path / "unread")
    with pytest.raises(OSError, match="unread"):
        Capture(tmp_path / "unread", epoch=0)


def test_events_reach_the_file_before_close(tmp_path):
    capture = Capture(tmp_path / "c", epoch=0)
    capture(SABME)
    wait_for(lambda: list(read_capture(tmp_path / "c")) == [SABME])
    capture.close()
    capture.close()
    assert (capture.stopped, capture.dropped) == (None, 0)


def test_a_stalled_disk_stops_the_capture_with_one_warning(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(module, "MAX_BUFFER", 10_000)
    capture = Capture(tmp_path / "c", epoch=0)
    disk_moves, write = threading.Event(), capture._write
    monkeypatch.setattr(capture, "_write", lambda data: disk_moves.wait() and write(data))
    for _ in range(1000):
        capture(SABME)
    disk_moves.set()
    capture.close()
    assert "behind" in capture.stopped
    assert len(caplog.records) == 1
    assert 0 < capture.dropped < 1000
    assert list(read_capture(tmp_path / "c")) == [SABME] * (1000 - capture.dropped)


def test_close_gives_up_on_a_disk_that_never_answers(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "CLOSE_TIMEOUT", 0.05)
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    capture = Capture(tmp_path / "pipe", epoch=0)
    capture(SABME._replace(frame=bytes(2 << 20)))
    capture.close()
    os.close(reader)
    assert "did not take the rest" in capture.stopped
    assert capture.dropped == 1


FILL_THE_DISK = """
import resource, sys, time
from tests.observe.test_capture import SABME, Capture, read_capture, wait_for
resource.setrlimit(resource.RLIMIT_FSIZE, (1001, 1001))
capture = Capture(sys.argv[1], epoch=0)
capture(SABME)
wait_for(lambda: list(read_capture(sys.argv[1])))
for _ in range(99):
    capture(SABME)
wait_for(lambda: capture.stopped)
capture(SABME)
capture.close()
print(capture.dropped)
"""


def test_a_full_disk_stops_the_capture_on_a_whole_block(tmp_path, pytestconfig):
    command = [sys.executable, "-B", "-c", FILL_THE_DISK, tmp_path / "c"]
    result = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath, check=True)
    assert result.stderr.count("stopped: File too large") == 1
    kept = [SABME] * (101 - int(result.stdout))
    assert kept
    assert (tmp_path / "c").read_bytes() == write_capture(tmp_path / "whole", kept).read_bytes()
