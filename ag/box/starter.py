"""A first gateway file, for the lines found."""

import enum
import json
from typing import NamedTuple

from ag.box.ports import USUAL_PORTS, bind_error
from ag.box.survey import Found
from ag.settings.interfaces import MAX_LINKS
from ag.transport import Transport

HOST = "127.0.0.1"
C_CHANNELS = {15, 16, 31}
_TRANSPORTS = {
    Transport.SCTP: "the kernel's SCTP works on this box",
    Transport.SCTP_UDP: 'no kernel SCTP here, so it goes over UDP. Most MGCs need "sctp": see `e1ag doctor`',
    Transport.TCP: 'no SCTP here. Most MGCs need "sctp": see `e1ag doctor`',
}


class Access(enum.StrEnum):
    AUTO = "auto"
    PRI = "pri"
    V5 = "v5"


class _Line(NamedTuple):
    name: str
    keys: list[str]
    timeslots: set[int]


def _free_port(transport: Transport, first: int) -> int:
    return next((port for port in range(first, first + 32) if not bind_error(transport, (HOST, port))), first)


def transport_note(transport: Transport) -> str:
    return _TRANSPORTS[transport]


def _virtual() -> _Line:
    keys = [
        'driver = "virtual"    # a whole E1 over TCP; the far end connects to it',
        f'listen = "{HOST}:{_free_port(Transport.TCP, 2048)}"',
    ]
    return _Line("virtual1", keys, {16})


def _real(line: Found) -> _Line:
    keys = [f'driver = "{line.driver}"']
    keys += [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in line.select.items()]
    if line.driver == "e1d":
        return _Line("e1d-{interface}-{port}".format_map(line.select), keys, {16})
    keys.append(f"crc4 = {json.dumps(line.crc4 is not False)}    # must match the far end")
    keys.append(f"timing = {int(bool(line.clock_source))}    # 0: we give the clock; 1: the far end does")
    if "hardhdlc" in line.signalling.values():
        keys.append("hardhdlc = true")
    return _Line(f"span{line.span}", keys, set(line.signalling))


def _sort(lines: list[_Line], access: Access) -> tuple[list[_Line], list[_Line]]:
    """Into primary rate accesses and V5 links. A span with no signalling is a link if V5 is in use."""
    if access is not Access.AUTO:
        return (lines, []) if access is Access.PRI else ([], lines)
    marked = [line for line in lines if line.timeslots <= C_CHANNELS and line.timeslots - {16}]
    links = [line for line in lines if line in marked or (marked and not line.timeslots)]
    return [line for line in lines if line not in links], links


def starter_file(found: list[Found], access: Access, transport: Transport) -> str:
    """With nothing in `found`, it has one virtual line."""
    lines = [_real(line) for line in found] or [_virtual()]
    accesses, links = _sort(lines, access)
    if found and any(line.timeslots for line in accesses) and access is Access.AUTO:
        accesses = [line for line in accesses if line.timeslots]  # the others are spare ports
    text = ["# Written by `e1ag init`. After a change, run `e1ag check` and `e1ag doctor` on it."]
    for line in lines:
        if line in accesses + links:
            text += ["", "[[line]]", f'name = "{line.name}"', *line.keys]
        else:
            text += ["", f"# {line.name} is left out: it has no signalling timeslot."]

    d_channels = [
        (line.name, ts)
        for line in accesses
        for ts in ([16] if 16 in line.timeslots and access is Access.PRI else sorted(line.timeslots or {16}))
    ]
    for number, (name, timeslot) in enumerate(d_channels, 1):
        text += ["", "[[isdn]]    # a primary rate access, backhauled over IUA", f'line = "{name}"']
        text += [f"interface_id = {number}    # agreed with the MGC", f"timeslot = {timeslot}"]
        text.append('side = "network"    # ours: "network" towards a PBX, "user" towards an exchange')

    for start in range(0, len(links), MAX_LINKS):
        group = links[start : start + MAX_LINKS]
        channels = [sorted(line.timeslots & C_CHANNELS) for line in group]
        if not any(channels):
            channels[:2] = [[16] for _ in channels[:2]]  # the primary link and the secondary
        text += ["", "[[v5]]    # a V5.1 or V5.2 interface, backhauled over V5UA"]
        text += [f'name = "an{start // MAX_LINKS + 1}"', "links = [    # each link_id is agreed with the MGC"]
        for number, (line, timeslots) in enumerate(zip(group, channels, strict=True), start + 1):
            text.append(f'    {{ line = "{line.name}", link_id = {number}, c_channels = {timeslots} }},')
        text.append("]")

    for table, served in (("iua", accesses), ("v5ua", links)):
        if served:
            port = _free_port(transport, USUAL_PORTS[table])
            text += ["", f"[{table}]", f'transport = "{transport}"    # {transport_note(transport)}']
            text.append(
                f'listen = "{HOST}:{port}"    # for an MGC elsewhere, put an address that it can reach'
            )
    return "\n".join(text) + "\n"
