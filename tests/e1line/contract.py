"""What every driver must do, as far as its declared capabilities go.

To plug a driver in, subclass `LineContract` as `TestSomething` and give it an `ends` fixture
that returns `(rig, a, b)`: two lines that are wired together and not yet started.
"""

import asyncio
import random
import time

import pytest

from e1line import Alarm, Capability, Defect, FakeClock, LineError
from e1line.channels import MAX_BACKLOG
from e1line.hdlc import MAX_FRAME

PATIENCE = 30


class FakeRig:
    def __init__(self):
        self.clock = FakeClock()

    def until(self, condition):
        assert self.clock.run_until(condition, PATIENCE)

    def run(self, seconds):
        self.clock.advance(seconds)


class LoopRig:
    """A real loop that runs only while a test waits. An exception in a callback fails the test."""

    def __enter__(self):
        self._runner = asyncio.Runner()
        self.clock = self._runner.get_loop()
        self._errors, self._owned = [], []
        self.clock.set_exception_handler(lambda _, context: self._errors.append(context))
        return self

    def __exit__(self, *_):
        for thing in self._owned:
            thing.close()
        self._runner.close()
        assert not self._errors

    def own(self, thing):
        self._owned.append(thing)
        return thing

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert not self._errors
            assert time.monotonic() < deadline
            self.run(0.002)

    def run(self, seconds):
        self.clock.run_until_complete(asyncio.sleep(seconds))


class Link:
    """Two started lines, with HDLC channels on the same timeslots."""

    def __init__(self, rig, a, b, timeslots=(16,)):
        self.rig, self.a, self.b = rig, a, b
        self.at_a, self.at_b = ({ts: [] for ts in timeslots} for _ in range(2))
        self.from_a = {ts: a.open_hdlc(ts, self.at_a[ts].append) for ts in timeslots}
        self.from_b = {ts: b.open_hdlc(ts, self.at_b[ts].append) for ts in timeslots}
        a.start()
        b.start()
        self.wait_until_up()

    def wait_until_up(self):
        self.rig.until(lambda: self.a.alarm is None and self.b.alarm is None)

    def check_carries(self, frame=b"still here"):
        self.from_a[16].send(frame)
        self.from_b[16].send(frame)
        self.rig.until(lambda: self.at_a[16][-1:] == self.at_b[16][-1:] == [frame])


def numbered(count, size=14):
    return [n.to_bytes(size) for n in range(count)]


def send_as_room_allows(channel, frames):
    waiting = iter(frames)

    def fill():
        while channel.room > 0 and (frame := next(waiting, None)):
            channel.send(frame)

    channel.on_room = fill
    fill()


def needs(line, capability):
    if capability not in line.capabilities:
        pytest.skip(f"the driver does not declare {capability}")


