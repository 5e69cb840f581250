"""The process that is measured, a gateway or the bare relay, and the file that it runs on."""

import asyncio
import contextlib
import http.client
import json
import os
import resource
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ag.sigtran import v5_iid
from ag.transport import Transport

HOST = "127.0.0.1"
LINKS = 16
TIMESLOTS = (15, 16, 31)
PATIENCE = 60.0
"""Seconds that setting up may take."""


class BenchError(Exception):
    """A case could not be measured."""


@dataclass(frozen=True, slots=True)
class Layout:
    interfaces: int = 1
    """Of 16 links each."""
    virtual: bool = False
    ports: int = 0
    """ISDN ports, spread over the C-channels, that carry the load in place of the V5 data links."""
    transport: Transport = Transport.TCP
    capture: bool = False
    for_calls: bool = False
    """Only the primary and secondary links have a C-channel, and are `frames` lines: 494 bearers are left."""
    bare: bool = False
    """The relay stands in for the gateway."""

    @property
    def links(self) -> range:
        return range(1, LINKS * self.interfaces + 1)

    def timeslots(self, link: int) -> tuple[int, ...]:
        return ((16,) if link <= 2 else ()) if self.for_calls else TIMESLOTS

    @property
    def channels(self) -> list[tuple[int, int]]:
        return [(link, timeslot) for link in self.links for timeslot in self.timeslots(link)]


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        return [stack.enter_context(socket.create_server((HOST, 0))).getsockname()[1] for _ in range(count)]


class Subject:
    def __init__(self, layout: Layout, directory: Path) -> None:
        self.layout, self.directory = layout, directory
        self.file, self._log = directory / "gateway.toml", directory / "log"
        self.port, self._control, *self.line_ports = _free_ports(2 + LINKS * layout.virtual)
        self.file.write_text("\n".join(self._tables()))
        command = ["-m", "ag", "run", str(self.file)]
        if layout.bare:
            command = ["-m", "ag.perf.relay", str(self.port)]
            for link, timeslot in layout.channels:
                self.path(link, timeslot).parent.mkdir(exist_ok=True)
                command.append(f"{v5_iid(link, timeslot)}={self.path(link, timeslot)}")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, *command], stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def path(self, link: int, timeslot: int) -> Path:
        return self.directory / str(link) / f"ts{timeslot}"

    def _tables(self) -> Iterator[str]:
        layout = self.layout
        for n in layout.links:
            yield f'[[line]]\nname = "e{n}"'
            if layout.virtual and not (layout.for_calls and layout.timeslots(n)):
                yield f'driver = "virtual"\nlisten = "{HOST}:{self.line_ports[n - 1]}"'
            else:
                yield f'driver = "frames"\npath = "{n}"'
        for first in layout.links[::LINKS]:
            yield f'[[v5]]\nname = "an{first}"\nlinks = ['
            for n in range(first, first + LINKS):
                yield f'{{ line = "e{n}", link_id = {n}, c_channels = {list(layout.timeslots(n))} }},'
            yield "]"
            if layout.for_calls:
                yield "peers = { pstn_ports = 500, isdn_ports = 500, identify_links = false }"
        yield f'[v5ua]\ntransport = "{layout.transport}"\nlisten = "{HOST}:{self.port}"'
        yield f'[control]\nlisten = "{HOST}:{self._control}"'
        if layout.capture:
            yield '[capture]\npath = "capture.pcapng"\nfiles = 2'

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            raise BenchError(f"the process ended with code {self.process.returncode}; {self._last_words()}")

    def _last_words(self) -> str:
        return "its log ends:\n" + "\n".join(self._log.read_text(errors="replace").splitlines()[-8:])

    async def until(self, condition: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            self.check_alive()
            if time.monotonic() > deadline:
                raise BenchError(f"waited {PATIENCE:g} s for {what}; {self._last_words()}")
            await asyncio.sleep(0.01)

    def cpu(self) -> float:
        """Seconds of user and system time so far, all threads included."""
        self.check_alive()
        return time.clock_gettime(~self.process.pid << 3 | 2)  # what clock_getcpuclockid(3) returns

    def waited(self) -> float:
        """Seconds so far that it, and this process, were ready to run and had no core."""
        try:
            paths = (Path(f"/proc/{pid}/schedstat") for pid in (self.process.pid, "self"))
            return sum(int(path.read_text().split()[1]) for path in paths) / 1e9
        except FileNotFoundError:  # a kernel without scheduler statistics
            return 0

    def rss(self) -> float:
        """In MB."""
        self.check_alive()
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * os.sysconf("SC_PAGE_SIZE") / 1e6

    async def status(self) -> Any:
        def get() -> Any:
            with contextlib.closing(http.client.HTTPConnection(HOST, self._control, PATIENCE)) as connection:
                connection.request("GET", "/api/status")
                return json.load(connection.getresponse())

        return await asyncio.to_thread(get)


@contextlib.asynccontextmanager
async def started(layout: Layout) -> AsyncIterator[Subject]:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(hard, 4096)), hard))  # 160 links take 960
    with tempfile.TemporaryDirectory(prefix="e1ag-") as directory:
        subject = Subject(layout, Path(directory))
        try:
            await subject.until(lambda: b"is running" in subject._log.read_bytes(), "the process to start")
            yield subject
        finally:
            subject.process.kill()
            subject.process.wait()
