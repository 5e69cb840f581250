"""The `dahdi` driver on the real kernel modules, with loopback spans."""

import contextlib
import logging
import os
import random
import socket
import subprocess
import time
from pathlib import Path

import pytest

from e1line import Alarm, Bert, BitError, Capability, Counters, DahdiLine, LineError, Loopback
from e1line.dahdi import Cause, DahdiError, Selector, diagnose, list_spans
from e1line.dahdi.hotplug import SpanWatch
from e1line.hdlc import MAX_FRAME, Decoder, Encoder
from tests.e1line.contract import LineContract, Link, LoopRig, numbered, send_as_room_allows


@pytest.fixture
def rig(spans):
    with LoopRig() as made:
        yield made


def line_on(rig, span, **options):
    selector = span if isinstance(span, Selector) else Selector(span)
    return rig.own(DahdiLine(f"on {selector}", rig.clock, selector, **options))


def started(rig, span):
    line = line_on(rig, span)
    line.start()
    rig.until(lambda: line.alarm is None)
    return line


def descriptors():
    return len(os.listdir("/proc/self/fd"))


def warnings(caplog):
    return [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING]


def in_thread(rig, function, *arguments):
    rig.clock.run_until_complete(rig.clock.run_in_executor(None, function, *arguments))


class TestContract(LineContract):
    @pytest.fixture
    def ends(self, rig, spans):
        return rig, *(line_on(rig, span) for span in spans.pair(dchan=(1, 15, 16, 31)))

    def test_no_callback_follows_close_even_from_a_callback(self, ends, spans):
        """A span goes on sending when its user leaves, so here it is unplugged as well."""
        far, close = ends[2], ends[2].close

        def close_and_unplug():
            far.close = close
            close()
            spans.remove(far.selector.span)

        far.close = close_and_unplug
        super().test_no_callback_follows_close_even_from_a_callback(ends)


def test_spans_are_listed_and_selected(rig, spans):
    spans.pair(dchan=(15, 16), far_dchan=(31,))
    a, b = list_spans()
    assert (b.number, b.kind, b.basechan, b.channels, b.local_number) == (2, "DYNAMIC", 32, 31, 1)
    assert (b.alarm, b.configured, b.crc4, b.kernel_driver) == (None, True, None, None)
    assert a.signalling() == {ts: "dchan" if ts in (15, 16) else "bchan" for ts in range(1, 32)}
    line = started(rig, Selector(hardware_id=b.hardware_id))
    line.open_hdlc(31, print)
    assert [ts for ts in range(1, 32) if b.in_use(ts)] == [31]
    assert (line.span.number, line.kind, line.problem) == (2, "loopback", None)
    assert line.capabilities == {Capability.RAW, Capability.PACED}
    for call in (lambda: line.set_loopback(Loopback.LOCAL), lambda: line.insert_error(BitError.FAS)):
        with pytest.raises(LineError, match="has no"):
            call()


def encoded(*frames):
    encoder = Encoder(Counters())
    for frame in frames:
        encoder.put(frame)
    return encoder.take(encoder.backlog + 2)


class RawFarEnd:
    def __init__(self, rig, spans):
        self.near, far = (started(rig, span) for span in spans.pair(far_dchan=()))
        self.at_near, self.at_far, self.counters = [], [], Counters()
        decoder = Decoder(self.counters)
        self.kernel = self.near.open_hdlc(16, self.at_near.append)
        self.raw = far.open_raw(16, lambda octets: self.at_far.extend(decoder.feed(octets)))


def test_our_hdlc_and_dahdis_understand_each_other(rig, spans):
    ends, rng = RawFarEnd(rig, spans), random.Random(1)
    frames = [b"\xff" * 300, b"\x7e" * 40, bytes(9), *(rng.randbytes(n) for n in (MAX_FRAME, *range(2, 20)))]
    for frame in frames:
        ends.kernel.send(frame)
    ends.raw.send(encoded(*frames))
    rig.until(lambda: len(ends.at_near) == len(ends.at_far) == len(frames))
    assert ends.at_near == ends.at_far == frames
    assert ends.counters.fcs_errors == ends.near.counters.fcs_errors == 0


