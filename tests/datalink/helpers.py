"""Transcripts against a scripted peer, and two real ends joined by a wire."""

import enum

from ag.datalink import Address, DChannel, Frame, FrameType, Side

LINK = Address(0, 0)
PLENTY = 1 << 30
COMMANDS = {"I", "SABME", "DISC", "UI"}


def other(side):
    return Side.USER if side is Side.NETWORK else Side.NETWORK


def up(links):
    links.set_physical(True, 0.0)
    return links


def encode(text, sender, address=LINK):
    """`I s0 r1 P hello`, `RR r1 F`, `RR r1 P`: P makes a command, and `flipped` inverts C/R."""
    kind, *words = text.split()
    command = (kind in COMMANDS or "P" in words) != ("flipped" in words)
    fields = {"pf": "P" in words or "F" in words}
    for word in words:
        if word[0] in "sr" and word[1:].isdigit():
            fields["n" + word[0]] = int(word[1:])
        elif word not in ("P", "F", "flipped"):
            fields["info"] = word.encode()
    cr = command == (sender is Side.NETWORK)
    return bytes(Frame(address.sapi, address.tei, cr, FrameType[kind], **fields))


def describe(event):
    details = [part.name if isinstance(part, enum.Enum) else part.decode() for part in event[1:]]
    return " ".join([type(event).__name__, *details])


def take(links):
    events = [describe(event) for event in links.events]
    links.events.clear()
    return events


def assert_accounted(links):
    counters = links.counters
    assert links.queued >= 0
    assert counters.accepted == counters.delivered + links.queued + sum(counters.dropped.values())


def play(side, script, links=None):
    """Steps, parted by `;` or lines. Every output must be listed before the next input.

    Inputs: `< frame`, `raw HEX` (a command, from its control field on), `wait SECONDS`, and requests.
    Outputs: `> frame`, `! event`, and `= state number`.
    """
    links = links or up(DChannel(side))
    now, frames, events = 0.0, [], []
    for step in filter(None, (step.strip() for step in script.replace("\n", ";").split(";"))):
        verb, _, rest = step.partition(" ")
        if verb == ">":
            assert [Frame.from_bytes(f) for f in frames[:1]] == [Frame.from_bytes(encode(rest, side))], step
            del frames[0]
        elif verb == "!":
            assert events[:1] == [rest], step
            del events[0]
        elif verb == "=":
            assert links.state(LINK) == int(rest), step
        else:
            assert (frames, events) == ([], []), f"before {step}"
            match verb:
                case "<":
                    links.receive(encode(rest, other(side)), now)
                case "raw":
                    links.receive(encode("UI", other(side))[:2] + bytes.fromhex(rest), now)
                case "wait":
                    now += float(rest)
                    assert links.deadline >= now, f"a timer fell due during {step}"
                    links.expire(now)
                case "establish":
                    links.establish(LINK, now)
                case "release" | "refuse":
                    links.release(LINK, now, refuse=verb == "refuse")
                case "send":
                    for word in rest.split():
                        links.send(LINK, word.encode())
                case "unit":
                    links.send_unit(LINK, rest.encode(), now)
                case "busy":
                    links.set_busy(rest == "on")
                case "line":
                    links.set_physical(rest == "on", now)
                case "service":
                    links.set_in_service(rest == "on", now)
                case _:
                    raise ValueError(step)
            frames, events = links.pull(now, PLENTY), take(links)
            assert_accounted(links)
    assert (frames, events) == ([], []), "at the end"
    return links


class Wire:
    """Joins a network end to user ends. `carry` may lose a frame by returning None."""

    def __init__(self, network, *users, carry=lambda frame: frame):
        self.network, self.users, self.carry = network, list(users), carry
        self.now = 0.0
        for end in self.ends:
            up(end)

    @property
    def ends(self):
        return [self.network, *self.users]

    def step(self, room=PLENTY):
        """Frames cross, both ways at once. Returns whether there were any."""
        sent = [(end, frame) for end in self.ends for frame in end.pull(self.now, room)]
        for sender, frame in sent:
            if (frame := self.carry(frame)) is not None:
                for receiver in self.users if sender is self.network else [self.network]:
                    receiver.receive(frame, self.now)
        return bool(sent)

    def tick(self, seconds):
        self.now += seconds
        for end in self.ends:
            end.expire(self.now)

    def run(self, seconds=0.0):
        until = self.now + seconds
        while True:
            while self.step():
                pass
            deadline = min(end.deadline for end in self.ends)
            self.now = min(deadline, until)
            if deadline > until:
                return
            self.tick(0)
