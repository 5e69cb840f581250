"""The parts of a gateway as the JSON that docs/status.md describes. It reads only what is in memory."""

import contextlib
from typing import Any

from ag.datalink import Efa, MdlError, State
from ag.gateway.backhaul import Backhaul
from ag.gateway.interface import Interface
from ag.gateway.relay import Relay
from ag.runtime.monitor import LineMonitor
from ag.sigtran import AspState
from ag.sigtran.server import RemoteAsp
from e1line import Capability, Line, LineError
from e1line.bitline import BitLine
from e1line.e1d import E1dLine

Json = dict[str, Any]

MAX_DATA_LINKS = 8
"""Listed for one timeslot. All are counted."""

_CRC4_COUNTERS = ("crc4_errors", "e_bit_errors")
LINE_COUNTERS = (
    "frames_received",
    "frames_sent",
    "fcs_errors",
    "aborts",
    "fas_errors",
    *_CRC4_COUNTERS,
    "slips",
)


def line_status(monitor: LineMonitor) -> Json:
    line = monitor.line
    counters: Json = {name: getattr(line.counters, name) for name in LINE_COUNTERS}
    if Capability.CRC4 not in line.capabilities:
        counters |= dict.fromkeys(_CRC4_COUNTERS)
    return {
        "name": line.name,
        "kind": line.kind,
        "up": monitor.up,
        "blocked": monitor.blocked,
        "alarm": line.alarm and line.alarm.name,
        "problem": line.problem,
        "sa7": _sa7(line) if Capability.SA7 in line.capabilities else None,
        "counters": counters,
        "dropped": dict(line.counters.dropped),
    }


def _sa7(line: Line) -> Json:
    received = None
    # These two keep the bit in memory. Any other would go to its framer, and each access is a risk.
    if isinstance(line, BitLine | E1dLine) and line.alarm is None:
        with contextlib.suppress(LineError):
            received = line.received_sa7()
    return {"sent": line.sent_sa7, "received": received}


def channel_status(relay: Relay, interface: Interface, protocol: str) -> Json:
    links, counters, states = relay.links, relay.links.counters, relay.links.states()
    named = [address for address in states if address.efa is None or address.efa >= Efa.PSTN]
    established = [address for address, state in states.items() if state >= State.MULTIPLE_FRAME_ESTABLISHED]
    return {
        "timeslot": relay.timeslot,
        "protocol": protocol,
        "interface": str(interface.key),
        "in_service": links.in_service,
        "established": len(established),
        "established_port_links": sum(a.efa is not None and a.efa < Efa.PSTN for a in established),
        "data_links": [
            {"name": str(address), "state": states[address].name.lower()}
            for address in sorted(named)[:MAX_DATA_LINKS]
        ],
        "retransmissions": counters.retransmissions,
        "mdl_errors": {code.name: counters.errors[code] for code in MdlError},
        "bad_frames": dict(counters.bad_frames),
    }


def _interface_status(interface: Interface) -> Json:
    uplink, all_links = interface.uplink, [relay.links for relay in interface.relays.values()]
    dropped: dict[str, int] = {}
    for links in all_links:
        for cause, count in links.counters.dropped.items():
            dropped[cause] = dropped.get(cause, 0) + count
    return {
        "name": str(interface.key),
        "to_mgc": {
            "offered": uplink.offered,
            "sent": uplink.sent,
            "queued": len(uplink.queue),
            "dropped": dict(uplink.dropped),
        },
        "to_line": {
            "offered": sum(links.counters.accepted for links in all_links),
            "sent": sum(links.counters.delivered for links in all_links),
            "queued": sum(links.queued for links in all_links),
            "dropped": dropped,
        },
    }


def backhaul_status(backhaul: Backhaul) -> Json:
    servers = backhaul.sg.servers

    def asp_status(asp: RemoteAsp, congested: bool) -> Json:
        active_in = [server.definition.name for server in servers if asp in server.active]
        state = AspState.ACTIVE if active_in else AspState.INACTIVE if asp.up else AspState.DOWN
        return {
            "id": asp.asp_id,
            "address": asp.name,
            "state": state.value,
            "active_in": active_in,
            "congested": congested,
        }

    return {
        "protocol": backhaul.name,
        "endpoint": backhaul.endpoint.description,
        "servers": [
            {
                "name": server.definition.name,
                "state": server.state.value,
                "traffic_mode": server.definition.mode.name.lower(),
                "active_asps": len(server.active),
                "min_active": server.definition.min_active,
                "interfaces": [
                    str(each.key) for each in backhaul.interfaces if each.iids in server.definition.interfaces
                ],
            }
            for server in servers
        ],
        "asps": [asp_status(each.asp, each.association.congested) for each in backhaul.connections.values()],
        "blocked_asps": sorted(backhaul.sg.blocked, key=lambda asp_id: -1 if asp_id is None else asp_id),
        "asp_changes": {state.value: backhaul.asp_changes[state.value] for state in AspState},
        "refused": dict(backhaul.refused),
        "interfaces": [_interface_status(interface) for interface in backhaul.interfaces],
    }
