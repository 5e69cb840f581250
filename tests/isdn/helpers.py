"""One side of an access with the test as the far end, and two sides joined by a link that can fail."""

from ag.datalink import Side
from ag.isdn import Message, describe
from ag.isdn import MessageType as M
from ag.isdn.elements import SENDING_COMPLETE, SPEECH, Ie, Selection, cause, number
from ag.peers.dss1 import Dss1
from e1line import FakeClock

FACILITY = bytes.fromhex("1c0c9faa06800100820100a10100")
NORMAL = cause(16, network=False)


def channel(n, exclusive=True, basic_rate=False):
    return Selection((n,), exclusive).encode(basic_rate)


def state(n):
    return bytes((Ie.CALL_STATE, 1, n))


def heard(call):
    events = []
    call.listeners.append(lambda _, event: events.append(event.value))
    return events


class End:
    def __init__(self, side, clock=None, up=True, **options):
        self.clock = clock or FakeClock()
        self.sent, self.asked, self.offered = [], [], []
        self.size = 1 if options.get("basic_rate") else 2
        self.dss1 = Dss1(side, self.clock, self, **options)
        self.dss1.on_call = self.offered.append
        if up:
            self.dss1.link_up(0)

    def establish(self, tei):
        self.asked.append(tei)

    def send(self, tei, data):
        self.sent.append((tei, data))

    def broadcast(self, data):
        self.send(127, data)

    def take(self):
        sent, self.sent = self.sent, []
        return [(f"{tei}: " if tei else "") + describe(data) for tei, data in sent]

    def after(self, seconds):
        """What is sent at that moment, with nothing before it."""
        self.take()
        self.clock.advance(seconds - 0.01)
        assert self.take() == []
        self.clock.advance(0.02)
        return self.take()

    def tell(self, kind, *elements, reference=1, ours=False, tei=0):
        """`ours`: the end under test chose the call reference."""
        self.take()
        self.dss1.receive(tei, bytes(Message(kind, reference, ours, elements, self.size)))
        return self.take()

    def offer(self, *elements, **options):
        called = number(Ie.CALLED_PARTY_NUMBER, "2001")
        return self.tell(M.SETUP, SPEECH, *elements, called, SENDING_COMPLETE, **options)

    def active_call(self, n=1):
        self.offer(channel(n), reference=n)
        self.offered[-1].answer()
        self.tell(M.CONNECT_ACKNOWLEDGE, reference=n)
        return self.offered[-1]


class Joined(End):
    def establish(self, tei):
        self.clock.call_later(0.01, lambda: self.pair.establish(self))

    def send(self, tei, data):
        self.pair.log.append(data)
        if self.pair.whole or (tei == 127 and self.pair.line):
            self.pair.flying.append((self.far, data))


class Pair:
    """Messages move only at `step` and `run`."""

    def __init__(self, bearers=None, **options):
        self.clock, self.options = FakeClock(), options
        self.flying, self.log, self.line, self.whole = [], [], True, True
        self.network = Joined(Side.NETWORK, self.clock, bearers=bearers, **options)
        self.user = Joined(Side.USER, self.clock, **options)
        self.ends = self.network, self.user
        for end, far in (self.ends, self.ends[::-1]):
            end.pair, end.far = self, far

    def establish(self, asker):
        if not self.line:
            asker.dss1.link_down(0)
            return
        self.flying.clear()
        self.whole = True
        for end in self.ends:
            end.dss1.link_up(0)

    def cut(self, *noticing):
        self.line = self.whole = False
        self.flying.clear()
        for end in noticing:
            end.dss1.link_down(0)

    def mend(self):
        self.line = True
        self.establish(self.user)

    def step(self):
        if self.flying:
            end, data = self.flying.pop(0)
            end.dss1.receive(0, data)

    def run(self):
        for _ in range(1000):
            self.step()
            if not self.flying:
                return
        raise AssertionError("the two ends answer each other for ever")

    def wait(self, seconds):
        end = self.clock.time() + seconds
        while self.clock.run_until(lambda: self.flying, end - self.clock.time()):
            self.run()

    def take(self):
        self.run()
        log, self.log = self.log, []
        return [describe(data) for data in log]

    def leftovers(self):
        return self.network.dss1.leftovers() + self.user.dss1.leftovers()


class Bearers:
    def __init__(self):
        self.held, self.waiting = set(), []

    def allocate(self, channel, done):
        assert channel not in self.held
        self.held.add(channel)
        self.waiting.append(done)

    def release(self, channel):
        self.held.remove(channel)
