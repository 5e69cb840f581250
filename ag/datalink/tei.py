"""TEI management (Q.921 5.3), over the payloads of UI frames on SAPI 63, TEI 127.

Each method returns what follows from it, in order: a `TeiMessage` to send, or a `TeiChange`.
"""

import enum
import math
import random
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from .frames import BROADCAST_TEI, DecodeError
from .primitives import Parameters

AUTOMATIC_TEIS = range(64, 127)
_ENTITY = 0x0F


class TeiMessageType(enum.IntEnum):
    REQUEST = 1
    ASSIGNED = 2
    DENIED = 3
    CHECK_REQUEST = 4
    CHECK_RESPONSE = 5
    REMOVE = 6
    VERIFY = 7


class TeiMessage(NamedTuple):
    type: TeiMessageType
    ri: int
    ai: tuple[int, ...]  # only a check response has more than one

    @classmethod
    def from_bytes(cls, data: bytes) -> "TeiMessage":
        if len(data) < 5 or data[0] != _ENTITY or not 1 <= data[3] <= 7:
            raise DecodeError("bad TEI management message")
        last = next((at for at in range(4, len(data)) if data[at] & 1), None)
        if last is None or (last > 4 and data[3] != TeiMessageType.CHECK_RESPONSE):
            raise DecodeError("bad TEI management message")
        ai = tuple(octet >> 1 for octet in data[4 : last + 1])
        return cls(TeiMessageType(data[3]), data[1] << 8 | data[2], ai)

    def __bytes__(self) -> bytes:
        ai = [tei << 1 for tei in self.ai]
        return bytes((_ENTITY, *self.ri.to_bytes(2), self.type, *ai[:-1], ai[-1] | 1))


class TeiChange(NamedTuple):
    tei: int | None  # None: the request for one failed
    assigned: bool


TeiOutput = list[TeiMessage | TeiChange]


@dataclass(slots=True)
class _Check:
    deadline: float
    teis: set[int]  # those in doubt
    answered: set[int]  # in answer to the latest request
    repeated: bool = False


class NetworkTei:
    """Assigns, checks and removes the automatic TEIs of one access."""

    def __init__(self, parameters: Parameters = Parameters()) -> None:  # noqa: B008
        self.assigned: set[int] = set()
        self._t201 = parameters.t201
        self._checks: dict[int, _Check] = {}  # by Ai, in order of deadline

    @property
    def deadline(self) -> float:
        return next(iter(self._checks.values())).deadline if self._checks else math.inf

    def receive(self, payload: bytes, now: float) -> TeiOutput:
        """Raises `DecodeError`."""
        kind, ri, ai = TeiMessage.from_bytes(payload)
        if kind is TeiMessageType.REQUEST:
            return self._on_request(ri, ai[0], now)
        if kind is TeiMessageType.CHECK_RESPONSE:
            return [output for tei in dict.fromkeys(ai) for output in self._on_check_response(tei)]
        if kind is TeiMessageType.VERIFY:  # 5.3.5
            return self.check(ai[0], now) if ai[0] != BROADCAST_TEI else []
        raise DecodeError("unexpected TEI management message")

    def check(self, tei: int, now: float) -> TeiOutput:
        """5.3.3. TEI 127 checks all."""
        if tei in self._checks:
            return []
        teis = set(self.assigned) if tei == BROADCAST_TEI else self.assigned & {tei}
        self._checks[tei] = _Check(now + self._t201, teis, set())
        return [self._check_request(tei)]

    def remove(self, tei: int) -> TeiOutput:
        """5.3.4. TEI 127 removes all."""
        teis = sorted(self.assigned) if tei == BROADCAST_TEI else [tei]
        return [TeiMessage(TeiMessageType.REMOVE, 0, (tei,))] * 2 + self._free(teis)

    def expire(self, now: float) -> TeiOutput:
        output: TeiOutput = []
        while self.deadline <= now:
            ai = next(iter(self._checks))
            check = self._checks.pop(ai)
            if check.repeated:
                output += self._free(sorted(check.teis))
            elif check.teis:
                self._checks[ai] = _Check(now + self._t201, check.teis, set(), repeated=True)
                output.append(self._check_request(ai))
        return output

    def cancel(self) -> None:
        """The line is down: silence proves nothing."""
        self._checks.clear()

    def _check_request(self, ai: int) -> TeiMessage:
        for check in self._checks.values():  # a terminal that answers two requests is no duplicate
            check.answered -= set(check.answered) if ai == BROADCAST_TEI else {ai}
        return TeiMessage(TeiMessageType.CHECK_REQUEST, 0, (ai,))

    def _on_request(self, ri: int, ai: int, now: float) -> TeiOutput:
        """5.3.2."""
        if ai < AUTOMATIC_TEIS.start:
            return []
        denied: TeiOutput = [TeiMessage(TeiMessageType.DENIED, ri, (ai,))]
        if ai != BROADCAST_TEI:
            return denied
        tei = next((tei for tei in AUTOMATIC_TEIS if tei not in self.assigned), None)
        if tei is None:
            return denied + self.check(BROADCAST_TEI, now)
        self.assigned.add(tei)
        return [TeiMessage(TeiMessageType.ASSIGNED, ri, (tei,)), TeiChange(tei, True)]

    def _on_check_response(self, tei: int) -> TeiOutput:
        checks = [self._checks[ai] for ai in (tei, BROADCAST_TEI) if ai in self._checks]
        if not checks or tei not in AUTOMATIC_TEIS:
            return []
        for check in checks:
            check.teis.discard(tei)
        for check in checks:  # one answer is due to each request
            if tei not in check.answered:
                check.answered.add(tei)
                if tei in self.assigned:
                    return []
        return self.remove(tei)  # held twice, or not given by us

    def _free(self, teis: list[int]) -> TeiOutput:
        freed = [tei for tei in teis if tei in self.assigned]
        self.assigned.difference_update(freed)
        for check in self._checks.values():
            check.teis.difference_update(freed)
            check.answered.difference_update(freed)
        return [TeiChange(tei, False) for tei in freed]


