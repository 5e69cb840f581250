import contextlib
import random
import socket
import time

import pytest

from e1line import Alarm, Counters, LineError, VirtualLine, virtual
from e1line.bitline import TICK_OCTETS
from e1line.g704 import Framer
from e1line.hdlc import Encoder
from e1line.sockets import Backoff
from tests.e1line.bits import pack, unpack
from tests.e1line.contract import LineContract, Link, numbered


def listening(rig, host="127.0.0.1", port=0, **options):
    line = rig.own(VirtualLine("a", rig.clock, listen=(host, port), **options))
    line.start()
    return line


def pair(rig, host="127.0.0.1", **options):
    a = listening(rig, host, **options)
    return rig, a, rig.own(VirtualLine("b", rig.clock, connect=(host, a.address[1])))


def caller(rig, line):
    sock = rig.own(socket.create_connection(line.address))
    sock.setblocking(False)
    return sock


def play(rig, sock, octets):
    left = bytearray(octets)

    def sent():
        with contextlib.suppress(BlockingIOError):
            del left[: sock.send(left)]
        return not left

    rig.until(sent)


def recording(frames, multiframes):
    encoder = Encoder(Counters())
    lead_in = encoder.take(160)
    for frame in frames:
        encoder.put(frame)
    return Framer().build({16: lead_in + encoder.take(16 * multiframes - 160)}, [(1, 1)] * multiframes)


class TestVirtualLine(LineContract):
    @pytest.fixture
    def ends(self, live):
        return pair(live)


@pytest.mark.parametrize("host", ["::1", "localhost"])
def test_ipv6_and_names(live, host):
    if host == "::1":
        try:
            socket.create_server((host, 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    Link(*pair(live, host)).check_carries()


def test_only_one_end_has_crc4(live):
    Link(*pair(live, crc4=False)).check_carries()


def test_bad_addresses_name_the_remedy(live):
    with pytest.raises(LineError, match=r"in use.*free port"):
        listening(live, port=listening(live).address[1])
    with pytest.raises(LineError, match="either listen or connect"):
        VirtualLine("a", live.clock)
    with pytest.raises(LineError, match="65535"):
        VirtualLine("a", live.clock, connect=("127.0.0.1", 70000))


def test_reconnects_to_a_listener_that_comes_back(live):
    link = Link(*pair(live))
    link.a.close()
    live.until(lambda: link.b.alarm is Alarm.LOS)
    again = listening(live, port=link.a.address[1])
    live.until(lambda: again.alarm is None and link.b.alarm is None)
    again.open_hdlc(16, print).send(b"back")
    live.until(lambda: link.at_b[16] == [b"back"])


def test_a_far_end_that_is_not_listening_is_named_in_words(live, caplog):
    closed = live.own(socket.socket())
    closed.bind(("127.0.0.1", 0))
    live.own(VirtualLine("b", live.clock, connect=closed.getsockname())).start()
    live.until(lambda: "keeps trying" in caplog.text)
    assert "keeps trying: Connection refused" in caplog.text


def test_back_off_is_bounded_and_starts_afresh_after_a_lasting_connection():
    backoff = Backoff()
    assert [backoff.next(0.01) for _ in range(8)] == [0.02, 0.04, 0.08, 0.16, 0.32, 0.64, 1.0, 1.0]
    assert backoff.next(60) == 0.02


def test_a_second_caller_is_refused(live, caplog):
    link = Link(*pair(live))
    second = caller(live, link.a)
    live.until(lambda: "already has a far end" in caplog.text)
    second.setblocking(True)
    assert second.recv(1) == b""
    link.check_carries()


def test_the_wire_is_the_bare_stream_with_rai_while_nothing_arrives(live):
    sock, got = caller(live, listening(live, crc4=False)), bytearray()

    def enough():
        with contextlib.suppress(BlockingIOError):
            got.extend(sock.recv(4096))
        return len(got) >= 640

    live.until(enough)
    assert got[:640] == (b"\x9b" + b"\xff" * 63) * 10


def test_a_burst_at_a_bit_offset_loses_nothing_though_the_sender_hangs_up(live):
    line, got, frames = listening(live), [], numbered(400)
    line.open_hdlc(16, got.append)
    sock = caller(live, line)
    play(live, sock, pack("101" + unpack(recording(frames, 500))))
    sock.shutdown(socket.SHUT_WR)
    live.until(lambda: len(got) == len(frames) and line.alarm is Alarm.LOS)
    assert got == frames


def test_a_stall_of_our_loop_raises_no_alarm(live):
    link, seen = Link(*pair(live)), []
    link.a.on_alarm = link.b.on_alarm = seen.append
    time.sleep(virtual.SILENCE + 0.1)  # the stall itself
    link.check_carries()
    assert seen == []


def test_silence_is_loss_of_signal_but_not_before_its_time(live):
    began = time.monotonic()
    line = listening(live)
    sock = caller(live, line)
    play(live, sock, recording([], 20))
    live.until(lambda: line.alarm is None)
    live.until(lambda: line.alarm is Alarm.LOS)
    assert time.monotonic() - began > 0.8 * virtual.SILENCE
    play(live, sock, recording([], 20))
    live.until(lambda: line.alarm is None)


def test_a_far_end_that_floods_and_never_reads_is_bounded_then_dropped(live, monkeypatch):
    monkeypatch.setattr(virtual, "_MAX_UNSENT", 4 * TICK_OCTETS)
    line, noise = listening(live), random.Random(0).randbytes(65536)
    sock = caller(live, line)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 65536)

    def flood():
        with contextlib.suppress(BlockingIOError):
            sock.send(noise)
        return line.counters.slips > 5

    live.until(flood)
    assert line.alarm is Alarm.LOF
    assert len(line._unsent) <= 5 * TICK_OCTETS
    assert len(line._receiver._buffer) <= TICK_OCTETS
    # Now that it is silent as well, it makes way for another.
    Link(live, line, live.own(VirtualLine("b", live.clock, connect=line.address))).check_carries()
