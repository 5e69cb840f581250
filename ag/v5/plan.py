"""What both sides of an interface are provisioned with. Link ids here are those of layer 3."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ag.v5.addresses import IsdnPort, Port, PstnPort
from ag.v5.codes import Protocol


class Slot(NamedTuple):
    link: int
    timeslot: int

    def __str__(self) -> str:
        return f"link {self.link} timeslot {self.timeslot}"


class Logical(NamedTuple):
    """A logical C-channel, and where it starts."""

    id: int
    home: Slot
    pstn: bool
    isdn: bool


def layer3_ids(link_ids: Sequence[int]) -> list[int]:
    """V5UA gives a link 27 bits and layer 3 gives it 8: the low ones, or 1, 2, 3... if those clash."""
    low = [link_id & 0xFF for link_id in link_ids]
    return low if len(set(low)) == len(low) else list(range(1, len(low) + 1))


def arrange(links: Mapping[int, Sequence[int]]) -> tuple[list[Logical], list[Slot]]:
    """Logical C-channels and standbys for these physical ones, in the order that `Plan` wants."""
    slots = [Slot(link, ts) for ts in (16, 15, 31) for link, own in links.items() if ts in own]
    primary, *others = slots
    standbys = [slot for slot in others if slot.timeslot == 16][:1]
    others = [slot for slot in others if slot not in standbys]
    pstn_apart = bool(others)
    if standbys and len({slot.link for slot in others}) > 1:
        standbys += [slot for slot in others if slot.link == others[-1].link]
    elif standbys:
        pstn_apart = False  # group 2 would go down with its one link, so PSTN stays in group 1
        standbys += others[1:][-1:]
    others = [slot for slot in others if slot not in standbys]
    logicals = [Logical(1, primary, not pstn_apart, not others)]
    for n, slot in enumerate(others):
        pstn = pstn_apart and n == 0
        logicals.append(Logical(n + 2, slot, pstn, not pstn or len(others) == 1))
    return logicals, standbys


@dataclass(frozen=True)
class Plan:
    links: Mapping[int, Sequence[int]]
    """The physical C-channels of each link."""
    logicals: Sequence[Logical]
    """The first has Control, Link control and BCC, and starts on the primary link."""
    standbys: Sequence[Slot]
    """The first is on the secondary link; the rest serve group 2."""
    v52: bool = True
    pstn_ports: int = 0
    isdn_ports: int = 0
    primary_rate: frozenset[int] = frozenset()
    variant: int = 1
    interface_id: int = 1
    identify_links: bool = True
    accelerated: bool = True
    originating_wins: bool = True
    window: int = 32
    timers: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        logicals, slots = self.logicals, [*(logical.home for logical in self.logicals), *self.standbys]
        if (
            not logicals
            or len({each.id for each in logicals}) < len(logicals)
            or len(set(slots)) < len(slots)
        ):
            raise ValueError("needs peers.logical_c_channels, each with an id and a timeslot of its own")
        if self.pstn_ports and sum(logical.pstn for logical in logicals) != 1:
            raise ValueError("needs pstn = true on exactly one of peers.logical_c_channels")
        if self.isdn_ports and not any(logical.isdn for logical in logicals):
            raise ValueError("needs isdn = true on at least one of peers.logical_c_channels")
        if self.v52:
            return
        if len(self.links) > 1 or self.primary_rate or self.standbys:
            raise ValueError(
                'has what only peers.version = "v5.2" has: links, standbys or primary rate ports'
            )
        if (needed := self.pstn_ports + 2 * self.isdn_ports) > len(self.bearers):
            raise ValueError(
                f"needs {needed} fixed bearers in V5.1, but has {len(self.bearers)}; "
                "lower peers.pstn_ports or peers.isdn_ports"
            )

    @cached_property
    def main(self) -> int:
        return self.logicals[0].id

    @cached_property
    def group1(self) -> tuple[Slot, ...]:
        return self.logicals[0].home, *self.standbys[:1]

    @cached_property
    def group2(self) -> tuple[Slot, ...]:
        """Standbys first."""
        return *self.standbys[1:], *(logical.home for logical in self.logicals[1:])

    @cached_property
    def paths(self) -> dict[Protocol, int]:
        """The logical C-channel of each V5 data link but Protection's."""
        protocols = [Protocol.CONTROL, *([Protocol.LINK_CONTROL, Protocol.BCC] if self.v52 else [])]
        paths = dict.fromkeys(protocols, self.main)
        if self.pstn_ports:
            paths[Protocol.PSTN] = next(logical.id for logical in self.logicals if logical.pstn)
        return paths

    @cached_property
    def bearers(self) -> list[Slot]:
        return [Slot(link, ts) for link, own in self.links.items() for ts in range(1, 32) if ts not in own]

    @cached_property
    def _isdn_logicals(self) -> list[int]:
        return [logical.id for logical in self.logicals if logical.isdn]

    def logical_of(self, efa: int) -> int:
        """ISDN ports take turns on the logical C-channels that carry ISDN."""
        return self._isdn_logicals[efa % len(self._isdn_logicals)]

    def group(self, logical: int) -> tuple[Slot, ...]:
        return self.group1 if logical == self.main else self.group2

    def has(self, port: Port) -> bool:
        return port.number < (self.pstn_ports if isinstance(port, PstnPort) else self.isdn_ports)

    def has_channel(self, port: Port, channel: int) -> bool:
        """A PSTN port's one channel is 0."""
        if isinstance(port, PstnPort):
            return channel == 0
        return channel not in (0, 16) if port.number in self.primary_rate else channel in (1, 2)

    def fixed_bearer(self, port: Port, channel: int) -> Slot:
        """V5.1: the PSTN ports in order, then B1 and B2 of each ISDN port."""
        if isinstance(port, IsdnPort):
            return self.bearers[self.pstn_ports + 2 * port.number + channel - 1]
        return self.bearers[port.number]
