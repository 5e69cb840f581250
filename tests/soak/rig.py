"""A gateway and two MGCs as processes, and what can be read from them."""

import asyncio
import contextlib
import http.client
import json
import os
import re
import signal
import socket
from pathlib import Path

from tests.soak.checks import Level, SoakError, eventually
from tests.support.process import Process

PSTN_PORTS, ISDN_PORTS = 60, 20
FILE = """
line = [
    {{ name = "pbx", driver = "virtual", listen = "{pbx}" }},
    {{ name = "an1", driver = "virtual", listen = "{an1}" }},
    {{ name = "an2", driver = "virtual", listen = "{an2}" }},
    {spare_line}
]
isdn = [{{ line = "pbx", interface_id = 1 }}, {spare_access}]
iua = {{ transport = "tcp", listen = "{iua}" }}
v5ua = {{ transport = "tcp", listen = "{v5ua}" }}
control = {{ listen = "{control}" }}

[[v5]]
name = "village"
links = [
    {{ line = "an1", link_id = 1, c_channels = [16] }},
    {{ line = "an2", link_id = 2, c_channels = [16] }},
]
peers = {{ pstn_ports = {pstn_ports}, isdn_ports = {isdn_ports} }}
"""


class Rig(contextlib.ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.directory = directory
        self.file, self.peers_file = directory / "gateway.toml", directory / "peers.toml"
        self.mgcs = {}  # by ASP Identifier
        self.tracebacks = []
        self.spare = False
        self._started = 0
        names = "pbx", "an1", "an2", "spare", "iua", "v5ua", "control"
        self._addresses = {name: self._reserve() for name in names}

    def _reserve(self):
        """A port that stays ours for the whole run: it is bound, and the gateway listens on it."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{holder.getsockname()[1]}"

    def _text(self, spare):
        line = f'{{ name = "spare", driver = "virtual", listen = "{self._addresses["spare"]}" }},'
        return FILE.format(
            **self._addresses,
            spare_line=line * spare,
            spare_access='{ line = "spare", interface_id = 2 }' * spare,
            pstn_ports=PSTN_PORTS,
            isdn_ports=ISDN_PORTS,
        )

    async def start(self):
        for file in (self.file, self.peers_file):
            file.write_text(self._text(spare=False))
        self.gateway = Process("run", self.file)
        self.callback(self._bury, "gateway", self.gateway)
        self.callback(lambda: [self._bury_mgc(asp_id) for asp_id in list(self.mgcs)])
        await asyncio.to_thread(self.gateway.wait_for, "is running", 180)
        await self.start_mgc(standby=False)
        await self.start_mgc()

    async def start_mgc(self, standby=True):
        self._started += 1
        options = ["--asp-id", self._started, *["--standby"] * standby]
        self.mgcs[self._started] = Process("mgc", self.peers_file, *options)
        await eventually(self.absent_mgcs, within=180)

    async def absent_mgcs(self):
        """Each must be up on both backhauls, and one of them active."""
        problems = []
        for backhaul in (await self.status())["backhauls"]:
            states = {asp["id"]: asp["state"] for asp in backhaul["asps"] if asp["state"] != "down"}
            if states.keys() != self.mgcs.keys() or list(states.values()).count("active") != 1:
                problems.append(f"{backhaul['protocol']} has {states}, of the MGCs {list(self.mgcs)}")
        return problems

    async def active_mgc(self):
        await eventually(self.absent_mgcs, within=180)
        asps = (await self.status())["backhauls"][0]["asps"]
        return next(asp["id"] for asp in asps if asp["state"] == "active")

    async def end_mgc(self, asp_id, number):
        """Returns its log."""
        process = self.mgcs[asp_id]
        code = await asyncio.to_thread(process.stop, number)
        self._bury_mgc(asp_id)
        if code != (-number if number == signal.SIGKILL else 0):
            raise SoakError(f"MGC {asp_id} exited with {code}")
        return process.log

    def _bury_mgc(self, asp_id):
        self._bury(f"mgc-{asp_id}", self.mgcs.pop(asp_id))

    def _bury(self, name, process):
        process.stop(signal.SIGKILL)
        (self.directory / f"{name}.log").write_text(process.log)
        if "Traceback" in process.log:
            self.tracebacks.append(f"a traceback in {name}.log")

    async def reload(self, *, spare=None, mistake=None):
        """With `mistake`, a pair for `str.replace`, the gateway must refuse the file."""
        before = (await self.status())["last_reload"]
        self.file.write_text(self._text(not self.spare).replace(*mistake) if mistake else self._text(spare))
        self.gateway.popen.send_signal(signal.SIGHUP)

        async def unanswered():
            return ["no answer to SIGHUP"] * ((await self.status())["last_reload"] == before)

        await eventually(unanswered, within=60)
        self.spare = self.spare if mistake else spare
        status = await self.status()
        has_spare = any(line["name"] == "spare" for line in status["lines"])
        if status["last_reload"]["ok"] == bool(mistake) or has_spare != self.spare:
            raise SoakError(f"a reload with {spare=} and {mistake=} gave {status['last_reload']}")

    async def status(self):
        def get():
            connection = http.client.HTTPConnection(self._addresses["control"], timeout=60)
            with contextlib.closing(connection):
                connection.request("GET", "/api/status", headers={"Connection": "close"})
                return json.load(connection.getresponse())

        try:
            return await asyncio.to_thread(get)
        except OSError as error:
            raise SoakError(f"no status: {error}; gateway exit code {self.gateway.popen.poll()}") from None

    async def level(self):
        process = Path(f"/proc/{self.gateway.popen.pid}")
        descriptors = len(os.listdir(process / "fd"))
        rss = int(re.search(r"VmRSS:\s*(\d+)", (process / "status").read_text())[1])
        return Level(descriptors, (await self.status())["timers"], rss)