class LineContract:
    @pytest.fixture
    def link(self, ends):
        return Link(*ends, timeslots=(15, 16, 31))

    def test_comes_up_and_says_so_from_the_loop(self, ends):
        rig, a, b = ends
        seen = []
        a.on_alarm = seen.append
        for line in (a, b):
            assert line.alarm is Alarm.LOS
            line.open_hdlc(16, print)
            line.start()
        assert seen == []
        rig.until(lambda: a.alarm is None)
        assert seen[-1] is None
        assert seen.count(None) == 1

    def test_frames_cross_in_order_on_their_own_timeslot(self, link):
        rng = random.Random(1)
        sent = {ts: [rng.randbytes(size) for size in (2, 3, 14, 537, MAX_FRAME)] for ts in link.from_a}
        for ts, frames in sent.items():
            for frame in frames:
                link.from_a[ts].send(frame)
                link.from_b[ts].send(frame[::-1])
        assert not any(link.at_b.values())
        link.rig.until(lambda: link.a.counters.frames_received == link.b.counters.frames_received == 15)
        assert link.at_b == sent
        assert link.at_a == {ts: [frame[::-1] for frame in frames] for ts, frames in sent.items()}
        assert link.a.counters.frames_sent == 15
        assert not link.a.counters.dropped

    def test_a_timeslot_opens_once_until_closed(self, link):
        for timeslot, cause in ((0, "1 to 31"), (32, "1 to 31"), (16, "already open")):
            with pytest.raises(LineError, match=cause):
                link.a.open_hdlc(timeslot, print)
        old = link.from_a[16]
        old.close()
        got = []
        link.a.open_hdlc(16, got.append)
        old.close()
        old.send(b"late")
        assert link.a.counters.dropped == {"channel_closed": 1}
        link.rig.until(lambda: link.from_b[16].send(b"again") or got)
        assert link.at_a[16] == []

    def test_frames_that_cannot_go_are_counted(self, ends):
        ends[1].open_hdlc(1, print).send(b"early")
        link = Link(*ends)
        link.from_a[16].send(b"1")
        link.from_a[16].send(bytes(MAX_FRAME + 1))
        link.check_carries(b"good")
        assert link.at_b[16] == [b"good"]
        assert link.a.counters.dropped == {"line_down": 1, "send_too_short": 1, "send_too_long": 1}

    def test_a_sender_that_heeds_room_loses_nothing(self, link):
        frames = numbered(100 if Capability.PACED in link.a.capabilities else 5000)
        send_as_room_allows(link.from_a[16], frames)
        assert link.from_a[16].room <= 0
        link.rig.until(lambda: len(link.at_b[16]) == len(frames))
        assert link.at_b[16] == frames

    def test_a_sender_that_ignores_room_meets_a_limit(self, link):
        for _ in range(5000):
            link.from_a[16].send(bytes(1000))
        assert link.a.counters.dropped["queue_full"] > 0
        assert -MAX_BACKLOG <= link.from_a[16].room <= 0
        link.a.close()
        assert link.a.counters.frames_sent + link.a.counters.dropped.total() == 5000

    def test_no_callback_follows_close_even_from_a_callback(self, ends):
        rig, a, b = ends
        seen = []

        def on_frame(frame):
            seen.append(frame)
            b.on_alarm = seen.append
            b.close()

        b.open_hdlc(1, on_frame)
        channel = a.open_hdlc(1, print)
        Link(rig, a, b)
        for frame in (b"one", b"two", b"three"):
            channel.send(frame)
        rig.until(lambda: a.alarm is Alarm.LOS)
        b.close()
        assert seen == [b"one"]

    def test_what_is_not_declared_is_refused(self, ends):
        _, a, _ = ends
        calls = [lambda d=defect: a.set_defect(d, True) for defect in set(Defect) - a.defects]
        if Capability.RAW not in a.capabilities:
            calls.append(lambda: a.open_raw(1, print))
        if Capability.SA7 not in a.capabilities:
            calls += [lambda: a.set_sa7(0), a.received_sa7]
        if not calls:
            pytest.skip("the driver declares everything")
        for call in calls:
            with pytest.raises(LineError, match="has no"):
                call()

    def test_sa7_crosses_each_way_on_its_own(self, link):
        needs(link.a, Capability.SA7)
        for near, far in ((link.a, link.b), (link.b, link.a)):
            for value in (0, 1):
                near.set_sa7(value)
                link.rig.until(lambda far=far, value=value: far.received_sa7() == value)
                assert near.received_sa7() == 1
        with pytest.raises(LineError, match="0 or 1"):
            link.a.set_sa7(2)

    def test_raw_octets_cross_unchanged(self, link):
        needs(link.a, Capability.RAW)
        got = bytearray()
        link.b.open_raw(5, got.extend)
        link.a.open_raw(5, lambda _: None).send(bytes(range(256)))
        link.rig.until(lambda: bytes(range(256)) in got)

    def test_a_paced_timeslot_is_no_faster_than_64_kbits(self, ends):
        needs(ends[1], Capability.PACED)
        began = ends[0].clock.time()
        link = Link(*ends)
        for _ in range(8):
            link.from_a[16].send(bytes(1000))
        link.rig.until(lambda: len(link.at_b[16]) == 8)
        assert link.rig.clock.time() - began > 0.98

    @pytest.mark.parametrize(
        ("defect", "near", "far"),
        [
            (Defect.CUT, Alarm.LOS, Alarm.LOS),
            (Defect.AIS, Alarm.RAI, Alarm.AIS),
            (Defect.LOF, Alarm.RAI, Alarm.LOF),
            (Defect.RAI, None, Alarm.RAI),
        ],
    )
    def test_a_defect_raises_its_alarms_and_channels_outlive_it(self, link, defect, near, far):
        if defect not in link.a.defects:
            pytest.skip(f"the driver does not declare {defect}")
        link.a.set_defect(defect, True)
        assert (link.a.alarm, link.b.alarm) == (None, None)
        link.rig.until(lambda: (link.a.alarm, link.b.alarm) == (near, far))
        link.a.set_defect(defect, False)
        link.wait_until_up()
        link.check_carries()
