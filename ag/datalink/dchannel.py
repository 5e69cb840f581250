"""An ISDN D-channel: a LAPD link for each SAPI and TEI, and the management of those TEIs."""

from collections import deque
from collections.abc import Iterable

from .frames import BROADCAST_TEI, MANAGEMENT_SAPI, Address, DecodeError, Frame, FrameType, Side
from .link import DataLink
from .multiplexer import Multiplexer
from .primitives import (
    AUTOMATIC_TEI,
    AddressError,
    AddressProblem,
    Parameters,
    ReleaseCause,
    State,
    TeiAssigned,
    TeiRemoved,
)
from .tei import AUTOMATIC_TEIS, NetworkTei, TeiMessage, TeiOutput, UserTei

_MANAGEMENT = Address(MANAGEMENT_SAPI, BROADCAST_TEI)
_MANAGEMENT_RESERVE = 256  # TEI management frames that may wait, beyond the queue limit


class DChannel(Multiplexer):
    """`teis` are the fixed ones. `TeiAssigned` and `TeiRemoved` name the first of `sapis`."""

    enveloped = False

    def __init__(
        self,
        side: Side,
        parameters: Parameters = Parameters(),  # noqa: B008
        *,
        teis: Iterable[int] = (0,),
        sapis: Iterable[int] = (0,),
        multipoint: bool = False,
        queue_limit: int = 4096,
    ) -> None:
        self._teis, self.sapis = set(teis), tuple(dict.fromkeys(sapis))
        super().__init__(side, parameters, queue_limit, 128 * len(self.sapis))
        last = AUTOMATIC_TEIS.start - 1 if multipoint else BROADCAST_TEI - 1
        if not all(0 <= tei <= last for tei in self._teis):
            raise ValueError(f"fixed TEIs {sorted(self._teis)}: each must be 0 to {last}")
        if not self.sapis or not all(0 <= sapi < MANAGEMENT_SAPI for sapi in self.sapis):
            raise ValueError(f"SAPIs {list(self.sapis)}: give at least one, each 0 to 62")
        self.multipoint = multipoint
        self._manager: NetworkTei | UserTei | None = None
        self._automatic: dict[int, DataLink] = {}  # the user side's links on its automatic TEI, by SAPI
        self._awaiting_tei: deque[tuple[int, bytes]] = deque()  # UI frames: SAPI and data
        for tei in sorted(self._teis):
            self._open(tei)
        if self.side is Side.USER:
            self._manager = UserTei(parameters, fixed=self.teis)
            if multipoint:
                self._automatic = {link.address.sapi: link for link in self._open(AUTOMATIC_TEI)}
        elif multipoint:
            self._manager = NetworkTei(parameters)

    @property
    def teis(self) -> tuple[int, ...]:
        """The fixed and the assigned TEIs."""
        return tuple(sorted(self._teis))

    def establish(self, address: Address, now: float) -> None:
        super().establish(address, now)
        if address.tei == AUTOMATIC_TEI:
            self._request_tei(now)

    def set_physical(self, up: bool, now: float) -> None:
        super().set_physical(up, now)
        if up:
            self._request_tei(now)
        elif self._manager:
            self._manager.cancel()
            self._drop_awaiting(ReleaseCause.PHYSICAL)

    @property
    def deadline(self) -> float:
        deadline = super().deadline
        return min(deadline, self._manager.deadline) if self._manager else deadline

    def expire(self, now: float) -> None:
        super().expire(now)
        self._settle_doubts(now)
        if self._manager:
            self._apply(self._manager.expire(now), now)

    def _receive(self, octets: bytes, now: float) -> None:
        super()._receive(octets, now)
        self._settle_doubts(now)

    def _check(self, address: Address, *, unit: bool) -> None:
        sapi, tei, efa = address
        if efa is not None:
            raise AddressError(address, AddressProblem.EFA, "a D-channel has no envelopes")
        if sapi == MANAGEMENT_SAPI:
            raise AddressError(address, AddressProblem.COMBINATION, "the data link manages the TEIs itself")
        if sapi not in self.sapis:
            raise AddressError(address, AddressProblem.SAPI, f"the SAPIs here are {list(self.sapis)}")
        if tei == BROADCAST_TEI:
            if not unit:
                raise AddressError(address, AddressProblem.COMBINATION, "this address takes unit data only")
        elif tei not in self._teis and not (tei == AUTOMATIC_TEI and self._automatic):
            raise AddressError(address, AddressProblem.TEI, f"the TEIs here are {list(self.teis)}")

    def _find(self, address: Address) -> DataLink | None:
        return super()._find(address) or self._automatic[address.sapi]

    def _admit(self, address: Address, frame: Frame, now: float) -> bool:
        if address == _MANAGEMENT and frame.type is FrameType.UI:
            if self._manager is None:
                raise DecodeError("TEI management on a point-to-point access")
            self._apply(self._manager.receive(frame.info, now), now)
            return False
        try:
            self._check(address, unit=frame.type is FrameType.UI)
        except AddressError as error:
            stale = error.problem is AddressProblem.TEI and address.tei in AUTOMATIC_TEIS
            if stale and frame.type is FrameType.SABME and isinstance(self._manager, NetworkTei):
                self._apply(self._manager.remove(address.tei), now)  # it dates from before we started
            raise DecodeError(f"bad address ({error.problem.value})") from None
        return True

    def _queue_unit(self, address: Address, data: bytes, now: float) -> None:
        if address.tei == AUTOMATIC_TEI:
            address = self._automatic[address.sapi].address
        if address.tei == AUTOMATIC_TEI:
            self._awaiting_tei.append((address.sapi, data))
            self._request_tei(now)
        else:
            super()._queue_unit(address, data, now)

    def _open(self, tei: int) -> list[DataLink]:
        addresses = (Address(sapi, tei) for sapi in self.sapis)
        return [self._add(DataLink(self._shared, self.side, each, self.parameters)) for each in addresses]

    def _request_tei(self, now: float) -> None:
        if self._automatic and self.physical and isinstance(self._manager, UserTei):
            self._apply(self._manager.request(now), now)
            for link in self._automatic.values():
                link.state = max(link.state, State.ASSIGN_AWAITING_TEI)

    def _settle_doubts(self, now: float) -> None:
        """Table II.1: have a TEI checked after the errors that suggest two terminals on it, or none."""
        doubted = self._shared.doubted
        while doubted:
            tei = doubted.pop()
            if isinstance(self._manager, NetworkTei) and tei in self._manager.assigned:
                self._apply(self._manager.check(tei, now), now)
            elif isinstance(self._manager, UserTei) and tei == self._manager.tei:
                self._apply(self._manager.verify(now), now)

    def _apply(self, outputs: TeiOutput, now: float) -> None:
        for output in outputs:
            if isinstance(output, TeiMessage):
                if len(self._units) < self.queue_limit + _MANAGEMENT_RESERVE:
                    self._units.append((_MANAGEMENT, bytes(output), False))
                else:
                    self.counters.bad_frames["no room for the response"] += 1
            elif output.tei is None:
                self._drop_awaiting(ReleaseCause.NO_TEI)
                for link in self._automatic.values():
                    link.abort(ReleaseCause.NO_TEI)
            elif output.assigned:
                self._assigned(output.tei, now)
            else:
                self._removed(output.tei)

    def _assigned(self, tei: int, now: float) -> None:
        self._teis.add(tei)
        self.events.append(TeiAssigned(Address(self.sapis[0], tei)))
        if not self._automatic:
            self._open(tei)
        for sapi, link in self._automatic.items():
            wanted = link.state is State.ESTABLISH_AWAITING_TEI
            self._remove(link)
            link.set_address(Address(sapi, tei))
            self._add(link)
            if wanted:
                link.establish(now)
        self._units += ((Address(sapi, tei), data, True) for sapi, data in self._awaiting_tei)
        self._awaiting_tei.clear()

    def _removed(self, tei: int) -> None:
        self._teis.remove(tei)
        for sapi in self.sapis:
            link = self._links[Address(sapi, tei)]
            link.abort(ReleaseCause.TEI_REMOVED)
            self._remove(link)
            if self._automatic:
                link.set_address(Address(sapi, AUTOMATIC_TEI))
                self._add(link)
        kept = deque(unit for unit in self._units if unit[0].tei != tei)
        self._shared.drop(len(self._units) - len(kept), ReleaseCause.TEI_REMOVED.value)
        self._units = kept
        self.events.append(TeiRemoved(Address(self.sapis[0], tei)))

    def _drop_awaiting(self, cause: ReleaseCause) -> None:
        self._shared.drop(len(self._awaiting_tei), cause.value)
        self._awaiting_tei.clear()
