import asyncio
import logging
import os
import socket

import pytest

from e1line import Alarm, LineError
from e1line.e1d import E1dLine, E1dLineInfo, list_lines
from e1line.e1d.stream import CHUNK, LEAD
from tests.e1line.contract import LineContract, Link
from tests.support import e1d
from tests.support.e1d import StandIn, message


@pytest.fixture
def daemon(live, directory):
    return live.own(StandIn(live.clock, directory)).start()


@pytest.fixture
def quick(monkeypatch):
    monkeypatch.setattr("e1line.e1d.line.CHECK_EVERY", 0.03)


@pytest.fixture
def ends(live, daemon):
    return live, line_on(live, daemon, 0), line_on(live, daemon, 1)


@pytest.fixture
def link(ends):
    return Link(*ends)


def line_on(rig, daemon, interface, port=0):
    return rig.own(E1dLine(f"e{interface}", rig.clock, daemon.path, interface, port))


def warnings(caplog, name):
    return [r.getMessage() for r in caplog.records if r.levelno >= logging.WARNING and name in r.args]


def run_ticks(rig, daemon, count):
    last = daemon.ticks + count
    rig.until(lambda: daemon.ticks >= last)


class TestE1dLine(LineContract):
    def test_no_callback_follows_close_even_from_a_callback(self, ends):
        """The daemon keeps a line's signal up with no client, so the far end sees no loss of it."""
        rig, a, b = ends
        seen, echoed = [], bytearray()

        def on_frame(frame):
            seen.append(frame)
            b.on_alarm = seen.append
            b.close()

        b.open_hdlc(1, on_frame)
        channel = a.open_hdlc(1, print)
        a.open_raw(2, echoed.extend)
        Link(rig, a, b)
        for frame in (b"one", b"two", b"three"):
            channel.send(frame)
        rig.until(lambda: seen)
        echoed.clear()
        rig.until(lambda: len(echoed) > 2 * LEAD * CHUNK)
        b.close()
        assert (seen, a.alarm) == ([b"one"], None)


def test_alarms_follow_this_lines_events_in_order_of_precedence(link, daemon):
    seen = []
    link.a.on_alarm = link.b.on_alarm = seen.append
    daemon.broadcast(message(e1d.LOS, port=1))
    daemon.broadcast(message(0x55))  # an event of some later daemon
    for event in (e1d.RAI, e1d.LOF, e1d.AIS, e1d.LOS, e1d.LOS + 1, e1d.AIS + 1, e1d.LOF + 1, e1d.RAI + 1):
        daemon.broadcast(message(event))
    link.rig.until(lambda: len(seen) == 8)
    assert seen == [Alarm.RAI, Alarm.LOF, Alarm.AIS, Alarm.LOS, Alarm.AIS, Alarm.LOF, Alarm.RAI, None]
    link.check_carries()


@pytest.mark.usefixtures("quick")
def test_a_line_is_up_only_while_octets_arrive_even_with_no_channel(ends, daemon):
    rig, a, _ = ends
    daemon.ports[0].receiving = False
    a.start()
    rig.until(lambda: daemon.ports[0].timeslots)
    run_ticks(rig, daemon, 5)
    assert a.alarm is Alarm.LOS
    for receiving, alarm in ((True, None), (False, Alarm.LOS), (True, None)):
        daemon.ports[0].receiving = receiving
        rig.until(lambda alarm=alarm: a.alarm is alarm)
    a.open_hdlc(16, print)
    rig.until(lambda: list(daemon.ports[0].timeslots) == [16])


def test_waits_for_an_absent_daemon_with_one_warning(live, directory, caplog):
    daemon = live.own(StandIn(live.clock, directory))
    a = line_on(live, daemon, 0)
    a.start()
    live.until(lambda: a.problem)
    live.run(0.1)
    assert "start osmo-e1d" in a.problem
    for call in (a.received_sa7, lambda: a.set_sa7(0)):
        with pytest.raises(LineError, match="start osmo-e1d"):
            call()
    a.set_sa7(1)
    daemon.start()
    live.until(lambda: a.alarm is None)
    assert (a.problem, len(warnings(caplog, "e0"))) == (None, 1)


