import socket

import pytest

from e1line import Alarm, FramesLine, LineError
from e1line.hdlc import MAX_FRAME
from tests.e1line.contract import LineContract, Link, numbered


def pair(rig, directory):
    a, b = FramesLine("a", rig.clock, directory), FramesLine("b", rig.clock, directory, connect=True)
    return rig, rig.own(a), rig.own(b)


def listening(rig, directory, on_frame=print):
    line = rig.own(FramesLine("a", rig.clock, directory))
    channel = line.open_hdlc(16, on_frame)
    line.start()
    return line, channel


def peer(rig, path):
    sock = rig.own(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
    sock.settimeout(30)
    sock.connect(str(path))
    return sock


class TestFramesLine(LineContract):
    @pytest.fixture
    def ends(self, live, directory):
        return pair(live, directory)


def test_a_packet_is_a_frame_and_two_more_octets(live, directory):
    got = []
    line, channel = listening(live, directory, got.append)
    sock = peer(live, directory / "ts16")
    for packet in (b"", b"abc", bytes(MAX_FRAME + 3), b"frame??"):
        sock.send(packet)
    live.until(lambda: got)
    assert got == [b"frame"]
    assert line.counters.dropped == {"too_short": 2, "too_long": 1}
    channel.send(b"reply")
    assert sock.recv(99) == b"reply\0\0"


def test_up_while_any_timeslot_has_a_peer(live, directory):
    line, _ = listening(live, directory)
    other = line.open_hdlc(15, print)
    first, second = peer(live, directory / "ts16"), peer(live, directory / "ts15")
    live.until(lambda: other.carrying)
    second.close()
    live.until(lambda: not other.carrying)
    assert line.alarm is None
    first.close()
    live.until(lambda: line.alarm is Alarm.LOS)


def test_the_last_frames_of_a_peer_arrive_and_the_next_peer_is_taken(live, directory):
    got = []
    line, channel = listening(live, directory, got.append)
    sock = peer(live, directory / "ts16")
    live.until(lambda: line.alarm is None)
    channel.send(b"never read")
    sock.setblocking(False)
    for frame in numbered(100):
        sock.send(frame + b"..")
    sock.close()
    peer(live, directory / "ts16").send(b"next..")
    live.until(lambda: len(got) == 101)
    assert got == [*numbered(100), b"next"]


def test_a_peer_that_leaves_a_backlog_gives_the_room_back(live, directory):
    line, channel = listening(live, directory)
    sock, calls = peer(live, directory / "ts16"), []
    live.until(lambda: line.alarm is None)
    channel.on_room = lambda: calls.append(channel.room)
    sent = 0
    while channel.room > 0:
        channel.send(bytes(100))
        sent += 1
    sock.close()
    live.until(lambda: calls and line.alarm is Alarm.LOS)
    assert line.counters.frames_sent + line.counters.dropped["line_down"] == sent


def test_a_second_caller_is_refused(live, directory, caplog):
    link = Link(*pair(live, directory))
    second = peer(live, directory / "ts16")
    live.until(lambda: "already has a peer" in caplog.text)
    assert second.recv(1) == b""
    link.check_carries()


def test_sockets_go_on_close_and_the_peer_reconnects(live, directory):
    link = Link(*pair(live, directory))
    link.a.close()
    assert list(directory.iterdir()) == []
    live.until(lambda: link.b.alarm is Alarm.LOS)
    line, channel = listening(live, directory)
    live.until(lambda: line.alarm is None)
    channel.send(b"back")
    live.until(lambda: link.at_b[16] == [b"back"])


def test_a_stale_socket_is_replaced(live, directory):
    directory.mkdir()
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as killed:
        killed.bind(str(directory / "ts16"))
    Link(*pair(live, directory)).check_carries()


def test_a_live_socket_is_neither_replaced_nor_disturbed(live, directory):
    first, _ = listening(live, directory)
    seen = []
    first.on_alarm = seen.append
    second = FramesLine("second", live.clock, directory)
    second.open_hdlc(15, print)
    second.open_hdlc(16, print)
    with pytest.raises(LineError, match=r"in use.*stop the program"):
        second.start()
    assert [path.name for path in directory.iterdir()] == ["ts16"]
    second.close()
    peer(live, directory / "ts16")
    live.until(lambda: seen)
    assert seen == [None]


def test_a_file_in_the_way_is_kept(live, directory):
    directory.mkdir()
    (directory / "ts16").write_text("notes")
    with pytest.raises(LineError, match="move the file"):
        listening(live, directory)
    with pytest.raises(LineError, match="cannot create"):
        listening(live, directory / "ts16")
    assert (directory / "ts16").read_text() == "notes"


def test_a_path_that_is_too_long(live, directory):
    with pytest.raises(LineError, match="shorter directory"):
        listening(live, directory / ("x" * 100))