def test_bad_frames_are_counted_with_no_good_one_to_wake_the_reader(rig, spans):
    ends = RawFarEnd(rig, spans)
    counters, good = ends.near.counters, encoded(bytes(20))
    ends.raw.send(good[:5] + b"\x10" + good[6:])
    rig.until(lambda: counters.fcs_errors)
    ends.raw.send(good[:10] + b"\xff\xff")
    rig.until(lambda: counters.aborts)
    ends.raw.send(encoded(bytes(MAX_FRAME + 1), bytes(2000), b"1", bytes(20)))
    rig.until(lambda: ends.at_near)
    assert ends.at_near == [bytes(20)]
    assert (counters.fcs_errors, counters.aborts) == (1, 1)
    assert counters.dropped == {"too_long": 1, "overrun": 1, "too_short": 1}


def test_a_stall_of_the_host_is_no_error_of_the_line(rig, spans):
    testers = [rig.own(Bert(started(rig, span), [1], rig.clock)) for span in spans.pair()]
    rig.until(lambda: not any(tester.out_of_sync for tester in testers))
    for tester in testers:
        tester.measure(2)
    rig.clock.call_later(0.3, time.sleep, 0.15)
    rig.until(lambda: not any(tester.measuring for tester in testers))
    assert [tester.result for tester in testers if not tester.result.clean] == []


def test_a_reader_that_fell_behind_says_so(rig, spans):
    ends = RawFarEnd(rig, spans)
    ends.raw.send(encoded(*numbered(40, 2)))
    os.set_blocking(ends.raw.fd, True)
    for _ in range(10):  # 320 ms by the line's own clock, with the loop standing still
        os.read(ends.raw.fd, 256)
    os.set_blocking(ends.raw.fd, False)
    rig.until(lambda: ends.at_near)
    assert ends.at_near == numbered(31, 2)
    assert ends.near.counters.dropped == {"receive_buffers_full": 1}


def test_the_transmit_queue_is_short_even_if_the_clock_misleads(rig, spans, monkeypatch):
    monkeypatch.setattr("e1line.dahdi.channel._RATE", 80_000)
    link = Link(rig, *(line_on(rig, span) for span in spans.pair()))
    send_as_room_allows(link.from_a[16], numbered(50, 260))
    ahead = []
    rig.until(
        lambda: ahead.append(link.a.counters.frames_sent - len(link.at_b[16])) or len(link.at_b[16]) == 50
    )
    assert max(ahead) <= 20  # 10 in the kernel and as many unread; its buffers alone would take 31


@pytest.mark.parametrize("timeslots", [(), (15, 16, 31)])
def test_a_removed_span_comes_back_and_its_far_end_has_an_alarm_meanwhile(rig, spans, caplog, timeslots):
    a, b = spans.pair(dchan=(15, 16, 31))
    at_rest = descriptors()
    link = Link(rig, line_on(rig, a), line_on(rig, b), timeslots)
    in_use = descriptors()
    in_thread(rig, spans.remove, a)
    rig.until(lambda: link.a.alarm is Alarm.LOS and link.b.alarm is Alarm.RAI)
    rig.until(lambda: "dahdi_span_assignments" in link.a.problem)
    assert descriptors() == in_use - len(timeslots) - 2  # its udev socket stays
    assert (link.b.problem, link.a.span) == (None, None)
    assert len(warnings(caplog)) == 2  # removed, then why it cannot be opened
    spans.restore(a)
    link.wait_until_up()
    if timeslots:
        link.check_carries()
    assert (link.a.problem, descriptors()) == (None, in_use)
    link.a.close()
    link.b.close()
    assert descriptors() == at_rest


def test_a_line_that_has_just_come_up_misses_no_frame(rig, spans):
    a, b = spans.pair()
    far = started(rig, b).open_hdlc(16, print)
    for frame in numbered(25):
        line, got = line_on(rig, a), []
        line.open_hdlc(16, got.append)
        line.on_alarm = lambda alarm, frame=frame: alarm or far.send(frame)
        line.start()
        rig.until(lambda got=got, frame=frame: got == [frame])
        line.close()


def test_udev_events_arrive_and_survive_an_overflow(rig, spans):
    a, _ = spans.pair()
    changes, uevent = [], Path(f"/sys/bus/dahdi_spans/devices/span-{a}/uevent")
    watch = rig.own(SpanWatch(rig.clock, changes.append))
    with socket.socket(fileno=os.dup(watch._monitor.fileno())) as netlink:
        netlink.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1)
    for burst, maybe_added in ((50, True), (1, False)):
        for _ in range(burst):
            uevent.write_text("change")
        rig.until(lambda: changes)
        assert changes[0] is maybe_added
        for _ in range(5):
            rig.run(0)
        changes.clear()
        rig.run(0.02)
        assert not changes


