import pytest

from e1line import Bert, Defect, FakeClock, LineError, virtual_pair
from e1line.g826 import Figures, Performance
from e1line.hdlc import to_bits
from e1line.prbs import PERIOD, Checker, Generator


def test_pattern_is_that_of_o151():
    bits = to_bits(Generator().take(2 * PERIOD + 5))
    assert all(int(bits[n]) == 1 ^ int(bits[n - 14]) ^ int(bits[n - 15]) for n in range(15, len(bits)))
    assert bits[:PERIOD].count("0") == 2**14
    assert "0" * 15 in bits
    assert "1" * 15 not in bits


@pytest.mark.parametrize("shift", range(8))
@pytest.mark.parametrize("size", [1, 13, 80, 40000])
def test_checker_syncs_at_any_bit_and_counts_each_error_once(shift, size):
    value = int.from_bytes(Generator(32000).take(2001)) >> shift ^ 1 << 8000 ^ 3 << 800
    octets, checker = value.to_bytes(2001)[1:], Checker()
    errored = [n for at in range(0, 2000, size) for n in checker.feed(octets[at : at + size])]
    assert (errored, checker.bits, checker.bit_errors, checker.sync_losses) == ([124, 237], 16000, 3, 0)


@pytest.mark.parametrize(
    "octets", [bytes(800), b"\xff" * 800, bytes(~o & 255 for o in Generator().take(800))]
)
def test_checker_does_not_sync_on_idle_or_the_inverse(octets):
    checker = Checker()
    checker.feed(octets)
    assert (checker.in_sync, checker.bits) == (False, 0)


@pytest.mark.parametrize(
    ("seconds", "figures"),
    [
        ([0, 1, 299, 300], Figures(4, es=3, ses=1, bbe=300)),
        ([300] * 9 + [0], Figures(10, es=9, ses=9)),
        ([300] * 10, Figures(10, uas=10)),
        ([300] * 10 + [1] * 9, Figures(19, uas=19)),
        ([300] * 10 + [1] * 10, Figures(20, es=10, bbe=10, uas=10)),
        ([300] * 10 + [1] * 9 + [300] + [0] * 10 + [300], Figures(31, es=1, ses=1, uas=20)),
    ],
)
def test_g826(seconds, figures):
    performance = Performance()
    for errored in seconds:
        performance.add_second(errored)
    assert performance.figures == figures


def test_long_cut_is_unavailable_time_and_the_pattern_returns():
    clock = FakeClock()
    a, b = virtual_pair(clock)
    near, _ = Bert(a, [1, 2], clock), Bert(b, [1, 2], clock)
    a.start()
    b.start()
    assert clock.run_until(lambda: not near.out_of_sync, 1)
    near.measure(25)
    clock.advance(1.5)
    b.set_defect(Defect.CUT, True)
    clock.advance(11)
    b.set_defect(Defect.CUT, False)
    clock.advance(14)
    assert near.result.g826 == Figures(25, uas=12)
    assert not near.result.clean


def test_busy_timeslot_leaves_none_open():
    line, _ = virtual_pair(clock := FakeClock())
    line.open_hdlc(16, print)
    with pytest.raises(LineError, match="already open"):
        Bert(line, [15, 16], clock)
    assert list(line.channels) == [16]
