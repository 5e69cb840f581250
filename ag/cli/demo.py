"""`e1ag demo`: the gateway between emulated ends, over real sockets on loopback."""

import asyncio
import contextlib
import logging
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ag import config
from ag import datalink as dl
from ag.cli.common import CaptureOption, capturing, fail, run_loop
from ag.events import FrameSeen, Seen, Tap
from ag.gateway import running
from ag.gateway.gateway import Gateway
from ag.observe.ladder import Ladder
from ag.observe.logs import log_to_stderr
from ag.observe.summary import describe_frame, describe_message
from ag.peers.client import AspClient
from ag.runtime.channel import SignallingChannel
from ag.runtime.monitor import LineMonitor
from ag.sigtran import AspState, Codec, LinkStatus, Message, Protocol, Type, v5_iid
from ag.sigtran.asp import Asp
from ag.transport import EndpointSettings, best_transport, make_endpoint
from e1line import Defect, VirtualLine

GATEWAY = """
line = [
    {{ name = "pri", driver = "virtual", listen = "127.0.0.1:0" }},
    {{ name = "v5a", driver = "virtual", listen = "127.0.0.1:0" }},
    {{ name = "v5b", driver = "virtual", listen = "127.0.0.1:0" }},
]
isdn = [{{ line = "pri", interface_id = 1 }}]
iua = {{ transport = "{transport}", listen = "127.0.0.1:0" }}
v5ua = {{ transport = "{transport}", listen = "127.0.0.1:0" }}
[[v5]]
name = "village"
links = [
    {{ line = "v5a", link_id = 1, c_channels = [16] }},
    {{ line = "v5b", link_id = 2, c_channels = [16] }},
]
"""
D_CHANNEL, PSTN = dl.Address(0, 0), dl.v5_address(dl.Efa.PSTN)
SETUP = bytes.fromhex("080200010504038090a31803a98381700581 32303031")
CALL_PROCEEDING = bytes.fromhex("08028001021803a98381")
ESTABLISH, ESTABLISH_ACK = bytes.fromhex("48010500030184"), bytes.fromhex("48010501")
DIGIT = bytes.fromhex("48010502000180040187")


class DemoError(Exception):
    pass


async def check(what: str, condition: Callable[[], object]) -> None:
    try:
        async with asyncio.timeout(5):
            while not condition():
                await asyncio.sleep(0.005)
    except TimeoutError:
        raise DemoError(what) from None
    print(f"     ok {what}")


class FarEnd:
    def __init__(self, gateway: Gateway, name: str, links: dl.Multiplexer) -> None:
        loop, near = asyncio.get_running_loop(), gateway.monitors[name].line
        assert isinstance(near, VirtualLine)
        self.line = VirtualLine(name, loop, connect=near.address)
        self.events: list[dl.Event] = []
        self.channel = SignallingChannel(self.line, 16, links, loop, self.events.append, Tap())
        self.monitor = LineMonitor(self.line, loop, 0.1, 0.2)
        self.monitor.listeners.append(self.channel.set_physical)
        self.line.start()

    def got(self, data: bytes) -> bool:
        return any(isinstance(event, dl.DataIndication) and event.data == data for event in self.events)


class Mgc(AspClient):
    def __init__(self, gateway: Gateway, protocol: Protocol, asp_id: int) -> None:
        loop, backhaul = asyncio.get_running_loop(), gateway.backhauls[protocol]
        where = EndpointSettings(backhaul.settings.transport, (), backhaul.endpoint.addresses, protocol, 8)
        super().__init__(Asp(protocol, asp_id=asp_id, standby=asp_id > 1), make_endpoint(where, loop), loop)
        self.messages: list[Message] = []
        self.on_message = self.messages.append
        self.start()

    async def expect(self, what: str, kind: Type, **fields: Any) -> None:
        def matches(message: Message) -> bool:
            return message.type is kind and message == message._replace(**fields)

        await check(what, lambda: any(map(matches, self.messages)))
        self.messages.remove(next(filter(matches, self.messages)))


def _drawer(start: float) -> Callable[[Seen], None]:
    ladder = Ladder(("PBX, AN", "e1ag", "MGC"), min(shutil.get_terminal_size((110, 24)).columns, 120))
    print(ladder.heading())

    def draw(event: Seen) -> None:
        if isinstance(event, FrameSeen):
            far, text = "PBX, AN", f"{event.line}: {describe_frame(event)}"
        else:
            protocol = Protocol(event.ppid)
            far = "MGC"
            text = f"{protocol.name}: {describe_message(Codec(protocol).decode(event.message), protocol)}"
        if " RR " not in text:
            print(
                ladder.rung(event.time - start, *(("e1ag", far) if event.outbound else (far, "e1ag")), text)
            )

    return draw


