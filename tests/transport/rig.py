"""Endpoints on loopback, and a record of what their associations report."""

import asyncio
import functools
import os
import socket
import struct

from ag.transport import EndpointSettings, MemoryListener, Transport, make_endpoint, probe
from ag.transport.kernel import kernel_has_sctp
from tests.support import needs


def _can_bind(*kind):
    try:
        with socket.socket(*kind) as sock:
            sock.bind(("::1" if kind[0] == socket.AF_INET6 else "127.0.0.1", 0))
    except OSError:
        return False
    return True


# What the host's kernel or our privileges rule out is not collected: no package would bring it.
HOSTS = ["127.0.0.1", "::1"] if _can_bind(socket.AF_INET6) else ["127.0.0.1"]
RAW = not kernel_has_sctp() and _can_bind(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_SCTP)
USER_SPACE = ["sctp-udp"] + ["sctp-raw"] * RAW
SCTP = USER_SPACE + ["sctp"] * kernel_has_sctp()
NETWORK = ["sctp"] if os.environ.get("E1AG_GUEST") else ["tcp", *SCTP]  # the host has run the others


def message(size=8, fill=1):
    return struct.pack("!BBBBI", 1, 0, 3, 3, size) + bytes([fill % 256]) * (size - 8)


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():
            await asyncio.sleep(0.002)


async def turns(count=20):
    for _ in range(count):
        await asyncio.sleep(0)


class End:
    def __init__(self, association):
        self.association = association
        self.send = association.send
        self.got, self.streams, self.causes, self.drains = [], [], [], []
        association.on_message = self.on_message
        association.on_close = self.causes.append
        association.on_drain = lambda: self.drains.append(True)

    def on_message(self, data, stream):
        self.got.append(data)
        self.streams.append(stream)


class Rig:
    def __init__(self, transport="tcp", host="127.0.0.1"):
        if transport != "memory" and (problem := probe(Transport(transport))):
            needs.missing(problem)
        self.transport, self.host = transport, host
        self.endpoints = []

    def start(self, endpoint):
        endpoint.ends = []
        endpoint.start(lambda association: endpoint.ends.append(End(association)))
        self.endpoints.append(endpoint)
        return endpoint

    def make(self, **settings):
        settings = EndpointSettings(Transport(self.transport), **{"streams": 8, **settings})
        return self.start(make_endpoint(settings, asyncio.get_running_loop()))

    def listen(self, port=0, **settings):
        if self.transport == "memory":
            return self.start(
                MemoryListener(asyncio.get_running_loop().call_soon, 8, settings.get("ppid", 0))
            )
        return self.make(listen=((self.host, port),), **settings)

    def connect(self, listener, **settings):
        if self.transport == "memory":
            return self.start(
                listener.connector(asyncio.get_running_loop().call_later, settings.get("ppid", 0))
            )
        return self.make(connect=listener.addresses, **settings)

    async def pair(self, listener=None, **settings):
        listener = listener or self.listen(**settings)
        before = len(listener.ends)
        client = self.connect(listener, **settings)
        await until(lambda: client.ends and len(listener.ends) > before)
        return listener.ends[before], client.ends[0]

    async def close(self):
        for endpoint in self.endpoints:
            endpoint.close()
        for endpoint in self.endpoints:
            await endpoint.wait_closed()
        for endpoint in self.endpoints:
            assert [len(end.causes) for end in endpoint.ends] == [1] * len(endpoint.ends)


def in_loop(test):
    """Runs a test on a loop of its own. Each association must end once, and no callback may raise."""

    @functools.wraps(test)
    def run(rig, **arguments):
        errors = []

        async def main():
            asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))
            try:
                await test(rig, **arguments)
            finally:
                await rig.close()

        asyncio.run(main())
        assert not errors

    return run