def configure(tmp_path, text):
    (tmp_path / "system.conf").write_text(text)
    subprocess.run(["dahdi_cfg", "-c", tmp_path / "system.conf"], check=True, capture_output=True)


def test_a_timeslot_configured_away_takes_the_line_down_until_mended(rig, spans, tmp_path):
    a, b = spans.pair()
    link = Link(rig, line_on(rig, a), line_on(rig, b))
    configure(tmp_path, "bchan=16\n")
    rig.until(lambda: link.a.alarm is Alarm.LOS)
    assert "`dchan=16`" in link.a.problem
    spans.configure(a)
    link.wait_until_up()
    link.check_carries()


@contextlib.contextmanager
def as_nobody():
    os.seteuid(65534)
    try:
        yield
    finally:
        os.seteuid(0)


def refusal(rig, span, timeslot=16, **options):
    """What stops `start`, which must leave nothing open."""
    line, before = line_on(rig, span, **options), descriptors()
    line.open_hdlc(timeslot, print)
    with pytest.raises(DahdiError) as caught:
        line.start()
    assert descriptors() == before
    assert str(caught.value) == f"line {line.name!r}: {line.problem}"
    return caught.value.cause, line.problem


def test_faults_that_need_a_person_stop_the_start_with_their_remedy(rig, spans, tmp_path):
    a, b = spans.pair()

    def expect(cause, remedy, span, timeslot=16):
        found = diagnose(Selector(span), [timeslot])
        assert refusal(rig, span, timeslot) == (cause, str(found))
        assert found.cause is cause
        assert remedy in str(found)

    assert diagnose(Selector(a), [16]) is None
    expect(Cause.WRONG_SIGNALLING, "`dchan=46`", b, 15)
    holder = started(rig, a)
    holder.open_hdlc(16, print)
    expect(Cause.BUSY, "fuser", a)
    with pytest.raises(DahdiError, match="`bchan=47`"):
        started(rig, b).open_raw(16, print)
    with as_nobody():
        expect(Cause.NO_PERMISSION, "usermod", b)
    os.rename("/dev/dahdi/channel", "/dev/dahdi/hidden")
    try:
        expect(Cause.NO_DEVICE_FILE, "udevadm", b)
    finally:
        os.rename("/dev/dahdi/hidden", "/dev/dahdi/channel")
    cause, text = refusal(rig, b, sa7="wct4xxp")
    assert (cause, "no card driver" in text) == (Cause.WRONG_DRIVER, True)
    configure(tmp_path, "fcshdlc=33,34\n")
    expect(Cause.WRONG_SIGNALLING, "'bonded'", b, 2)
    assert refusal(rig, b, 3)[0] is Cause.WRONG_SIGNALLING


def test_a_line_waits_through_each_stage_of_a_boot(rig, spans, caplog, monkeypatch):
    selector = Selector(hardware_id="DYN/loc/0:0")
    line = line_on(rig, selector)
    channel = line.open_hdlc(16, print)

    def waits_for(cause, remedy):
        error = diagnose(selector, [16])
        assert (error.cause, remedy in str(error)) == (cause, True)
        rig.until(lambda: line.problem == str(error))
        rig.run(0.1)
        assert line.alarm is Alarm.LOS
        assert sum(str(error) in text for text in warnings(caplog)) == 1

    subprocess.run(["rmmod", "dahdi_dynamic_loc", "dahdi_dynamic", "dahdi"], check=True)
    try:
        line.start()
        assert list_spans() == []
        waits_for(Cause.NO_MODULE, "modprobe dahdi")
    finally:
        subprocess.run(["modprobe", "dahdi_dynamic_loc"], check=True)
    waits_for(Cause.NO_CARD, "dahdi_hardware")
    channel.send(b"lost")
    assert line.counters.dropped == {"line_down": 1}

    with monkeypatch.context() as patch:
        patch.setattr(spans, "configure", lambda *_: None)
        a, _ = spans.pair()
    waits_for(Cause.NOT_CONFIGURED, "dahdi_cfg")
    assert diagnose(Selector(7)).cause is diagnose(Selector(location="nowhere")).cause is Cause.NO_SPAN
    spans.remove(a)
    waits_for(Cause.UNASSIGNED, "dahdi_span_assignments auto")
    spans.restore(a)
    rig.until(lambda: line.alarm is None)
    assert (line.problem, line.span.number) == (None, a)
