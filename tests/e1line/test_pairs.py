import pytest

from e1line import Alarm, Capability, Counters, Defect, frame_pair, virtual_pair
from e1line.bitline import TICK
from tests.e1line.contract import FakeRig, LineContract, Link, numbered, send_as_room_allows


def fake(pair, **options):
    rig = FakeRig()
    return (rig, *pair(rig.clock, **options))


class TestVirtualPair(LineContract):
    @pytest.fixture(params=[True, False], ids=["crc4", "no-crc4"])
    def ends(self, request):
        return fake(virtual_pair, crc4=request.param)


class TestFramePair(LineContract):
    @pytest.fixture
    def ends(self):
        return fake(frame_pair)


def test_virtual_pair_runs_on_a_loop(live):
    Link(live, *map(live.own, virtual_pair(live.clock))).check_carries()


@pytest.mark.parametrize("crc4", [True, False])
def test_an_idle_line_counts_nothing(crc4):
    link = Link(*fake(virtual_pair, crc4=crc4))
    link.rig.run(3)
    assert link.a.counters == link.b.counters == Counters()
    assert (Capability.CRC4 in link.a.capabilities) == crc4


def test_room_fills_the_timeslot_with_a_short_backlog():
    link = Link(*fake(virtual_pair))
    frame = bytes.fromhex("02017f")  # 41 bits stuffed, and a flag
    send_as_room_allows(link.from_a[16], [frame] * 5000)
    link.rig.run(2)
    assert len(link.at_b[16]) == pytest.approx(2 * 64000 / 49, rel=0.006)
    link.from_a[16].send(b"urgent")
    link.rig.run(4.5 * TICK)
    assert b"urgent" in link.at_b[16]
    assert link.b.counters.crc4_errors == 0


@pytest.mark.parametrize(("defect", "alarm"), [(Defect.CUT, Alarm.LOS), (Defect.AIS, Alarm.AIS)])
def test_a_lasting_defect_is_reported_once(defect, alarm):
    link = Link(*fake(virtual_pair))
    seen = []
    link.b.on_alarm = seen.append
    link.a.set_defect(defect, True)
    link.rig.run(2)
    assert seen == [alarm]


@pytest.mark.parametrize("pair", [virtual_pair, frame_pair])
def test_a_cut_counts_what_was_queued_and_gives_the_room_back(pair):
    link = Link(*fake(pair))
    for frame in numbered(400):
        link.from_a[16].send(frame)
    calls = []
    link.from_a[16].on_room = lambda: calls.append(link.from_a[16].room)
    link.a.set_defect(Defect.CUT, True)
    link.rig.run(0.1)
    assert link.a.counters.dropped == {"line_down": 400}
    assert len(calls) == 1
    assert link.at_b[16] == []


@pytest.mark.parametrize(("stall", "slips"), [(0.9, 0), (5.0, 1)])
def test_a_stall_is_made_up_for_and_a_long_one_is_a_slip(stall, slips):
    link = Link(*fake(virtual_pair))
    seen, octets = [], bytearray()
    link.a.on_alarm = link.b.on_alarm = seen.append
    link.b.open_raw(1, octets.extend)
    link.rig.clock.stall(stall)
    link.rig.run(0)
    assert link.a.counters.slips == slips
    assert len(octets) == pytest.approx(80 if slips else stall * 8000, abs=80)
    link.check_carries()
    assert seen == []


def test_nothing_ticks_when_idle_or_closed():
    link = Link(*fake(frame_pair))
    link.rig.run(0)
    assert link.rig.clock.pending == 0
    link = Link(*fake(virtual_pair))
    link.a.close()
    link.b.close()
    assert link.rig.clock.pending == 0
