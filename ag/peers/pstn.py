"""A PSTN call, as the subscriber has it and as the exchange has it."""

from collections.abc import Sequence

from ag.peers.calls import Call, CallEvent, CallState, Cause
from ag.peers.v5side import BasePort, V5Side
from ag.v5 import elements as ie
from ag.v5.addresses import PstnPort
from ag.v5.bcc import AnBcc, Connection, LeBcc
from ag.v5.codes import Pulse, Steady
from ag.v5.pstn import OFF_HOOK, ON_HOOK, End, Path, State

MAX_DIGITS = 32
_DIGITS = "1234567890*#"  # by number of pulses, from 1
_ANSWER = ie.SteadySignal(Steady.REVERSED_POLARITY)


def check_digits(digits: str) -> None:
    if len(digits) > MAX_DIGITS or set(digits) - set(_DIGITS):
        raise ValueError(f"cannot dial {digits!r}; give up to {MAX_DIGITS} of 0 to 9, * and #")


class PstnCall(Call):
    def __init__(
        self, side: V5Side[BasePort], port: PstnPort, path: Path | None, called: str = "", calling: str = ""
    ) -> None:
        super().__init__(incoming=path is not None, called=called, calling=calling, now=side.clock.time())
        self.path = path
        self._side, self._port = side, port

    def refuse(self, cause: int) -> Call:
        """In place of beginning."""
        self.state, self.cause = CallState.ENDED, cause
        return self

    def send_digits(self, digits: str) -> None:
        check_digits(digits)

    def proceed(self, elements: Sequence[bytes] = ()) -> None:
        self._respond(CallState.PROCEEDING)

    def alert(self, elements: Sequence[bytes] = ()) -> None:
        self._respond(CallState.ALERTING)

    def answer(self, elements: Sequence[bytes] = ()) -> None:
        if self._respond(CallState.CONNECTED):
            self._signal(_ANSWER if self._side.v5.core.le else OFF_HOOK)

    def hang_up(self, cause: int = Cause.NORMAL_CLEARING, elements: Sequence[bytes] = ()) -> None:
        if not self.has_ended:
            self._clear()
            del self._side.pstn_calls[self._port]
            self.state, self.cause = CallState.ENDED, cause
            self._tell(CallEvent.ENDED)

    def on_signal(self, signal: ie.Element) -> None:
        raise NotImplementedError

    def on_accepted(self) -> None:
        raise NotImplementedError

    def on_ended(self, why: End) -> None:
        if why is not End.CLEARED:
            self.hang_up(Cause.USER_BUSY if why is End.CROSSED else Cause.TEMPORARY_FAILURE)
        elif self.incoming or self.is_connected:
            self.hang_up()
        else:
            self.hang_up(Cause.CALL_REJECTED if self._side.v5.core.le else Cause.NORMAL_UNSPECIFIED)

    def _clear(self) -> None:
        if self.path:
            self._side.machine().pstn.disconnect(self.path)

    def _respond(self, state: CallState) -> bool:
        if advances := self.incoming and self.state < state:
            self.state, self.complete = state, True
        return advances

    def _reach(self, state: CallState) -> None:
        if not self.incoming and self.state < state:
            self.state, self.complete = state, True
            self._tell(CallEvent[state.name])

    def _signal(self, signal: ie.Element) -> None:
        if self.path and not self.has_ended:
            self._side.machine().pstn.signal(self.path, signal)


class SubscriberCall(PstnCall):
    """At the AN. The subscriber dials once there is a bearer to bring dial tone."""

    _dialled = 0

    def begin(self) -> Call:
        if not self.incoming:
            self.path = self._side.machine().pstn.seize(self._port, OFF_HOOK)
            if self.path is None:
                return self.refuse(Cause.TEMPORARY_FAILURE)
        self.complete = self.incoming
        self._side.pstn_calls[self._port] = self
        self.on_accepted()
        return self

    def send_digits(self, digits: str) -> None:
        check_digits(self.called + digits)
        if not self.incoming and self.state is CallState.SETUP:
            self.called += digits
            self.on_accepted()

    def flash(self) -> None:
        if self.is_connected or not self.incoming:
            self._signal(ie.PulsedSignal(Pulse.REGISTER_RECALL))

    def on_accepted(self) -> None:
        """The path or the bearer has come."""
        bcc = self._side.v5.bcc
        assert isinstance(bcc, AnBcc)
        slot = bcc.slot_of(self._port, 0)
        if slot and self.path and self.path.state is State.ACTIVE:
            self.bearer = self._side.bearer(slot)
            digits, self._dialled = self.called[self._dialled :], len(self.called)
            for digit in digits:
                self._signal(ie.DigitSignal(_DIGITS.index(digit) + 1))

    def on_signal(self, signal: ie.Element) -> None:
        if signal in (_ANSWER, ie.SteadySignal(Steady.RAMP_TO_REVERSED_POLARITY)):
            self._reach(CallState.CONNECTED)
        elif isinstance(signal, ie.PulsedSignal):
            if signal.pulse == Pulse.METER_PULSE:
                self._reach(CallState.CONNECTED)  # some exchanges give no other sign of the answer
                for _ in range(signal.count or 1):
                    if not self.has_ended:
                        self._tell(CallEvent.METER_PULSE)
            if signal.ack:
                self._signal(ie.PulseNotification())

    def _clear(self) -> None:
        if self.path and (self.is_connected or not self.incoming):
            self._side.machine().pstn.on_hook(self.path)
        else:
            super()._clear()


class ExchangeCall(PstnCall):
    """At the LE. A port rings once it has a bearer."""

    connection: Connection | None = None

    def begin(self) -> Call:
        self.connection = self._bcc().allocate(self._port, 0)
        if self.connection is None:
            self._clear()
            return self.refuse(Cause.NO_CHANNEL_AVAILABLE)
        self._side.pstn_calls[self._port] = self
        return self

    def meter(self) -> None:
        self._signal(ie.PulsedSignal(Pulse.METER_PULSE))

    def on_bearer(self, connection: Connection, up: bool) -> None:
        if connection is not self.connection:
            return
        if not up:
            self.hang_up(Cause.TEMPORARY_FAILURE if self.bearer else Cause.NO_CHANNEL_AVAILABLE)
            return
        self.bearer = self._side.bearer(connection.slot)
        if not self.incoming:
            self.path = self._side.machine().pstn.seize(self._port, ie.CadencedRinging(0))
            if self.path is None:
                self.hang_up(Cause.USER_BUSY)

    def on_accepted(self) -> None:
        self._reach(CallState.ALERTING)

    def on_signal(self, signal: ie.Element) -> None:
        if signal == OFF_HOOK:
            self._reach(CallState.CONNECTED)
        elif signal == ON_HOOK:
            self.hang_up()
        elif isinstance(signal, ie.PulsedSignal) and signal.pulse == Pulse.REGISTER_RECALL:
            self._tell(CallEvent.FLASH)
        elif isinstance(signal, ie.DigitSignal) and self.incoming and not self.complete:
            if not 1 <= signal.value <= len(_DIGITS) or len(self.called) == MAX_DIGITS:
                self.hang_up(Cause.INVALID_NUMBER_FORMAT)
            else:
                self.called += _DIGITS[signal.value - 1]
                self._tell(CallEvent.DIGITS)

    def _bcc(self) -> LeBcc:
        bcc = self._side.machine().bcc
        assert isinstance(bcc, LeBcc)
        return bcc

    def _clear(self) -> None:
        if self.connection:
            self._bcc().release(self.connection)
        super()._clear()
