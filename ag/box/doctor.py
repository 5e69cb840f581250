"""Whether this box can run a gateway. No channel is opened, nothing listens, and no peer is called."""

import asyncio
import contextlib
import errno
import functools
import os
from collections.abc import Iterator
from pathlib import Path

from ag.box import dahdi_checks
from ag.box.findings import Finding, Level
from ag.box.ports import USUAL_PORTS, bind_error
from ag.box.systemconf import ranges, signalling_timeslots
from ag.settings import GatewaySettings
from ag.settings.lines import DahdiLineSettings, E1dLineSettings, FramesLineSettings, VirtualLineSettings
from ag.settings.sigtran import SigtranSettings
from ag.transport import (
    Address,
    Transport,
    TransportError,
    best_transport,
    format_address,
    make_endpoint,
    probe,
)
from ag.transport.network import REMEDIES
from e1line import LineError
from e1line.e1d import E1dLineInfo, list_lines


def _port(subject: str, transport: Transport, address: Address, udp_port: int | None = None) -> Finding:
    where = f"{format_address(address)} ({transport})"
    if not (error := bind_error(transport, address, udp_port)):
        return Finding(Level.OK, subject, f"{where} is free")
    hint = ". Is this gateway running already?" if error.errno == errno.EADDRINUSE else ""
    remedy = REMEDIES.get(error.errno or 0, "check the host name or address")
    return Finding(Level.FAILED, subject, f"{where}: {error.strerror}; {remedy}{hint}")


def _backhaul(side: SigtranSettings) -> Iterator[Finding]:
    subject = side.protocol.name
    try:
        with contextlib.closing(asyncio.new_event_loop()) as loop:
            description = make_endpoint(side.endpoint(1), loop).description
    except TransportError as error:
        yield Finding(Level.FAILED, subject, str(error))
        return
    yield Finding(Level.OK, subject, f"the transport works here: {description.partition(', ')[0]}")
    for address in side.listen:
        yield _port(subject, side.transport, address, side.udp_port)


def _e1d_line(line: E1dLineSettings, ports: list[E1dLineInfo], timeslots: list[int]) -> Finding:
    subject, name = f"line {line.name}", f"port {line.port} of osmo-e1d's interface {line.interface}"
    port = next((p for p in ports if (p.interface, p.port) == (line.interface, line.port)), None)
    if not port:
        problem = f"there is no {name}; plug its device in, or choose from `e1ag lines`"
    elif port.mode != "channelized":
        problem = f"{name} is in the mode {port.mode}; set `mode channelized` in osmo-e1d.cfg"
    elif busy := set(timeslots) & set(port.timeslots_in_use):
        problem = f"{name} has timeslots {ranges(busy)} in use; stop the gateway or program that has them"
    else:
        return Finding(Level.OK, subject, f"{name} is there and free")
    return Finding(Level.FAILED, subject, problem)


def _directory(subject: str, path: Path) -> Finding:
    nearest = next(place for place in (path, *path.absolute().parents) if os.path.exists(place))
    if os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK):
        return Finding(Level.OK, subject, f"its sockets can be made in {path}")
    return Finding(Level.FAILED, subject, f"{nearest} is no directory that this user may write; change path")


def _other_lines(settings: GatewaySettings) -> Iterator[Finding]:
    ports = functools.cache(list_lines)
    for line in settings.line:
        subject = f"line {line.name}"
        if isinstance(line, VirtualLineSettings) and line.listen:
            yield _port(subject, Transport.TCP, line.listen)
        elif isinstance(line, FramesLineSettings):
            yield _directory(subject, line.path)
        elif isinstance(line, E1dLineSettings):
            try:
                yield _e1d_line(line, ports(line.socket), signalling_timeslots(settings, line.name))
            except LineError as error:
                yield Finding(Level.FAILED, subject, str(error))


def _sa7(settings: GatewaySettings) -> Iterator[Finding]:
    lacking = {
        line.name
        for line in settings.line
        if isinstance(line, FramesLineSettings) or (isinstance(line, DahdiLineSettings) and not line.sa7)
    }
    for interface in settings.v5:
        subject = f"V5 {interface.name}"
        if without := [link.line for link in interface.links if link.line in lacking]:
            text = (
                f"no Sa7 on {', '.join(without)}, so V5.2 link identification will fail (V5.1 has none); "
                'turn it off at the AN and the MGC, use an icE1usb, or on a wct4xxp card set sa7 = "wct4xxp"'
            )
            yield Finding(Level.WARNING, subject, text)
        else:
            yield Finding(Level.OK, subject, "every link has a driver with Sa7, for link identification")


def examine_file(settings: GatewaySettings) -> Iterator[Finding]:
    yield from dahdi_checks.check_lines(settings)
    yield from _other_lines(settings)
    yield from _sa7(settings)
    for side in filter(None, (settings.iua, settings.v5ua)):
        yield from _backhaul(side)
    if settings.control:
        yield _port("control", Transport.TCP, settings.control.listen)


def examine_box(e1d_socket: Path) -> Iterator[Finding]:
    """With no file to say what is needed, what is merely absent is a warning."""
    yield from dahdi_checks.check_spans()
    if not os.path.exists(e1d_socket):
        yield Finding(Level.OK, "osmo-e1d", f"not running at {e1d_socket}; only an icE1usb needs it")
    else:
        try:
            yield Finding(Level.OK, "osmo-e1d", f"lines: {len(list_lines(e1d_socket))}")
        except LineError as error:
            yield Finding(Level.WARNING, "osmo-e1d", str(error))
    transport = best_transport()
    if problem := probe(Transport.SCTP):
        yield Finding(Level.WARNING, "SCTP", problem)
    elif transport is Transport.SCTP:
        yield Finding(Level.OK, "SCTP", "the kernel has it")
    else:
        text = "only in user space, with this user's privilege and no multihoming; run `sudo modprobe sctp`"
        yield Finding(Level.WARNING, "SCTP", text)
    for table, port in USUAL_PORTS.items():
        finding = _port(table.upper(), transport, ("127.0.0.1", port))
        yield finding._replace(level=Level.WARNING) if finding.level is Level.FAILED else finding
