"""A frame-level tester for one LAPD or LAPV5 data link. It shares only the frame codec with ours."""

import enum
from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol

from ag.bench.wire import Wire, await_gateway
from ag.datalink import Address, DecodeError, Efa, Frame, FrameType, Parameters, Side, v5_address, wrap

if TYPE_CHECKING:
    from ag.bench.bench import Bench

Equipment = Literal["gateway", "pbx", "an"]

MAX_FRAMES = 10_000
"""Kept between two calls of `forget`. More fail the test."""

_SUPERVISORY = FrameType.RR, FrameType.RNR, FrameType.REJ
_RESPONSES = FrameType.UA, FrameType.DM, FrameType.FRMR
_UPSETS = FrameType.SABME, FrameType.DISC, *_RESPONSES
_ASK_VARIANT, _ASK_VARIANT_ACK = bytes.fromhex("48fce312210186"), bytes.fromhex("48fce313210186")
_RELEASE, _RELEASE_COMPLETE = 0x4D, 0x5A
_UNUSED, _FLAG = 0x7E, 0x80  # the first octet of a call reference, Q.931 4.3


class Manner(enum.Enum):
    """How the tester answers by itself on an established link."""

    NORMAL = "acknowledges I frames and answers polls"
    DEAF = "loses I frames, but answers polls"
    REJECTING = "answers the next I frame with REJ, and is then normal"
    BUSY = "discards I frames, and answers polls with RNR"
    SILENT = "answers nothing"


class Heard(NamedTuple):
    """A frame from the equipment."""

    time: float
    type: FrameType
    command: bool
    pf: bool
    ns: int
    nr: int
    info: bytes


class Timed(Protocol):
    @property
    def time(self) -> float: ...


