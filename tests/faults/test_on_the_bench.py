import contextlib

import pytest

from ag.bench.bench import Bench
from ag.bench.pump import RealTime, SimulatedTime
from ag.bench.serial import SerialDevices
from ag.bench.settings import load_bench
from ag.datalink.frames import Efa, FrameType
from ag.faults import Drop
from ag.sigtran import ErrorCode, Protocol, Type
from e1line import Alarm


@pytest.fixture(params=[SimulatedTime, RealTime])
def bench(request):
    file = load_bench(None)
    with (
        contextlib.closing(request.param()) as pump,
        contextlib.closing(Bench(file, pump, SerialDevices(file.bench))) as bench,
    ):
        yield bench


def test_start_up_survives_lost_frames_and_a_withheld_ack(bench):
    with (
        bench.faults.frames(bench.primary, Drop(), FrameType.UA, efa=Efa.CONTROL, count=1) as frame,
        bench.faults.withhold_ack(Protocol.V5UA, Type.ASP_UP_ACK, count=1) as ack,
    ):
        bench.up(pri=False)
    assert (frame.hits, ack.hits) == (1, 1)


def test_message_fault_has_a_direction_and_outlives_an_abort(bench):
    bench.up(v5=False)
    with (
        bench.faults.messages(Protocol.IUA, Drop(), Type.ASP_UP, to="gateway") as right,
        bench.faults.messages(Protocol.IUA, Drop(), Type.ASP_UP, to="mgc") as wrong,
    ):
        assert bench.faults.abort(Protocol.IUA) == 1
        bench.wait(lambda: right.hits, "an ASP Up")
    bench.expect(Type.ASP_ACTIVE_ACK)
    assert wrong.hits == 0


def test_raw_octets_and_silence(bench):
    bench.up(v5=False)
    version_2 = bytes.fromhex("0200030100000008")
    with bench.faults.silence(Protocol.IUA) as silence:
        bench.faults.send_message(Protocol.IUA, version_2, to="gateway")
        bench.wait(lambda: silence.hits, "a message lost")
    bench.faults.send_message(Protocol.IUA, version_2, to="gateway")
    bench.expect(Type.ERROR, error_code=ErrorCode.INVALID_VERSION)
    bench.faults.send_frame(bench.pri, bytes.fromhex("000153"), to="gateway")
    bench.expect("DISC")


def test_crossed_links_carry_each_others_alarm(bench):
    a, b = bench.primary, bench.secondary
    with bench.faults.cross(a, b), a.ais():
        bench.wait(lambda: (a.near.alarm, b.near.alarm) == (None, Alarm.AIS), "AIS on the other link")
