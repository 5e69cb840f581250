import itertools

import pytest

from ag import faults
from ag.faults import Corrupt, Delay, Direction, Drop, Duplicate, FaultError, Replace, Rule, rules
from ag.transport import MemoryListener
from e1line import Alarm, Defect, FakeClock, frame_pair, virtual_pair

A, B, C = b"aaa", b"bbb", b"ccc"


@pytest.fixture
def clock():
    return FakeClock()


def started(clock, pair=virtual_pair):
    ends = pair(clock)
    for end in ends:
        end.start()
    clock.advance(0.2)
    return ends


@pytest.fixture(
    params=itertools.product(["frames", "messages"], [Direction.SENT, Direction.RECEIVED]), ids=str
)
def path(request, clock):
    """How to put a fault on it, how to send, and what has arrived."""
    (kind, direction), got = request.param, []
    if kind == "frames":
        a, b = started(clock, frame_pair)
        sender = a.open_hdlc(16, print)
        b.open_hdlc(16, got.append)
        attach, target = faults.frames, (a if direction is Direction.SENT else b, 16)
    else:
        listener = MemoryListener(clock.call_soon)
        listener.start(lambda near: setattr(near, "on_message", lambda octets, _: got.append(octets)))
        sender = listener.connect()
        attach, target = faults.messages, (sender if direction is Direction.SENT else listener,)

    def send(*items):
        got.clear()
        for item in items:
            sender.send(item)
        clock.advance(1)
        return list(got)

    return lambda *rule, **odds: attach(*target, clock, Rule(*rule, direction=direction, **odds)), send, got


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        (Drop(), [A, C]),
        (Delay(0.5), [A, C, B]),
        (Duplicate(), [A, B, B, C]),
        (Corrupt(-1, 1), [A, b"bbc", C]),
        (Replace(b"xyz"), [A, b"xyz", C]),
        (Replace(bytes.upper), [A, b"BBB", C]),
    ],
)
def test_action_strikes_what_matches_until_removed(path, action, expected):
    attach, send, _ = path
    with attach(action, B.__eq__) as fault:
        assert send(A, B, C) == expected
    assert send(A, B, C) == [A, B, C]
    assert fault.hits == 1


def test_count_and_after(path):
    attach, send, _ = path
    attach(Drop(), after=1, count=1)
    assert send(A, B, C) == [A, C]


def test_a_seed_repeats(path):
    attach, send, _ = path

    def run(seed):
        with attach(Corrupt(), probability=0.5, seed=seed):
            return send(*[A] * 100)

    assert run(1) == run(1) != run(2)
    assert 30 < run(1).count(A) < 70


def test_delay_is_bounded_and_lets_go_on_removal(path, clock, monkeypatch):
    attach, send, got = path
    monkeypatch.setattr(rules, "MAX_DELAYED", 2)
    with attach(Delay(60)) as fault:
        assert send(A, B, C) == []
    clock.advance()
    assert (got, fault.overflows, clock.pending) == ([A, B], {"delay_queue_full": 1}, 0)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_faults_come_off_in_any_order_without_a_trace(clock, order):
    line, _ = started(clock)
    channel = line.open_hdlc(16, print)
    before = dict(vars(line)), dict(vars(channel))
    made = [faults.frames(line, 16, clock, Rule(Drop(), direction=Direction.BOTH)) for _ in order]
    for n in order:
        made[n].remove()
    assert (vars(line), vars(channel)) == before


def test_nothing_delayed_reaches_a_closed_channel(clock):
    (a, b), got = started(clock, frame_pair), []
    faults.frames(b, 16, clock, Rule(Delay(1), direction=Direction.RECEIVED))
    channel = b.open_hdlc(16, got.append)
    a.open_hdlc(16, print)
    faults.send_frame(a, 16, A)
    clock.advance(0.5)
    channel.close()
    clock.advance(1)
    assert (got, b.counters.frames_received) == ([], 1)


def test_overlapping_defects_last_until_both_are_removed(clock):
    a, b = started(clock)
    with faults.defect(a, Defect.AIS):
        faults.defect(a, Defect.AIS).remove()
        clock.advance(0.2)
        assert b.alarm is Alarm.AIS
    clock.advance(0.2)
    assert b.alarm is None


def test_bit_errors_have_their_rate_and_repeat():
    def run(seed):
        a, b = started(clock := FakeClock())
        fault = faults.bit_errors(a, 1e-4, seed=seed)
        clock.advance(2)
        return fault.hits, b.counters.crc4_errors

    assert run(1) == run(1) != run(2)
    assert run(1)[0] == pytest.approx(410, rel=0.2)


@pytest.mark.parametrize(("repeat", "expected"), [(False, b"bc"), (True, b"aabc")])
def test_slip(clock, repeat, expected):
    (a, b), got = started(clock), []
    b.open_raw(1, got.append)
    a.open_raw(1, print).send(b"abc")
    fault = faults.slips(a, repeat=repeat)
    clock.advance(2)
    assert (b"".join(got).strip(b"\xff"), fault.hits, b.counters.crc4_errors) == (expected, 1, 0)


def test_stuck_sa7_gives_way_to_the_last_setting(clock):
    a, b = started(clock)
    with faults.stuck_sa7(a, 1) as fault:
        a.set_sa7(0)
        clock.advance(0.1)
        assert (b.received_sa7(), fault.hits) == (1, 1)
        with pytest.raises(FaultError, match="already"):
            faults.stuck_sa7(a, 0)
    clock.advance(0.1)
    assert b.received_sa7() == 0


def test_cross_is_both_ways(clock):
    (a, far_a), (b, far_b) = started(clock), started(clock)
    a.set_sa7(0)
    far_a.set_sa7(0)
    with faults.cross(a, b):
        clock.advance(0.2)
        assert [end.received_sa7() for end in (a, far_a, b, far_b)] == [1, 1, 0, 0]
    clock.advance(0.2)
    assert [end.received_sa7() for end in (a, far_a, b, far_b)] == [0, 0, 1, 1]


def test_refusals_name_the_remedy(clock):
    line, _ = frame_pair(clock)
    with pytest.raises(FaultError, match='use one with driver = "virtual"'):
        faults.bit_errors(line, 1e-3)
    with pytest.raises(ValueError, match="no probability"):
        Rule(Drop(), probability=2)
    with pytest.raises(ValueError, match="choose from sapi"):
        faults.frame_is(tie=1)
