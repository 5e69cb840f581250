"""An MGC that offers one C-channel of a paced line a hundred times what it carries."""

from ag.sigtran import ErrorReason, Message, Type
from e1line import virtual_pair
from tests.gateway.rig import PSTN, Rig, v5ua_file

FLOODED, OTHER = 48, 47  # timeslots 16 and 15 of one line
LIMIT = 256
LINE_RATE = 8000 // 17  # 8 octets of layer 3, with envelope, address, control, FCS and flag
TICK = 0.01


def test_a_flooded_c_channel_reports_overload_stays_bounded_and_delays_nothing_else():
    rig = Rig(v5ua_file(f"queue_limit = {LIMIT}"), pair=virtual_pair)
    asp, flooded, other = rig.active(), rig.an("a", 16), rig.an("a", 15)
    for end in (flooded, other):
        end.establish(PSTN)
    rig.clock.advance(0.1)
    links = rig.backhaul.interfaces[0].relays[FLOODED].links
    offered, queued, heard = 0, [], []

    def probe(per_tick):
        """Ticks until a heartbeat is answered, and until the other C-channel has carried a message."""
        nonlocal offered
        served, before, beat, carried = len(flooded.data()), len(other.data()), [], []
        for tick in range(10):
            for n in range(offered, offered := offered + per_tick):
                asp.tell(Type.DATA_REQUEST, FLOODED, data=n.to_bytes(8), **PSTN._asdict())
            if tick == 0:
                asp.tell(Type.HEARTBEAT, heartbeat_data=b"beat")
                asp.tell(Type.DATA_REQUEST, OTHER, data=b"other", **PSTN._asdict())
            heard.extend(new := asp.take())
            queued.append(links.queued)
            beat += [tick for message in new if message.type is Type.HEARTBEAT_ACK]
            carried += [tick] * (len(other.data()) > before)
            rig.clock.advance(TICK)
        assert (len(flooded.data()) > served) == bool(per_tick)  # the flooded channel goes on working
        return beat[0], carried[0]

    asp.take()
    quiet = [probe(0) for _ in range(3)]
    loud = [probe(round(100 * LINE_RATE * TICK)) for _ in range(5)]
    assert set(loud) <= set(quiet)
    assert [message for message in heard if message.type is not Type.HEARTBEAT_ACK] == [
        Message(Type.ERROR_INDICATION, FLOODED, error_reason=ErrorReason.OVERLOAD)
    ]
    assert LIMIT // 2 <= max(queued) <= LIMIT

    rig.clock.advance(1)
    numbers = [int.from_bytes(data) for data in flooded.data()]
    assert numbers == sorted(set(numbers))
    assert (links.queued, len(numbers) + links.counters.dropped.total()) == (0, offered)
