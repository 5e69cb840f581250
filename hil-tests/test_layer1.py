"""Layer 1: alignment, alarms, CRC-4, Sa7 and HDLC. Each is judged from one end where that can be done."""

import pytest

from e1line import Alarm

both_ways = pytest.mark.parametrize(("sender", "receiver"), [("far", "near"), ("near", "far")])


@pytest.fixture
def cable(bench):
    """The first line, in alignment, with no signalling from e1ag on it."""
    cable = bench.cable(bench.settings.line[0].name)
    cable.wait_until_up()
    return cable


@pytest.mark.clause("G.706 4.1")
def test_every_line_aligns(bench):
    """Each line finds the frame, and the other end reports no alarm."""
    for line in bench.settings.line:
        bench.cable(line.name).wait_until_up()


@pytest.mark.clause("G.704 2.3.3")
def test_idle_line_has_no_errors(bench, cable):
    """For a second, frame words and CRC-4 are right, and the E bits report no errored block."""
    cable.need("crc4")
    bench.sleep(0.2)  # E bits about the time before alignment may still be under way
    counters = cable.ours.counters
    before = counters.fas_errors, counters.crc4_errors, counters.e_bit_errors
    bench.sleep(1)
    assert (counters.fas_errors, counters.crc4_errors, counters.e_bit_errors) == before
    assert cable.ours.alarm is None


@pytest.mark.clause("G.775 loss of signal")
def test_cut_is_loss_of_signal(bench, cable):
    """A cut cable is LOS, and the line comes back when it is mended."""
    with cable.cut():
        bench.wait(lambda: cable.ours.alarm is Alarm.LOS, "loss of signal")
    cable.wait_until_up()


@pytest.mark.clause("G.704 remote alarm indication")
@pytest.mark.parametrize("defect", ["ais", "lof"])
def test_defect_is_answered_with_rai(bench, cable, defect):
    """The other end sets the A bit while it gets AIS or no frame, and clears it afterwards."""
    with getattr(cable, defect)():
        bench.wait(lambda: cable.ours.alarm is Alarm.RAI, f"RAI in answer to {defect.upper()}")
    cable.wait_until_up()


@pytest.mark.clause("G.704 remote alarm indication")
def test_rai_is_not_answered_with_rai(bench, cable):
    """Two ends that echoed the A bit would never come up again."""
    with cable.rai():
        bench.sleep(0.5)
        assert cable.ours.alarm is None


@pytest.mark.clause("G.775 defect detection")
@pytest.mark.parametrize("alarm", [Alarm.AIS, Alarm.LOF, Alarm.RAI], ids=lambda alarm: alarm.name)
def test_alarm_is_told_from_the_others(bench, cable, alarm):
    """The gateway's end names the defect that it gets, and clears it."""
    near = cable.near
    with getattr(cable, alarm.name.lower())(by="far"):
        bench.wait(lambda: near.alarm is alarm, alarm.value)
    cable.wait_until_up()


@pytest.mark.clause("G.704 2.3.3.4")
def test_errored_blocks_come_back_as_e_bits(bench, cable):
    """Each sub-multiframe with a wrong CRC-4 is reported by one E bit."""
    cable.need("crc4")
    bench.sleep(0.2)
    counters = cable.ours.counters
    expected = counters.e_bit_errors + 25
    with cable.crc4_errors(25):
        bench.wait(lambda: counters.e_bit_errors >= expected, "25 E bits")
    bench.sleep(0.2)
    assert counters.e_bit_errors == expected


@pytest.mark.clause("G.706 4.3.2")
def test_alignment_is_given_up_when_every_crc4_fails(bench, cable):
    """915 errored blocks in 1000 mean a false alignment, so the receiver hunts again."""
    near, alarms = cable.near, []
    near.on_alarm = alarms.append
    with cable.crc4_errors(by="far"):
        bench.wait(lambda: Alarm.LOF in alarms, "loss of frame")
    cable.wait_until_up()


@pytest.mark.clause("G.706 4.1.1")
def test_alignment_holds_through_bit_errors(bench, cable):
    """One bit in 10,000 is far too few for three wrong frame words in a row."""
    alarms = []
    cable.ours.on_alarm = alarms.append
    with cable.bit_errors(1e-4, seed=1) as errors:
        bench.wait(lambda: errors.hits >= 200, "200 bit errors sent")
    assert Alarm.RAI not in alarms


@pytest.mark.clause("G.965 link identification")
def test_sa7_is_one_at_rest(cable):
    """Sa7 is 0 only while a link is being identified."""
    cable.need("sa7")
    assert cable.ours.received_sa7() == 1


@pytest.mark.clause("G.704 2.3.2")
@both_ways
def test_sa7_is_carried(bench, cable, sender, receiver):
    """Each value arrives, and the other direction keeps its own."""
    cable.need("sa7")
    sender, receiver = cable.end(sender), cable.end(receiver)
    bench.on_close(lambda: sender.set_sa7(1))
    for value in (0, 1):
        sender.set_sa7(value)
        bench.wait(lambda value=value: receiver.received_sa7() == value, f"Sa7 = {value}")
        assert sender.received_sa7() == 1


@pytest.mark.clause("Q.921 2.6")
@pytest.mark.needs("v5")
@pytest.mark.parametrize("timeslot", [15, 16, 31])
def test_hdlc_is_transparent(bench, timeslot):
    """Frames of flags, ones, zeros and every octet cross a C-channel both ways, whole and in order."""
    if timeslot not in bench.settings.v5[0].links[0].c_channels:
        pytest.skip(f"timeslot {timeslot} is no C-channel of the primary link")
    frames = [b"\x7e" * 20, b"\xff" * 260, bytes(3), bytes(range(256))]
    cable, near, far = bench.primary, [], []
    channels = cable.near.open_hdlc(timeslot, near.append), cable.far.open_hdlc(timeslot, far.append)
    cable.wait_until_up()
    bench.sleep(0.2)  # a receiver needs flags before the first frame
    for channel in channels:
        for frame in frames:
            channel.send(frame)
    bench.wait(lambda: min(len(near), len(far)) >= len(frames), "every frame at both ends")
    assert near == far == frames