class LinkTester:
    """Once `start` has returned, it leaves a SABME for the test to answer."""

    def __init__(
        self, bench: "Bench", wire: Wire, address: Address, parameters: Parameters, *, basic_rate: bool
    ) -> None:
        self.address, self.parameters, self._basic_rate = address, parameters, basic_rate
        self.manner = Manner.NORMAL
        self.vs = self.vr = 0
        self.answers = 0
        """How many of the questions from `ask` have been answered."""
        self.others: list[bytes] = []
        """Whole frames that were not of this data link, since `forget`."""
        self._bench, self._wire, self._side = bench, wire, wire.side
        self._heard: list[Heard] = []
        self._taken: set[int] = set()
        self._questions = 0
        self._established, self._accepting, self._awaiting_ua = False, True, False
        wire.listen(self._on_frame)

    # Sending

    def frame(
        self,
        kind: FrameType,
        *,
        command: bool | None = None,
        pf: bool = False,
        ahead: int = 0,
        nr: int | None = None,
        info: bytes = b"",
        address: Address | None = None,
    ) -> bytes:
        """Octets for `send_raw`. N(S) is V(S) + `ahead`, and N(R) by default V(R)."""
        sapi, tei, efa = address or self.address
        command = kind not in _RESPONSES if command is None else command
        ns, nr = (self.vs + ahead) % 128, (self.vr if nr is None else nr) % 128
        octets = bytes(Frame(sapi, tei, command == (self._side is Side.NETWORK), kind, pf, ns, nr, info))
        return octets if efa is None else wrap(efa, octets)

    @property
    def header(self) -> bytes:
        """All that precedes the control field of a command."""
        return self.frame(FrameType.SABME)[:-1]

    def send_raw(self, octets: bytes) -> float:
        """The tester's own state stays as it is. Returns the time."""
        return self._wire.send(octets)

    def send(
        self,
        kind: FrameType,
        *,
        command: bool | None = None,
        pf: bool = False,
        ahead: int = 0,
        nr: int | None = None,
        info: bytes = b"",
    ) -> float:
        """Send a frame, and keep the tester's state in step with it. Returns the time."""

        def send() -> float:
            octets = self.frame(kind, command=command, pf=pf, ahead=ahead, nr=nr, info=info)
            if kind is FrameType.I and not ahead:
                self.vs = (self.vs + 1) % 128
            elif kind in (FrameType.SABME, FrameType.DISC):
                self._established, self._awaiting_ua = False, kind is FrameType.SABME
            return self.send_raw(octets)

        return self._bench.call(send)

    def question(self) -> bytes:
        """A layer 3 message that any equipment answers, and that sets nothing up.

        On a D-channel or an ISDN port it is RELEASE for an unused call reference (Q.931 5.8.3.2). On the
        V5 Control data link it is the request for the variant, which gets COMMON CONTROL ACK.
        """
        if self.address.efa == Efa.CONTROL:
            return _ASK_VARIANT
        if self.address.efa in list(Efa):
            raise ValueError("of the V5 data links only Control can be asked; leave out `efa`")
        self._questions += 1
        reference = [_UNUSED] if self._basic_rate else [_UNUSED, self._questions % 256]
        return bytes([0x08, len(reference), *reference, _RELEASE])

    def ask(self, *, pf: bool = False, ahead: int = 0) -> float:
        """Send a `question` in an I frame."""
        return self.send(FrameType.I, pf=pf, ahead=ahead, info=self.question())

    # Looking

    def forget(self) -> None:
        """`heard` and `expect` look only at what comes from now on."""

        def clear() -> None:
            self._heard, self._taken, self.others = [], set(), []

        self._bench.call(clear)

    def heard(self, *kinds: FrameType) -> list[Heard]:
        return self._bench.call(lambda: [each for each in self._heard if each.type in kinds or not kinds])

    def expect(self, *kinds: FrameType, within: float | None = None, **fields: object) -> Heard:
        """Take the first frame of one of these types, with these fields of `Heard`."""
        __tracebackhide__ = True
        what = f"{' or '.join(kind.name for kind in kinds)} {fields or ''}".strip()
        return self._take(
            lambda each: each.type in kinds and all(getattr(each, k) == v for k, v in fields.items()),
            what,
            within,
        )

    def expect_poll(self, within: float | None = None) -> Heard:
        """A supervisory command or an I frame, with P=1."""
        __tracebackhide__ = True
        return self.expect(*_SUPERVISORY, FrameType.I, command=True, pf=True, within=within)

    def expect_answers(self, count: int) -> None:
        """Exactly this many since the start."""
        __tracebackhide__ = True
        self._bench.wait(lambda: self.answers >= count, f"{count} answers from layer 3")
        self.poll()
        self.check(self.answers == count, f"layer 3 answered {self.answers} times, not {count}")

    def check(self, holds: object, otherwise: str) -> None:
        """An assertion that shows the last frames."""
        __tracebackhide__ = True
        if not holds:
            self._bench.fail(otherwise)

    def allow(self, seconds: float) -> float:
        """How long to wait for what a timer of the equipment brings about."""
        return seconds + self._bench.patience

    def check_timer(self, name: str, seconds: float, start: float, frame: Timed) -> None:
        """At most 10 % early. Late, it is allowed half as long again, and a fifth of the patience."""
        __tracebackhide__ = True
        took, most = frame.time - start, 1.5 * seconds + self._bench.patience / 5
        self.check(0.9 * seconds <= took <= most, f"{name} took {took:.3f} s, not {seconds:g} s")

    # Procedures

    def start(self, initiative: float) -> None:
        """Bring the link up from any state, after waiting so long for the equipment to do it."""
        __tracebackhide__ = True
        bench, t200 = self._bench, self.parameters.t200
        bench.pump.wait(lambda: self._established, initiative)
        end = bench.now + 3 * bench.patience
        while True:
            self.forget()
            if not self._established:
                self.send(FrameType.SABME, pf=True)
            if bench.pump.wait(lambda: self._established, t200):
                self.send(FrameType.RR, pf=True)
                if bench.pump.wait(lambda: any(map(_is_final, self._heard)), t200 + bench.patience / 5):
                    break
                self._established = False
            self.check(bench.now < end, f"the equipment does not establish {self.address}")
        self._accepting = False
        self.forget()

    def reset(self) -> float:
        """Send SABME and expect UA. Returns when it was sent."""
        __tracebackhide__ = True
        self.forget()
        sent = self.send(FrameType.SABME, pf=True)
        self.expect(FrameType.UA, command=False, pf=True)
        return sent

    def accept(self) -> None:
        """Answer the equipment's SABME, and a repeat that crosses the answer."""

        def accept() -> None:
            self.send(FrameType.UA, pf=True)
            self._begin()
            self.forget()
            self._accepting = True

        __tracebackhide__ = True
        self._bench.call(accept)
        self.poll()
        self._accepting = False
        self.forget()

    def poll(self, kind: FrameType = FrameType.RR) -> Heard:
        """Returns the response with F=1. By then, the equipment has dealt with all sent before."""
        __tracebackhide__ = True
        return self._enquire(kind, _is_final, "a response with F=1 to the poll")

    def expect_undisturbed(self) -> None:
        """The link has not been reset or released, and has taken just the I frames sent in sequence."""
        __tracebackhide__ = True
        answer = self._probe()
        upsets = [each.type.name for each in self.heard(*_UPSETS)]
        self.check(not upsets, f"the link should have carried on, but the equipment sent {upsets}")
        self.check(answer.nr == self.vs, f"N(R) is {answer.nr}, not {self.vs}")

    def reestablishes(self) -> bool:
        """Whether the equipment has sent SABME, rather than answer one more poll."""
        __tracebackhide__ = True
        return self._probe().type is FrameType.SABME

    def expect_reestablishment(self) -> None:
        """The equipment sends SABME, and the link works once that is answered."""
        __tracebackhide__ = True
        self.check(self.reestablishes(), "the equipment should have sent SABME, but it carried on")
        self.accept()
        self.expect_undisturbed()

    def provoke_sabme(self) -> float:
        """By an N(R) error (Q.921 5.8.2). Returns when that was sent."""
        return self.send(FrameType.RR, command=False, nr=self.vr - 1 - self.parameters.k)

    def _probe(self) -> Heard:
        __tracebackhide__ = True
        if sabmes := self.heard(FrameType.SABME):
            return sabmes[0]
        return self._enquire(
            FrameType.RR, lambda each: _is_final(each) or each.type is FrameType.SABME, "F=1, or SABME"
        )

    def _enquire(self, kind: FrameType, matches: Callable[[Heard], bool], what: str) -> Heard:
        def send() -> int:
            self.send(kind, pf=True)
            return len(self._heard)

        __tracebackhide__ = True
        return self._take(matches, what, None, self._bench.call(send))

    def _take(self, matches: Callable[[Heard], bool], what: str, within: float | None, at: int = 0) -> Heard:
        def read_on() -> bool:
            nonlocal at
            while at < len(self._heard) and (at in self._taken or not matches(self._heard[at])):
                at += 1
            return at < len(self._heard)

        __tracebackhide__ = True
        self._bench.wait(read_on, f"{what} on {self.address}", within)
        self._taken.add(at)
        return self._heard[at]

    # On the loop

    def _begin(self) -> None:
        self.vs = self.vr = 0
        self._established, self._awaiting_ua = True, False

    def _on_frame(self, octets: bytes, now: float) -> None:
        if len(self._heard) + len(self.others) >= MAX_FRAMES:
            self._wire.close()
            raise AssertionError(f"the equipment sent over {MAX_FRAMES} frames in one step of the test")
        envelope = self.header[:-2]
        try:
            frame = Frame.from_bytes(octets[len(envelope) :]) if octets.startswith(envelope) else None
        except DecodeError:
            frame = None
        if frame is None or frame[:2] != self.address[:2]:
            self.others.append(octets)
            return
        command = not frame.is_command(self._side)
        self._heard.append(Heard(now, frame.type, command, frame.pf, frame.ns, frame.nr, frame.info))
        if frame.type is FrameType.SABME:
            self._established = False
            if self._accepting and command:
                self.send(FrameType.UA, pf=frame.pf)
                self._begin()
        elif frame.type is FrameType.UA and self._awaiting_ua:
            self._begin()
        elif self._established and command and self.manner is not Manner.SILENT:
            self._answer(frame)

    def _answer(self, frame: Frame) -> None:
        kind, due = FrameType.RNR if self.manner is Manner.BUSY else FrameType.RR, frame.pf
        if frame.type is FrameType.I:
            if self.manner is Manner.REJECTING:
                self.manner, kind, due = Manner.NORMAL, FrameType.REJ, True
            elif self.manner is Manner.NORMAL and frame.ns == self.vr:
                self.vr, due = (self.vr + 1) % 128, True
                self.answers += _is_answer(frame.info)
        elif frame.type not in _SUPERVISORY:
            return
        if due:
            self.send(kind, command=False, pf=frame.pf)


