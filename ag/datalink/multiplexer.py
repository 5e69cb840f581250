"""All the data links of one timeslot: finds the link for a frame, and takes turns on the line."""

import math
from abc import ABC, abstractmethod
from collections import deque

from .frames import (
    Address,
    DecodeError,
    Frame,
    FrameType,
    MdlError,
    Side,
    pack_header,
    unpack_address,
    unwrap,
)
from .link import DataLink
from .primitives import (
    Parameters,
    ReleaseCause,
    ReleaseConfirm,
    State,
    TooLongError,
    UnitDataIndication,
)
from .shared import Lane, Shared

_COMMANDS = (FrameType.I, FrameType.SABME, FrameType.DISC, FrameType.UI)
_RESPONSES = (FrameType.UA, FrameType.DM, FrameType.FRMR)
_UNNUMBERED = {
    FrameType.SABME: DataLink.on_sabme,
    FrameType.DISC: DataLink.on_disc,
    FrameType.UA: DataLink.on_ua,
    FrameType.DM: DataLink.on_dm,
    FrameType.FRMR: DataLink.on_frmr,
}
_CROWD = 8  # with this many links waiting to acknowledge, each sends a short RR rather than an I frame


class Multiplexer(ABC):
    """Frames, requests and the time go in. After each call, take `events` from the left, `pull` frames
    when the line has room, and call `expire` by `deadline`. The time never goes back.
    """

    enveloped: bool

    def __init__(self, side: Side, parameters: Parameters, queue_limit: int, max_links: int) -> None:
        self.side = Side(side)
        self.parameters = parameters
        self.queue_limit = queue_limit
        self.physical = False
        self.in_service = True
        self._shared = shared = Shared(max_links)
        self.events = shared.events
        self.counters = shared.counters
        self._links: dict[Address, DataLink] = {}
        self._by_header: dict[bytes, tuple[DataLink, bool]] = {}  # and whether it marks a command
        self._header_size = 4 if self.enveloped else 2
        self._units: deque[tuple[Address, bytes, bool]] = deque()  # and whether it is from layer 3
        # Which lane is asked first in each of 16 turns, so that none starves. UI frames are None.
        v5, control, data = shared.v5_lane, shared.control_lane, shared.data_lane
        self._turns: list[tuple[Lane | None, ...]] = []
        self._turns += [(v5, control, None, data), (control, v5, None, data)] * 7
        self._turns += [(data, v5, control, None), (None, v5, control, data)]
        self._turn = 0

    @property
    def queued(self) -> int:
        """Layer 3 messages accepted and not yet acknowledged."""
        return self._shared.queued

    def states(self) -> dict[Address, State]:
        return {address: link.state for address, link in self._links.items()}

    def state(self, address: Address) -> State:
        link = self._find(address)
        return link.state if link else State.TEI_ASSIGNED

    # Requests

    def establish(self, address: Address, now: float) -> None:
        if link := self._find(address) or self._create(address):
            link.establish(now)
            self._tidy(link)
        else:
            self._shared.indicate_release(address, ReleaseCause.TOO_MANY_LINKS)

    def release(self, address: Address, now: float, *, refuse: bool = False) -> None:
        if link := self._find(address) or self._create(address):
            link.refusing |= refuse
            link.release(now)
            self._tidy(link)
        else:
            self.events.append(ReleaseConfirm(address))

    def send(self, address: Address, data: bytes) -> None:
        link = self._links.get(address) or self._find(address)
        n201 = (link.parameters if link else self._parameters(address)).n201
        if len(data) > n201:
            raise TooLongError(address, len(data), n201)
        if link and link.takes_data:
            if self._accept(link):
                link.send(data)
            return
        address = link.address if link else address
        cause = self._shared.barred or ReleaseCause.NOT_ESTABLISHED
        self.counters.accepted += 1
        self.counters.dropped[cause.value] += 1
        if address not in self._shared.known_released and not (link and link.state is State.AWAITING_RELEASE):
            self._shared.indicate_release(address, cause)

    def send_unit(self, address: Address, data: bytes, now: float) -> None:
        """5.2.2."""
        self._check(address, unit=True)
        if len(data) > (n201 := self._parameters(address).n201):
            raise TooLongError(address, len(data), n201)
        if not self._accept():
            return
        if self.physical:
            self._queue_unit(address, data, now)
        else:
            self._shared.drop(1, ReleaseCause.PHYSICAL.value)

    def set_busy(self, busy: bool) -> None:
        shared = self._shared
        if busy == shared.busy:
            return
        shared.busy = busy
        if busy:
            for link in self._standing_links():
                link.announce_busy()
        else:
            for link in shared.said_busy:
                link.announce_ready()
            shared.said_busy.clear()

    def set_physical(self, up: bool, now: float) -> None:
        if up == self.physical:
            return
        self.physical = up
        self._update_bar()
        if not up:
            self._shared.drop(sum(counted for _, _, counted in self._units), ReleaseCause.PHYSICAL.value)
            self._units.clear()
            for link in list(self._links.values()):
                link.abort(ReleaseCause.PHYSICAL)
                self._tidy(link)

    def set_in_service(self, in_service: bool, now: float) -> None:
        self.in_service = in_service
        self._update_bar()
        if not in_service:
            for link in self._links.values():
                link.take_out_of_service(now)

    # The line and the clock

    def receive(self, frame: bytes, now: float) -> None:
        at = self._header_size
        known = self._by_header.get(frame[:at])
        size = len(frame) - at - 2
        if known and size >= 0:  # well-formed I and RR frames need no `Frame`
            link, command = known
            first, second = frame[at], frame[at + 1]
            if first == 1 and size == 0:
                link.on_supervisory(first, command, second >> 1, second & 1, now)
                return
            if command and not first & 1 and size <= link.parameters.n201:
                link.on_i(first >> 1, second >> 1, second & 1, frame[at + 2 :], now)
                return
        try:
            self._receive(frame, now)
        except DecodeError as error:
            self.counters.bad_frames[str(error)] += 1

    def pull(self, now: float, room: int) -> list[bytes]:
        """The frames to send now: until they fill `room` octets, or there is none left."""
        frames = []
        shared = self._shared
        control = shared.control_lane
        while room > 0:
            for lane in self._turns[self._turn]:
                if self._units if lane is None else lane:
                    break
            else:
                break
            if lane is None:
                frame = self._next_unit()
            else:
                link, _ = lane.popitem(False)
                frame_or_none = link.next_frame(now, lane is not control or len(lane) < _CROWD)
                if link.state is State.TEI_ASSIGNED:
                    self._tidy(link)
                if frame_or_none is None:
                    continue
                frame = frame_or_none
            self._turn = (self._turn + 1) & 15
            shared.last_sent = now
            frames.append(frame)
            room -= len(frame) + 3  # with FCS and a flag
        return frames

    @property
    def deadline(self) -> float:
        """When `expire` is next due, or `math.inf`."""
        deadline = math.inf
        for timers in self._shared.timers.values():
            for first in timers.values():
                if first < deadline:
                    deadline = first
                break
        return deadline

    def expire(self, now: float) -> None:
        for timers in self._shared.timers.values():
            while timers:
                link = next(iter(timers))
                if timers[link] > now:
                    break
                link.expire(now)
                self._tidy(link)

    # What the kinds of channel decide

    @abstractmethod
    def _check(self, address: Address, *, unit: bool) -> None:
        """Raise `AddressError` unless a request may name this address."""

    @abstractmethod
    def _admit(self, address: Address, frame: Frame, now: float) -> bool:
        """Whether a received frame goes on to a link or layer 3. May raise `DecodeError`."""

    def _create(self, address: Address) -> DataLink | None:
        """Make a link on demand."""
        return None

    def _tidy(self, link: DataLink) -> None:  # noqa: B027
        """Forget a link that was made on demand and is idle."""

    def _parameters(self, address: Address) -> Parameters:
        return self.parameters

    def _standing_links(self) -> list[DataLink]:
        """The links that say RNR unprompted. The others say it when their next I frame comes."""
        return list(self._links.values())

    def _queue_unit(self, address: Address, data: bytes, now: float) -> None:
        self._units.append((address, data, True))

    # Internals

    def _find(self, address: Address) -> DataLink | None:
        self._check(address, unit=False)
        return self._links.get(address)

    def _add(self, link: DataLink) -> DataLink:
        self._links[link.address] = link
        if link.state >= State.TEI_ASSIGNED:
            for cr in (False, True):
                self._by_header[pack_header(link.address, cr)] = link, cr == (self.side is Side.USER)
        return link

    def _remove(self, link: DataLink) -> None:
        del self._links[link.address]
        if link.state >= State.TEI_ASSIGNED:
            for cr in (False, True):
                del self._by_header[pack_header(link.address, cr)]
        self._shared.control_lane.pop(link, None)
        self._shared.data_lane.pop(link, None)

    def _is_full(self, link: DataLink | None) -> bool:
        return self._shared.queued >= self.queue_limit

    def _accept(self, link: DataLink | None = None) -> bool:
        self.counters.accepted += 1
        if self._is_full(link):
            self.counters.dropped["queue full"] += 1
            return False
        self._shared.queued += 1
        return True

    def _update_bar(self) -> None:
        service = None if self.in_service else ReleaseCause.OUT_OF_SERVICE
        self._shared.barred = service if self.physical else ReleaseCause.PHYSICAL

    def _next_unit(self) -> bytes:
        address, data, counted = self._units.popleft()
        self._shared.queued -= counted
        self.counters.delivered += counted
        return b"%b%c%b" % (pack_header(address, self.side is Side.NETWORK), FrameType.UI, data)

    def _receive(self, octets: bytes, now: float) -> None:
        if not self.physical:
            raise DecodeError(ReleaseCause.PHYSICAL.value)
        efa, octets = unwrap(octets) if self.enveloped else (None, octets)
        sapi, tei, cr = unpack_address(octets)
        address, command = Address(sapi, tei, efa), cr == (self.side is Side.USER)
        link = self._links.get(address)
        try:
            frame = Frame.from_bytes(octets)
            if frame.type in (_RESPONSES if command else _COMMANDS):
                raise DecodeError("wrong C/R bit", MdlError.L)
            if len(frame.info) > self._parameters(address).n201:
                raise DecodeError(MdlError.O.value, MdlError.O)
        except DecodeError as error:
            if link and error.code:  # 5.8.5
                link.fail(error.code, now)
            raise
        if not self._admit(address, frame, now):
            return
        if frame.type is FrameType.XID:
            raise DecodeError("XID not supported")
        if frame.type is FrameType.UI:  # 5.2.3
            self.counters.received += 1
            self.events.append(UnitDataIndication(address, frame.info))
            return
        link = link or self._create(address)
        if link is None:
            raise DecodeError(ReleaseCause.TOO_MANY_LINKS.value)
        if frame.type is FrameType.I:
            link.on_i(frame.ns, frame.nr, frame.pf, frame.info, now)
        elif frame.type in _UNNUMBERED:
            _UNNUMBERED[frame.type](link, frame.pf, now)
        else:
            link.on_supervisory(frame.type, command, frame.nr, frame.pf, now)
        self._tidy(link)