def test_a_restart_restores_timeslots_and_sa7_and_leaks_nothing(link, daemon, caplog):
    link.a.set_sa7(0)
    link.rig.until(lambda: link.b.received_sa7() == 0)
    assert daemon.ports[0].sa_bits == 0xB1
    descriptors = len(os.listdir("/proc/self/fd"))
    daemon.close()
    for _ in range(3):
        link.from_a[16].send(bytes(1000))
    link.rig.until(lambda: link.a.alarm is link.b.alarm is Alarm.LOS)
    assert link.a.counters.frames_sent + link.a.counters.dropped["line_down"] == 3
    link.rig.run(0.1)
    daemon.start()
    link.wait_until_up()
    link.check_carries()
    assert daemon.ports[0].sa_bits == 0xB1
    assert link.from_a[16].room > 0
    assert len(warnings(caplog, "e0")) == 1
    assert len(os.listdir("/proc/self/fd")) <= descriptors
    link.a.close()
    link.rig.until(lambda: link.b.received_sa7() == 1 and daemon.ports[0].sa_bits == 0xF1)


def test_an_unplugged_interface_takes_only_its_own_line_down(link, daemon):
    seen = []
    link.a.on_alarm = seen.append
    link.b.on_alarm = lambda _: pytest.fail("the other line")
    daemon.ports[0].stop()
    link.rig.until(lambda: seen == [Alarm.LOS, None])
    link.check_carries()


@pytest.mark.parametrize(
    ("interface", "port", "mode", "text"),
    [(2, 0, 0x20, "no interface 2 port 0"), (0, 1, 0x20, "e1ag lines"), (0, 0, 0x21, "mode channelized")],
)
def test_a_line_that_cannot_be_used_says_why(live, daemon, interface, port, mode, text):
    daemon.ports[0].mode = mode
    line = line_on(live, daemon, interface, port)
    line.start()
    live.until(lambda: line.problem)
    assert text in line.problem
    assert (line.alarm, daemon.ports[0].mode) == (Alarm.LOS, mode)


@pytest.mark.usefixtures("quick")
def test_a_busy_timeslot_is_waited_for(link, daemon):
    second = line_on(link.rig, daemon, 0)
    for timeslot in (15, 16):
        second.open_hdlc(timeslot, print)
    second.start()
    link.rig.until(lambda: second.problem)
    link.check_carries()
    assert "refuses timeslot 16; stop the program" in second.problem
    assert second.alarm is Alarm.LOS
    link.a.close()
    link.rig.until(lambda: second.alarm is None and second.problem is None)


@pytest.mark.usefixtures("quick")
def test_a_daemon_that_does_not_answer_is_called_again(ends, daemon):
    rig, a, _ = ends
    daemon.answering = False
    a.start()
    rig.until(lambda: a.problem)
    assert "does not answer" in a.problem
    daemon.answering = True
    rig.until(lambda: a.alarm is None)


@pytest.mark.parametrize("packet", [b"junk", message(0xC1), message(0x83), message(e1d.SA_BITS)])
def test_a_bad_message_costs_one_connection(link, daemon, caplog, packet):
    daemon.broadcast(packet)
    link.rig.until(lambda: daemon.calls == 4)
    link.wait_until_up()
    link.check_carries()
    assert ["read its log" in text for text in warnings(caplog, "e0")] == [True]


def test_stalls_are_counted_and_do_not_lengthen_the_transmit_queue(link, daemon):
    run_ticks(link.rig, daemon, 2)
    for _ in range(3):
        daemon.move(4000)  # half a second in which we did not run
        run_ticks(link.rig, daemon, 3)
    assert link.a.counters.slips == 3
    queued = daemon.ports[0].timeslots[16].recv(65536)
    assert (LEAD - 2) * CHUNK <= len(queued) <= LEAD * CHUNK


def test_list_lines(link, daemon):
    daemon.ports[1].mode = 0x22
    found = link.rig.clock.run_until_complete(asyncio.to_thread(list_lines, daemon.path, 30))
    assert found == [E1dLineInfo(0, 0, "channelized", (16,)), E1dLineInfo(1, 0, "e1oip", (16,))]


def test_list_lines_says_why_it_failed(directory):
    with pytest.raises(LineError, match=r"No such file.*start osmo-e1d"):
        list_lines(directory)
    with pytest.raises(LineError, match="too long"):
        list_lines(directory / ("x" * 200))
    with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as mute:
        mute.bind(str(directory))
        mute.listen()
        with pytest.raises(LineError, match="does not answer; restart"):
            list_lines(directory, 0.05)