def _is_final(frame: Heard) -> bool:
    return frame.type in _SUPERVISORY and frame.pf and not frame.command


def answer_to(info: bytes) -> bytes | None:
    """What Q.931 replies, if this is a `question`."""
    if not _is_q931(info, _UNUSED, _RELEASE):
        return None
    return bytes([*info[:2], _UNUSED | _FLAG, *info[3 : 2 + info[1]], _RELEASE_COMPLETE])


def _is_answer(info: bytes) -> bool:
    return info == _ASK_VARIANT_ACK or _is_q931(info, _UNUSED | _FLAG, _RELEASE_COMPLETE)


def _is_q931(info: bytes, reference: int, kind: int) -> bool:
    return any(
        info[:3] == bytes([0x08, size, reference]) and info[2 + size : 3 + size] == bytes([kind])
        for size in (1, 2)
    )


def attach(bench: "Bench", equipment: Equipment, efa: int | None) -> LinkTester:
    """See `Bench.lapd` and `Bench.lapv5`."""
    __tracebackhide__ = True
    far: Equipment = "pbx" if efa is None else "an"
    if equipment not in ("gateway", far):
        raise ValueError(f"this data link has no {equipment!r}; choose 'gateway' or {far!r}")
    if efa is None:
        cable, access = bench.pri, bench.settings.isdn[0]
        bench.need("pri.fixed_tei")
        timeslot, side, parameters = access.timeslot, access.side, access.lapd.parameters()
        address = Address(access.sapi[0], access.tei[0])
    else:
        bench.need("v5.2" if efa > Efa.CONTROL else "v5")
        cable, timeslot, side = bench.primary, 16, Side.NETWORK
        address, parameters = v5_address(efa), bench.settings.v5[0].lapv5.parameters()
    at_gateway = equipment == "gateway"
    if at_gateway:
        side = Side.USER if side is Side.NETWORK else Side.NETWORK
    line, tap = cable.far if at_gateway else cable.near, bench.tap_for(far if at_gateway else "gateway")
    wire = Wire(bench, line, timeslot, side, tap, enveloped=efa is not None)
    tester = LinkTester(bench, wire, address, parameters, basic_rate=efa is None and access.multipoint)
    layer3: Literal["mgc"] | Equipment = "mgc" if at_gateway else far
    if at_gateway:  # an MGC that finds the line down is slow to try again
        await_gateway(bench, cable)
    if not bench.is_real(layer3):
        getattr(bench, layer3)
    cable.wait_until_up()
    # Ours always asks for the link, which would reset one that we had set up first.
    tester.start(2 * parameters.t200 if bench.is_real(layer3) else bench.patience)
    return tester
