"""A V5 communication channel: the five V5 data links, and the LAPD links of its ISDN ports."""

from collections.abc import Mapping

from .frames import (
    BROADCAST_TEI,
    MANAGEMENT_SAPI,
    Address,
    DecodeError,
    Efa,
    Frame,
    FrameType,
    Side,
    v5_address,
)
from .link import DataLink
from .multiplexer import Multiplexer
from .primitives import AddressError, AddressProblem, Parameters

_V5 = {efa.value: v5_address(efa) for efa in Efa}


class CChannel(Multiplexer):
    """`max_links` bounds the port links. `ports` overrides `port_parameters` by EFA."""

    enveloped = True

    def __init__(
        self,
        side: Side,
        parameters: Parameters = Parameters(),  # noqa: B008
        port_parameters: Parameters = Parameters(k=1),  # noqa: B008
        *,
        ports: Mapping[int, Parameters] | None = None,
        max_links: int = 8192,
        queue_limit: int = 4096,
    ) -> None:
        self._max_links = max_links + len(_V5)
        super().__init__(side, parameters, queue_limit, self._max_links)
        self.port_parameters = port_parameters
        self._by_efa: dict[int | None, Parameters] = dict.fromkeys(_V5, parameters)
        for efa, override in (ports or {}).items():
            if not 0 <= efa < Efa.PSTN:
                raise ValueError(f"EFA {efa} is not an ISDN port; give 0 to {Efa.PSTN - 1}")
            self._by_efa[efa] = override
        self._v5_links = [
            self._add(DataLink(self._shared, self.side, address, parameters, v5=True))
            for address in _V5.values()
        ]

    def _check(self, address: Address, *, unit: bool) -> None:
        sapi, tei, efa = address
        if efa is None or not 0 <= efa <= Efa.LINK_CONTROL:
            raise AddressError(address, AddressProblem.EFA, f"the EFA must be 0 to {Efa.LINK_CONTROL:d}")
        if efa in _V5:
            if unit:
                raise AddressError(address, AddressProblem.EFA, "a V5 data link carries no unit data")
            if address != _V5[efa]:
                reason = f"this V5 data link has SAPI {_V5[efa].sapi} and TEI {_V5[efa].tei}"
                raise AddressError(address, AddressProblem.COMBINATION, reason)
        elif not 0 <= sapi <= MANAGEMENT_SAPI:
            raise AddressError(address, AddressProblem.SAPI, "the SAPI must be 0 to 63")
        elif not 0 <= tei <= BROADCAST_TEI:
            raise AddressError(address, AddressProblem.TEI, "the TEI must be 0 to 127")
        elif not unit and (tei == BROADCAST_TEI or sapi == MANAGEMENT_SAPI):
            raise AddressError(address, AddressProblem.COMBINATION, "this address takes unit data only")

    def _admit(self, address: Address, frame: Frame, now: float) -> bool:
        try:
            self._check(address, unit=frame.type is FrameType.UI)
        except AddressError as error:
            raise DecodeError(f"bad address ({error.problem.value})") from None
        return True

    def _create(self, address: Address) -> DataLink | None:
        if len(self._links) >= self._max_links:
            return None
        return self._add(DataLink(self._shared, self.side, address, self._parameters(address)))

    def _is_full(self, link: DataLink | None) -> bool:
        """One port that takes nothing must leave room for the others."""
        if link and link.backlog >= self.queue_limit // 2 and link.address.efa not in _V5:
            return True
        return self._shared.queued >= self.queue_limit

    def _tidy(self, link: DataLink) -> None:
        if link.idle and link.address.efa not in _V5:
            self._remove(link)

    def _parameters(self, address: Address) -> Parameters:
        return self._by_efa.get(address.efa, self.port_parameters)

    def _standing_links(self) -> list[DataLink]:
        return self._v5_links  # an RNR to each of thousands of ports would fill the line for seconds
