"""An access network, a real gateway and a local exchange, on the fake clock."""

from collections import Counter

from ag import config
from ag.events import FrameSeen, Tap
from ag.gateway.gateway import Gateway
from ag.peers.an import AccessNetwork
from ag.peers.calls import CallEvent
from ag.peers.client import AspClient
from ag.peers.exchange import LocalExchange
from ag.sigtran import AspState, Protocol
from ag.sigtran.asp import Asp
from ag.transport import MemoryListener
from ag.v5 import describe
from e1line import Defect, FakeClock, frame_pair
from tests.gateway.rig import lines

TWO_LINKS = {1: [16], 2: [16]}
GROUP_2 = {1: [15, 16], 2: [15, 16], 3: [16]}


def v5_file(links=TWO_LINKS, peers="", v5=""):
    listed = ", ".join(f'{{ line = "l{n}", link_id = {n}, c_channels = {own} }}' for n, own in links.items())
    return f"""{lines(*(f"l{n}" for n in links))}
[[v5]]
name = "village"
links = [{listed}]
{v5}
[v5.peers]
{peers}
[v5ua]
listen = "127.0.0.1:0"
"""


class Dialler:
    """The endpoint of an ASP, on a `MemoryListener`."""

    def __init__(self, listener):
        self.listener, self.association = listener, None

    def start(self, on_association):
        self.association = self.listener.connect()
        on_association(self.association)

    def close(self):
        pass


class Slow:
    """A clock on which "soon" takes a while."""

    def __init__(self, clock, delay):
        self.time, self.call_at, self.call_later = clock.time, clock.call_at, clock.call_later
        self.call_soon = lambda callback: clock.call_later(delay, callback)


class V5Rig:
    """`an_peers` provisions the AN differently; `cables` plugs its lines into others of the gateway.

    `latency` is that of the lines and of the association.
    """

    def __init__(
        self, links=TWO_LINKS, peers="", v5="", *, pair=frame_pair, an_peers=None, cables=(), latency=(0, 0)
    ):
        self.clock, self.far, self.offered, self.ringing, self.seen = FakeClock(), {}, [], [], []
        everything = config.loads(v5_file(links, peers, v5))
        self.settings = everything.v5[0]
        self.an_settings = config.loads(v5_file(links, peers if an_peers is None else an_peers, v5)).v5[0]
        self.listener = MemoryListener(Slow(self.clock, latency[1]).call_soon, 256)

        def make_line(settings):
            near, self.far[settings.name] = pair(
                Slow(self.clock, latency[0]), (settings.name, f"far-{settings.name}")
            )
            self.far[settings.name].start()
            return near

        self.gateway = Gateway(everything, self.clock, make_line, lambda _: self.listener)
        self.gateway.start()
        self.lines = {name: self.far[dict(cables).get(name, name)] for name in self.far}
        self.tap = Tap()
        self.new_an()
        self.new_mgc()

    def new_an(self):
        self.an = AccessNetwork(self.an_settings, self.lines, self.clock, self.tap)
        self.an.on_call = lambda port, call: self.ringing.append(call)

    def new_mgc(self):
        self.client = client = AspClient(Asp(Protocol.V5UA), Dialler(self.listener), self.clock)
        self.le = le = LocalExchange(self.settings, client, self.clock)
        le.on_call = lambda port, call: self.offered.append(call)
        client.on_message = le.receive
        client.on_state = lambda state: le.start() if state is AspState.ACTIVE else le.stop()
        client.start()

    def kill_mgc(self):
        self.le.close()
        self.client.abort()

    def watch(self):
        """From now on, `seen` gets each V5 message at the AN: > is from it, < to it."""

        def note(event):
            frame = event.frame if isinstance(event, FrameSeen) else b""
            if len(frame) > 6 and frame[0] == 0xFC and frame[1] > 0xE0 and not frame[4] & 1:
                self.seen.append(f"{'>' if event.outbound else '<'} {describe(frame[6:])}")

        self.tap.append(note)
        return self.seen

    def until(self, condition, within=5.0):
        assert self.clock.run_until(condition, within), (self.leftovers(), self.an.reports, self.le.reports)

    def ready(self, within=5.0):
        self.until(lambda: self.an.ready and self.le.ready, within)
        return self

    def leftovers(self):
        return self.an.leftovers() + self.le.leftovers()

    def idle(self, within=5.0):
        self.until(lambda: not self.leftovers(), within)

    def cut(self, link_id, cut=True):
        self.far[f"l{link_id}"].set_defect(Defect.CUT, cut)

    def call_from(self, port, number="2001"):
        """Both legs of an answered call."""
        count, call = len(self.offered), port.dial(number)
        self.until(lambda: len(self.offered) > count and self.offered[count].called == number)
        self.offered[count].answer()
        self.until(lambda: call.is_connected)
        return call, self.offered[count]

    def call_to(self, port):
        call = port.dial("4005")
        self.until(lambda: call.is_connected)
        return self.ringing[-1], call


def heard(call):
    events = Counter[CallEvent]()
    call.listeners.append(lambda _, event: events.update([event]))
    return events
