"""A whole gateway on the fake clock, with a bare ASP and bare data links at its two sides."""

import asyncio

from ag import config
from ag import datalink as dl
from ag.events import Tap
from ag.gateway.gateway import Gateway
from ag.runtime.channel import SignallingChannel
from ag.sigtran import Codec, Message, Protocol, TrafficMode, Type
from ag.transport import MemoryListener
from e1line import Defect, FakeClock, frame_pair

D = dl.Address(0, 0)
PSTN, CONTROL, PROTECTION = (dl.v5_address(e) for e in (dl.Efa.PSTN, dl.Efa.CONTROL, dl.Efa.PROTECTION))


def lines(*names):
    return "".join(f'[[line]]\nname = "{name}"\ndriver = "frames"\npath = "{name}"\n' for name in names)


def iua_file(iua="", isdn="", ids=(1, 2)):
    names = [f"pri{n}" for n in range(1, len(ids) + 1)]
    accesses = (
        f'[[isdn]]\nline = "{n}"\ninterface_id = {i!r}\n{isdn}\n' for n, i in zip(names, ids, strict=True)
    )
    return f'{lines(*names)}{"".join(accesses)}[iua]\nlisten = "127.0.0.1:0"\n{iua}'


def v5ua_file(v5ua="", v5=""):
    return f"""{lines("a", "b", "c")}
[[v5]]
name = "village"
links = [
    {{ line = "a", link_id = 1, c_channels = [15, 16, 31] }},
    {{ line = "b", link_id = 2, c_channels = [16] }},
    {{ line = "c", link_id = 3 }},
]
{v5}
[v5ua]
listen = "127.0.0.1:0"
{v5ua}"""


class Rig:
    def __init__(self, text, pair=frame_pair, streams=256):
        self.clock = FakeClock()
        self.far = {}
        self.listeners = {}

        def make_line(settings):
            near, far = pair(self.clock, (settings.name, f"far-{settings.name}"))
            self.far[settings.name] = far
            far.start()
            return near

        def make_endpoint(settings):
            self.streams_asked = settings.streams
            self.listeners[Protocol(settings.ppid)] = MemoryListener(self.clock.call_soon, streams)
            return self.listeners[Protocol(settings.ppid)]

        self.gateway = Gateway(config.loads(text), self.clock, make_line, make_endpoint)
        self.gateway.start()
        self.protocol, self.backhaul = next(iter(self.gateway.backhauls.items()))
        self.uplink = self.backhaul.interfaces[0].uplink
        self.clock.advance(0.5)

    def reload(self, text):
        changes = asyncio.run(self.gateway.reload(config.loads(text)))
        self.clock.advance(0.5)
        return changes

    def connect(self, profile=None):
        return BareAsp(self, Codec(self.protocol, profile))

    def inactive(self, asp_id=None, profile=None):
        asp = self.connect(profile)
        assert asp.ask(Type.ASP_UP, asp_id=asp_id)[0].type is Type.ASP_UP_ACK
        return asp

    def active(self, asp_id=None, mode=TrafficMode.OVERRIDE, profile=None, **fields):
        asp = self.inactive(asp_id, profile)
        assert asp.ask(Type.ASP_ACTIVE, traffic_mode=mode, **fields)[0].type is Type.ASP_ACTIVE_ACK
        return asp

    def pbx(self, line="pri1", establish=True, **options):
        end = FarEnd(self, line, 16, dl.DChannel(dl.Side.USER, **options))
        if establish:
            end.establish(D)
        return end

    def an(self, line="a", timeslot=16):
        return FarEnd(self, line, timeslot, dl.CChannel(dl.Side.USER, queue_limit=100_000))

    def cut(self, line, cut=True, wait=0.3):
        self.far[line].set_defect(Defect.CUT, cut)
        self.clock.advance(wait)


class BareAsp:
    def __init__(self, rig, codec):
        self.clock, self.codec = rig.clock, codec
        self.association = rig.listeners[codec.protocol].connect()
        self.raw, self.streams, self.closed = [], [], None
        self._taken = 0
        self.association.on_message = lambda octets, stream: (
            self.raw.append(octets),
            self.streams.append(stream),
        )
        self.association.on_close = lambda cause: setattr(self, "closed", cause)
        self.clock.advance()

    def take(self):
        self.clock.advance()
        new, self._taken = self.raw[self._taken :], len(self.raw)
        return [self.codec.decode(octets) for octets in new]

    def tell(self, kind, iid=None, stream=0, **fields):
        self.association.send(self.codec.encode(Message(kind, iid, **fields)), stream)

    def ask(self, kind, iid=None, **fields):
        """Everything that the gateway sends in answer, and nothing from before."""
        self.take()
        self.tell(kind, iid, **fields)
        return self.take()

    def ask_raw(self, octets):
        self.take()
        self.association.send(bytes.fromhex(octets) if isinstance(octets, str) else octets)
        return self.take()

    def data(self):
        return [message.data for message in self.take() if message.type is Type.DATA_INDICATION]

    def die(self):
        self.association.abort()
        self.clock.advance()


class FarEnd:
    def __init__(self, rig, line, timeslot, links):
        self.clock, self.links, self.events = rig.clock, links, []
        self.channel = SignallingChannel(rig.far[line], timeslot, links, rig.clock, self.events.append, Tap())
        self.channel.set_physical(True)

    def establish(self, address):
        self.channel.establish(address)
        self.clock.advance()
        return self.links.state(address).established

    def send(self, address, *messages):
        for message in messages:
            self.channel.send(address, message)
        self.clock.advance()

    def data(self, kind=dl.DataIndication):
        self.clock.advance()
        return [event.data for event in self.events if isinstance(event, kind)]


def types(messages):
    return [message.type for message in messages]


def codes(messages):
    return [message.error_code or message.type for message in messages]


def notify(status, asp_id=None, iids=()):
    return Message(Type.NOTIFY, status=status, asp_id=asp_id, iids=iids)


def numbered(count):
    return [b"\x08" + n.to_bytes(4) for n in range(count)]
