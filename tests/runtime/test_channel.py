import pytest

from ag.datalink import CChannel, DataIndication, DChannel, Efa, Side, v5_address
from ag.events import Tap
from ag.runtime.channel import SignallingChannel
from e1line import FakeClock, frame_pair, virtual_pair
from tests.datalink.helpers import LINK, assert_accounted, describe, encode


class End(SignallingChannel):
    def __init__(self, line, links, clock):
        self.log, self.seen = [], []
        self.react = lambda event: None
        super().__init__(line, 16, links, clock, self.record, Tap([self.seen.append]))

    def record(self, event):
        self.react(event)
        self.log.append(describe(event))  # after the reaction, so that re-entry would show as disorder


def join(pair=frame_pair, kind=DChannel, address=LINK):
    clock = FakeClock()
    lines = pair(clock)
    ends = [End(line, kind(side), clock) for line, side in zip(lines, Side, strict=True)]
    for line in lines:
        line.start()
    assert clock.run_until(lambda: all(line.alarm is None for line in lines), 1)
    if address:
        for end in ends:
            end.set_physical(True)
        ends[0].establish(address)
        assert clock.run_until(lambda: ends[0].log, 1)
        assert [end.log.pop() for end in ends] == ["EstablishConfirm", "EstablishIndication"]
    return clock, *ends


@pytest.mark.parametrize("pair", [frame_pair, virtual_pair])
@pytest.mark.parametrize(("kind", "address"), [(DChannel, LINK), (CChannel, v5_address(Efa.BCC))])
def test_an_echo_from_inside_the_indication(pair, kind, address):
    clock, network, user = join(pair, kind, address)
    user.react = lambda event: user.send(event.address, event.data)
    for number in range(140):
        network.send(address, b"%060d" % number)
    assert clock.run_until(lambda: len(network.log) == 140 and not user.links.queued, 5)
    assert network.log == user.log == [f"DataIndication {number:060d}" for number in range(140)]
    assert network.links.counters.retransmissions == user.links.counters.retransmissions == 0


def test_the_tap_sees_both_directions():
    _, network, _ = join()
    assert [seen[1:] for seen in network.seen] == [
        ("a", 16, False, True, True, b"\x02\x01\x7f"),
        ("a", 16, False, False, False, b"\x02\x01\x73"),
    ]


def test_busy_from_inside_the_indication_stops_the_very_next_frame():
    clock, network, user = join()
    user.react = lambda event: user.set_busy(True)
    for data in (b"a", b"b", b"c"):
        network.send(LINK, data)
    clock.advance(20)
    assert user.log == ["DataIndication a"]
    user.react = lambda event: None
    user.set_busy(False)
    clock.advance(0.1)
    assert (user.log, network.log) == ([f"DataIndication {data}" for data in "abc"], [])


def test_events_keep_their_order_when_one_causes_another():
    clock, network, user = join()
    user.react = lambda event: isinstance(event, DataIndication) and user.set_physical(False)
    network.send(LINK, b"a")
    clock.advance(0.1)
    assert user.log == ["DataIndication a", "ReleaseIndication PHYSICAL"]


def test_timers_run():
    clock, network, user = join()
    user.close()
    clock.advance(19)
    assert network.log == ["ErrorIndication I", "ErrorIndication G", "ReleaseIndication NO_ANSWER"]


def test_a_sabme_during_the_persistence_time_is_held():
    clock, network, user = join(address=None)
    user.set_physical(True)
    user.establish(LINK)
    clock.advance(0.2)
    assert network.log == user.log == []
    network.set_physical(True)
    clock.advance(0.1)
    assert (network.log, user.log) == (["EstablishIndication"], ["EstablishConfirm"])


@pytest.mark.parametrize(("wait", "kept"), [(0.5, 64), (1.5, 0)])
def test_held_frames_are_few_and_fresh(wait, kept):
    clock, network, user = join(address=None)
    user.set_physical(True)
    for _ in range(70):
        user.send_unit(LINK, b"x")
    clock.advance(wait)
    network.set_physical(True)
    assert (len(network.log), network.links.counters.bad_frames) == (kept, {"line down": 70 - kept})


def test_acknowledgements_of_one_turn_are_one_frame():
    clock, network, user = join()
    for _ in range(7):
        network.send(LINK, b"x")
    clock.advance(0.1)
    assert [seen.frame for seen in user.seen if seen.outbound][1:] == [encode("RR r7", Side.USER)]


def test_nothing_follows_close_even_from_inside_an_indication():
    clock, network, user = join()
    user.react = lambda event: user.close()
    network.send(LINK, b"a")
    network.send(LINK, b"b")
    clock.advance(0.1)
    network.close()
    network.establish(LINK)
    clock.advance(0.1)
    assert (user.log, network.log, clock.pending) == (["DataIndication a"], [], 0)
    assert network.links.counters.dropped == {"line down": 2}
    assert_accounted(network.links)
