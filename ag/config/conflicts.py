"""Mistakes that lie between tables.

They are sought in the tables as written, so that a mistake within one does not hide them.
"""

import os
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

from ag.config.explain import Place, name_place, show, suggest
from ag.settings.lines import E1dLineSettings
from ag.settings.sigtran import DEFAULT_AS
from ag.settings.values import fold, parse_address

Entry = tuple[Place, dict[str, Any]]
Use = tuple[Place, object, Hashable]
"""Where, the value written there, and what it lays claim to."""


def entries(table: object, key: str, within: Place = ()) -> list[Entry]:
    items = table.get(key) if isinstance(table, dict) else None
    numbered = enumerate(items) if isinstance(items, list) else ()
    return [((*within, key, n), item) for n, item in numbered if isinstance(item, dict)]


def uses(tables: Iterable[Entry], key: str) -> list[Use]:
    return [((*place, key), t[key], t[key]) for place, t in tables if isinstance(t.get(key), int | str)]


def duplicates(claims: Iterable[Use], what: str) -> Iterator[str]:
    first: dict[Hashable, Place] = {}
    for place, value, claim in claims:
        if first.setdefault(claim, place) != place:
            yield f"{show(place, value)} is already used by {name_place(first[claim])}; {what}"


def unknown(references: Iterable[Use], known: Iterable[Use], what: str) -> Iterator[str]:
    names = [claim for _, _, claim in known]
    for place, value, claim in references:
        if claim not in names:
            yield f"{show(place, value)} names no {what}; {suggest(value, names)}"


def _listed(place: Place, table: dict[str, Any], key: str) -> list[Use]:
    items = table.get(key, [])
    numbered = enumerate(items if isinstance(items, list) else [items])
    return [((*place, key, n), item, item) for n, item in numbered if isinstance(item, int | str)]


def _listeners(tables: dict[str, Any]) -> Iterator[tuple[Place, object, str, str, int]]:
    listeners = [*entries(tables, "line"), *(((key,), tables.get(key)) for key in ("iua", "v5ua", "control"))]
    for place, table in listeners:
        if isinstance(table, dict):
            transport = str(fold(table.get("transport", "sctp" if place[0] in ("iua", "v5ua") else "tcp")))
            for _, written, _ in _listed(place, table, "listen"):
                try:
                    host, port = parse_address(written)
                except ValueError:
                    continue
                if port:
                    host = "127.0.0.1" if host.lower() == "localhost" else host
                    yield (*place, "listen"), written, transport, host, port


def _ports(tables: dict[str, Any]) -> Iterator[Use]:
    """A wildcard takes its port on every address of its family."""
    listeners = list(_listeners(tables))
    taken = {(transport, host, port) for _, _, transport, host, port in listeners}
    for place, written, transport, host, port in listeners:
        wildcard = transport, "::" if ":" in host else "0.0.0.0", port
        yield place, written, wildcard if wildcard in taken else (transport, host, port)


def _hardware(lines: Iterable[Entry]) -> Iterator[Use]:
    """Spans that are selected by their device, and osmo-e1d's ports."""
    for place, line in lines:
        for key in ("hardware_id", "location"):
            if isinstance(device := line.get(key), str):
                yield (*place, key), device, (key, device.removeprefix("@"), str(line.get("local_span", 1)))
        if fold(line.get("driver")) == "e1d":
            default = {key: field.default for key, field in E1dLineSettings.model_fields.items()}
            socket, interface, port = (line.get(key, default[key]) for key in ("socket", "interface", "port"))
            yield (*place, "port"), port, (os.path.normpath(str(socket)), str(interface), str(port))


def find_conflicts(tables: dict[str, Any]) -> Iterator[str]:
    lines, accesses, interfaces = (entries(tables, key) for key in ("line", "isdn", "v5"))
    links = [link for place, interface in interfaces for link in entries(interface, "links", place)]

    if not (tables.get("isdn") or tables.get("v5")):
        yield "there is nothing to backhaul; add an [[isdn]] or a [[v5]] table"
    yield from duplicates(uses(lines, "name"), "give each line its own name")
    paths = [(place, path, os.path.normpath(str(path))) for place, path, _ in uses(lines, "path")]
    yield from duplicates(paths, "give each line its own directory")
    yield from duplicates(uses(lines, "span"), "one span is one line")
    yield from duplicates(_hardware(lines), "one E1 port is one line")
    yield from duplicates(_ports(tables), "choose another port")
    yield from unknown(uses(accesses + links, "line"), uses(lines, "name"), "[[line]]")
    yield from duplicates(uses(accesses, "interface_id"), "give each access its own")
    yield from duplicates(uses(interfaces, "name"), "give each interface its own name")
    yield from duplicates(uses(links, "link_id"), "a link id is unique on the whole gateway")
    yield from duplicates(uses(links, "line"), "one line is one link")

    timeslots: list[Use] = []
    for place, access in accesses:
        timeslot = access.get("timeslot", 16)
        timeslots.append(((*place, "timeslot"), timeslot, (str(access.get("line", place)), str(timeslot))))
    for place, link in links:
        line = str(link.get("line", place))
        timeslots += [(at, ts, (line, str(ts))) for at, ts, _ in _listed(place, link, "c_channels")]
    yield from duplicates(timeslots, "a timeslot of a line carries one channel")

    for key, kind, served, by, port in (
        ("iua", "isdn", accesses, "interface_id", 9900),
        ("v5ua", "v5", interfaces, "name", 5675),
    ):
        if served and key not in tables:
            yield f'[[{kind}]] needs an [{key}] table; add one with listen = "127.0.0.1:{port}"'
        servers = entries(tables.get(key), "as", (key,))
        members = [use for place, server in servers for use in _listed(place, server, "interfaces")]
        yield from duplicates(uses(servers, "name"), "give each AS its own name")
        yield from unknown(members, uses(served, by), f"[[{kind}]] {by}")
        yield from duplicates(members, "an interface belongs to one AS")
        for place, name, _ in uses(servers, "name"):
            if name == DEFAULT_AS and len(members) < len(served):
                yield f"{show(place, name)} is the AS of the interfaces that no table names; choose another"
