"""Numbered messages, and the least of LAPV5 that carries them. Hand-packed, to be cheap."""

import struct
from collections import deque
from collections.abc import Callable

from ag.datalink import Address, FrameType
from ag.datalink.frames import pack_header
from ag.sigtran import Message, Protocol, Type
from ag.sigtran.codec import Codec

PAYLOAD = struct.Struct("!II")
"""The layer 3 message: its number on its data link, and when it was offered in microseconds."""
WRAP = 0xFFFFFFFF
CODEC = Codec(Protocol.V5UA)
_RNR, _REJ, _UA = FrameType.RNR.value, FrameType.REJ.value, FrameType.UA.value
_ACK_EVERY = 4


class Direction:
    """The account of all messages that go one way."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.sent = self.received = 0
        self.skipped = 0
        """Numbers that a later message overtook."""
        self.repeated = 0
        """Messages that came again, or after a later one."""
        self.in_flight = 0
        """Known to have gone with an association that was aborted."""
        self.delays: list[int] | None = None

    def arrive(self, payload: bytes, expected: int, now: int) -> int:
        """Returns the number to expect next."""
        number, offered = PAYLOAD.unpack(payload)
        if number != expected:
            if number < expected:
                self.repeated += 1
                return expected
            self.skipped += number - expected
        self.received += 1
        if self.delays is not None:
            self.delays.append(now - offered & WRAP)
        return int(number) + 1

    @property
    def missing(self) -> int:
        return self.sent - self.received - self.in_flight

    def faults(self) -> list[str]:
        counts = {
            "never arrived": self.missing,
            "were overtaken": max(self.skipped - self.in_flight, 0),
            "came twice or late": self.repeated,
        }
        return [f"{self.name}: {count} messages {what}" for what, count in counts.items() if count]


class Channel:
    """The access network's end of one C-channel."""

    def __init__(self, iid: int, down: Direction, trailer: bytes) -> None:
        self.iid, self.down, self.trailer = iid, down, trailer
        self.send: Callable[[bytes], object]
        self.links: dict[bytes, Link] = {}
        self.awaited = 0
        """Messages that the MGC has sent here and that have not come."""
        self.piggyback = False
        """An I frame will follow soon enough to carry the acknowledgement."""
        self.polls = self.surprises = 0

    def receive(self, frame: bytes, now: int) -> None:
        link, control = self.links.get(frame[:2]), frame[4]
        if link is None:
            return  # a data link that carries no load
        if control & 3 == 3:
            self.surprises += link.established or control & ~0x10 != _UA
            link.established = True
            return
        second = frame[5]
        if not control & 1:
            if control == link.vr:
                link.vr = control + 2 & 255
                link.down_expected = self.down.arrive(frame[6:14], link.down_expected, now)
                self.awaited -= 1
            link.owed += 1
        if second & 1 and frame[2] & 2:
            self.polls += 1
            link.acknowledge(final=1)
        if second & 254 != link.va:
            for _ in range((second - link.va & 254) >> 1):
                link.unacknowledged.popleft()
            link.va = second & 254
        if control & 1:
            if control == _REJ or (link.busy and control != _RNR):
                link.waiting.extendleft(reversed(link.unacknowledged))
                link.unacknowledged.clear()
                link.vs = link.va
            link.busy = control == _RNR
        if link.waiting:
            link.transmit()
        if link.owed and (link.owed >= _ACK_EVERY or not self.piggyback):
            link.acknowledge()


class Link:
    """One data link at both of its far ends. V(S), V(A) and V(R) are doubled, as in the control field."""

    def __init__(self, channel: Channel, address: Address, k: int) -> None:
        self.channel, self._k = channel, k
        self._command, self._response = pack_header(address, False), pack_header(address, True)
        request = Message(Type.DATA_REQUEST, channel.iid, address.sapi, address.tei, address.efa or 0)
        self.request = CODEC.encode(request._replace(data=bytes(PAYLOAD.size)))[: -PAYLOAD.size]
        self.waiting: deque[bytes] = deque()
        self.unacknowledged: deque[bytes] = deque()
        self.vs = self.va = self.vr = self.owed = 0
        self.up_next = self.up_expected = self.down_next = self.down_expected = 0
        self.established = self.busy = False
        channel.links[self._command[:2]] = self

    def establish(self) -> None:
        self.channel.send(b"%b%c%b" % (self._command, FrameType.SABME | 0x10, self.channel.trailer))

    def transmit(self) -> None:
        channel = self.channel
        while self.waiting and len(self.unacknowledged) < self._k and not self.busy:
            payload = self.waiting.popleft()
            self.unacknowledged.append(payload)
            channel.send(b"%b%c%c%b%b" % (self._command, self.vs, self.vr, payload, channel.trailer))
            self.vs, self.owed = self.vs + 2 & 255, 0

    def acknowledge(self, final: int = 0) -> None:
        self.owed = 0
        self.channel.send(b"%b\1%c%b" % (self._response, self.vr | final, self.channel.trailer))