class UserTei:
    """Gets and holds one automatic TEI, and answers checks for it and for the `fixed` ones."""

    def __init__(
        self,
        parameters: Parameters = Parameters(),  # noqa: B008
        *,
        fixed: Iterable[int] = (),
        rng: random.Random | None = None,
    ) -> None:
        self.tei: int | None = None
        self.deadline = math.inf
        self._parameters = parameters
        self._fixed = tuple(fixed)
        self._rng = rng or random.Random()
        self._ri = self._tries = 0

    def request(self, now: float) -> TeiOutput:
        """5.3.2. Does nothing while a TEI is held or asked for."""
        if self.tei is not None or self._tries:
            return []
        return self._try(now)

    def verify(self, now: float) -> TeiOutput:
        """5.3.5: have the network check our TEI, and give it up if no check comes."""
        if self.tei is None or self._tries:
            return []
        return self._try(now)

    def receive(self, payload: bytes, now: float) -> TeiOutput:
        """Raises `DecodeError`."""
        kind, ri, (ai, *_) = TeiMessage.from_bytes(payload)
        ours = self.tei is not None and ai in (self.tei, BROADCAST_TEI)
        if kind is TeiMessageType.ASSIGNED:
            if self.tei is None and self._tries and ri == self._ri and ai in AUTOMATIC_TEIS:
                self.cancel()
                self.tei = ai
                return [TeiChange(ai, True)]
            return self.verify(now) if ai == self.tei else []
        if kind is TeiMessageType.CHECK_REQUEST:  # 5.3.3.2
            if ours:
                self.cancel()
            held = (*self._fixed, self.tei)
            teis = tuple(tei for tei in held if tei is not None and ai in (tei, BROADCAST_TEI))
            return (
                [TeiMessage(TeiMessageType.CHECK_RESPONSE, self._rng.getrandbits(16), teis)] if teis else []
            )
        if kind is TeiMessageType.REMOVE:
            return self._give_up() if ours else []
        if kind is TeiMessageType.DENIED:  # 5.3.2.1: T202 runs on, while the network looks for a free TEI
            return []
        raise DecodeError("unexpected TEI management message")

    def expire(self, now: float) -> TeiOutput:
        if now < self.deadline:
            return []
        limit = self._parameters.n202 if self.tei is None else 2
        return self._try(now) if self._tries < limit else self._give_up()

    def cancel(self) -> None:
        """Stop asking or verifying."""
        self.deadline, self._tries = math.inf, 0

    def _try(self, now: float) -> TeiOutput:
        self._tries += 1
        self.deadline = now + self._parameters.t202
        if self.tei is not None:
            return [TeiMessage(TeiMessageType.VERIFY, 0, (self.tei,))]
        self._ri = self._rng.getrandbits(16)
        return [TeiMessage(TeiMessageType.REQUEST, self._ri, (BROADCAST_TEI,))]

    def _give_up(self) -> TeiOutput:
        self.cancel()
        tei, self.tei = self.tei, None
        return [TeiChange(tei, False)]