async def _play(gateway: Gateway, stack: contextlib.AsyncExitStack) -> None:
    pbx = FarEnd(gateway, "pri", dl.DChannel(dl.Side.USER))
    primary, secondary = (FarEnd(gateway, name, dl.CChannel(dl.Side.USER)) for name in ("v5a", "v5b"))
    ends = (pbx, primary, secondary)
    for end in ends:
        stack.callback(end.line.close)

    def mgc(protocol: Protocol, asp_id: int) -> Mgc:
        client = Mgc(gateway, protocol, asp_id)
        stack.push_async_callback(client.endpoint.wait_closed)
        stack.callback(client.close)
        return client

    monitors = [*gateway.monitors.values(), *(end.monitor for end in ends)]
    await check("three lines have frame and CRC-4 alignment", lambda: all(m.up for m in monitors))
    iua = mgc(Protocol.IUA, 1)
    await check("the MGC is active for IUA", lambda: iua.asp.state is AspState.ACTIVE)
    iua.send(Message(Type.ESTABLISH_REQUEST, 1))
    await iua.expect("the D-channel is up", Type.ESTABLISH_CONFIRM)
    pbx.channel.send(D_CHANNEL, SETUP)
    await iua.expect("the PBX's SETUP reached the MGC", Type.DATA_INDICATION, data=SETUP)
    iua.send(Message(Type.DATA_REQUEST, 1, data=CALL_PROCEEDING))
    await check("CALL PROCEEDING reached the PBX", lambda: pbx.got(CALL_PROCEEDING))

    v5ua = mgc(Protocol.V5UA, 1)
    v5ua.start_reporting([1, 2])
    status, up, down = Type.LINK_STATUS_INDICATION, LinkStatus.OPERATIONAL, LinkStatus.NON_OPERATIONAL
    for link in (1, 2):
        await v5ua.expect(f"V5 link {link} is operational", status, iid=v5_iid(link), link_status=up)
    pstn = Message(Type.ESTABLISH_REQUEST, v5_iid(1, 16), PSTN.sapi, PSTN.tei, dl.Efa.PSTN)
    v5ua.send(pstn)
    await v5ua.expect("the PSTN data link is up", Type.ESTABLISH_CONFIRM)
    primary.channel.send(PSTN, ESTABLISH)
    await v5ua.expect("port 5 went off hook", Type.DATA_INDICATION, data=ESTABLISH)
    v5ua.send(pstn._replace(type=Type.DATA_REQUEST, data=ESTABLISH_ACK))
    await check("ESTABLISH ACK reached the AN", lambda: primary.got(ESTABLISH_ACK))

    v5ua.send(Message(Type.SA_BIT_SET_REQUEST, v5_iid(2), sa7=0))
    await check(
        "the AN finds Sa7 = 0 on link 2 alone",
        lambda: (primary.line.received_sa7(), secondary.line.received_sa7()) == (1, 0),
    )
    v5ua.send(Message(Type.SA_BIT_SET_REQUEST, v5_iid(2), sa7=1))
    await check("Sa7 is 1 again", secondary.line.received_sa7)

    secondary.line.set_defect(Defect.CUT, True)
    await v5ua.expect("link 2 is cut, and the MGC knows", status, iid=v5_iid(2), link_status=down)
    secondary.line.set_defect(Defect.CUT, False)
    await v5ua.expect("link 2 is restored", status, iid=v5_iid(2), link_status=up)

    standby = mgc(Protocol.V5UA, 2)
    await check("a standby MGC is there", lambda: standby.asp.state is AspState.INACTIVE)
    v5ua.abort()
    await check("the standby took over from the failed MGC", lambda: standby.asp.state is AspState.ACTIVE)
    primary.channel.send(PSTN, DIGIT)
    await standby.expect("the next digit reached the standby", Type.DATA_INDICATION, data=DIGIT)
    gateway.tap.pop()


async def _demo(capture: Path | None) -> None:
    tap = Tap()
    async with contextlib.AsyncExitStack() as stack:
        stack.enter_context(capturing(capture, tap))
        settings = config.loads(GATEWAY.format(transport=best_transport()))
        gateway = await stack.enter_async_context(running(settings, tap))
        print("A PRI and a two-link V5.2 interface, on virtual E1 lines.")
        for backhaul in gateway.backhauls.values():
            print(f"{backhaul.name}: {backhaul.endpoint.description}")
        tap.append(_drawer(asyncio.get_running_loop().time()))
        await _play(gateway, stack)


def demo(capture: CaptureOption = None) -> None:
    """Run the gateway and emulated peers on virtual lines. Exits 0 only if all of it worked."""
    try:
        with log_to_stderr(logging.ERROR):
            run_loop(_demo(capture))
    except DemoError as error:
        fail(f"FAILED: waited in vain for this: {error}")
    print("PASSED: every check held, on virtual lines.")
