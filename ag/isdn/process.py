"""Q.931 clause 5: one call reference on one data link, on either side."""

import enum
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from ag.isdn import elements as ie
from ag.isdn.elements import Ie, Selection
from ag.isdn.links import MAX_WAIT
from ag.isdn.messages import NAMES, Message
from ag.isdn.messages import MessageType as M
from ag.isdn.primitives import BROADCAST, CallRecord, Cause, Kind, State

if TYPE_CHECKING:
    from ag.isdn.access import Access


class Stage(enum.IntEnum):
    """How far a call has come. Which state that is depends on who placed it."""

    BEARER = -1
    SETUP = 0
    OVERLAP = 1
    PROCEEDING = 2
    ALERTING = 3
    CONNECTING = 4
    ACTIVE = 5
    DISCONNECTING = 6
    RELEASING = 7
    GONE = 8


_FROM_USER = (
    State.CALL_INITIATED,
    State.OVERLAP_SENDING,
    State.OUTGOING_CALL_PROCEEDING,
    State.CALL_DELIVERED,
)
_TO_USER = (State.CALL_PRESENT, State.OVERLAP_RECEIVING, State.INCOMING_CALL_PROCEEDING, State.CALL_RECEIVED)
_ANSWERED = (State.CONNECT_REQUEST, State.ACTIVE)
_CLEARING = (State.DISCONNECT_REQUEST, State.DISCONNECT_INDICATION, State.RELEASE_REQUEST)
_RESPONSES: dict[int, tuple[Stage, Kind | None]] = {
    M.SETUP_ACKNOWLEDGE: (Stage.OVERLAP, None),
    M.CALL_PROCEEDING: (Stage.PROCEEDING, Kind.PROCEEDING),
    M.ALERTING: (Stage.ALERTING, Kind.ALERTING),
    M.CONNECT: (Stage.ACTIVE, Kind.CONNECTED),
}
_CARRIERS = (M.PROGRESS, M.NOTIFY, M.FACILITY, M.INFORMATION, M.USER_INFORMATION)
_EXPIRY = Cause.RECOVERY_ON_TIMER_EXPIRY


def fault(message: Message, *mandatory: Ie) -> Cause | None:
    """5.8.6 and 5.8.7.1: the cause for a message whose elements will not do."""
    found = [message.get(each) for each in mandatory]
    if None in found or any(map(ie.needs_comprehension, message.elements)):
        return Cause.ELEMENT_MISSING
    if b"" in found or (Ie.CAUSE in mandatory and message.cause is None):
        return Cause.INVALID_ELEMENT_CONTENTS
    return None


class Process:
    """On the broadcast TEI it stands for the terminals that have not responded yet (5.2.1)."""

    def __init__(self, access: "Access", call: CallRecord, tei: int) -> None:
        self.access, self.call, self.tei = access, call, tei
        self.stage = Stage.BEARER
        self._timers = access.timers
        self._cause: int | None = None  # of our own clearing, to say again
        self._wait(MAX_WAIT, lambda: self.bearer_came(False))

    @property
    def state(self) -> State:
        stage, network = self.stage, self.access.network
        if stage is Stage.BEARER:
            return State.CALL_INITIATED if self.call.incoming else State.NULL
        if self.tei == BROADCAST and self.call.cause is not None:
            return State.CALL_ABORT
        if stage <= Stage.ALERTING:
            return (_FROM_USER if self.call.incoming == network else _TO_USER)[stage]
        disconnecting = State.DISCONNECT_INDICATION if network else State.DISCONNECT_REQUEST
        return (*_ANSWERED, disconnecting, State.RELEASE_REQUEST, State.NULL)[stage - Stage.CONNECTING]

    # Requests

    def bearer_came(self, allocated: bool) -> None:
        if self.stage is not Stage.BEARER:
            return
        if not allocated:
            self.clear(Cause.NO_CHANNEL_AVAILABLE)
        elif self.call.incoming:
            self.enter(Stage.SETUP)
            self.access.indicate(self.call, Kind.SETUP, self.call.setup)
        else:
            self.stage, self.call.digits_sent = Stage.SETUP, len(self.call.called)
            self._send_setup(self._t303_expired)

    def respond(self, kind: M, elements: Sequence[bytes] = ()) -> None:
        stage = _RESPONSES[kind][0]
        if not (self.call.incoming and Stage.SETUP <= self.stage < min(stage, Stage.CONNECTING)):
            return
        self.send(kind, *([self._selection(True)] if self.stage is Stage.SETUP else []), foreign=elements)
        self.enter(Stage.CONNECTING if kind is M.CONNECT and not self.access.network else stage)

    def send_digits(self) -> None:
        """Those dialled before SETUP ACKNOWLEDGE wait for it."""
        digits = self.call.called[self.call.digits_sent :]
        if digits and self.stage is Stage.OVERLAP:
            self.call.digits_sent += len(digits)
            self.send(M.INFORMATION, ie.number(Ie.CALLED_PARTY_NUMBER, digits))
            self.enter(Stage.OVERLAP)

    def clear(self, cause: int, elements: Sequence[bytes] = (), *, told: int | None = None) -> None:
        """5.3.2 to 5.3.4. Our own user is `told` another cause, where the standard has two."""
        if self.stage >= Stage.DISCONNECTING:
            return
        self._leave(cause if told is None else told)
        if self.call.incoming and self.stage <= Stage.SETUP:
            self.send(M.RELEASE_COMPLETE, cause=cause, foreign=elements)
            self.finish()
        elif self.stage is Stage.BEARER:
            self.finish()
        elif self.tei == BROADCAST:
            self.stop_offering()
        elif self.access.broadcasts and not self.call.incoming and self.stage < Stage.ACTIVE:
            self.release(cause, elements)  # 5.2.5.3
        else:
            self._cause = cause
            self.send(M.DISCONNECT, cause=cause, foreign=elements)
            self.enter(Stage.DISCONNECTING)

    def release(self, cause: int | None, elements: Sequence[bytes] = ()) -> None:
        self._cause = cause
        self.send(M.RELEASE, cause=cause, foreign=elements)
        self.enter(Stage.RELEASING)

    def drop(self, cause: int) -> None:
        """Return to Null with nothing sent."""
        self._leave(cause)
        self.finish()

    def stop_offering(self) -> None:
        """T312 still keeps the call reference, for the terminals that respond late."""
        self.access.schedule.stop(self)
        if (self, "t312") not in self.access.schedule:
            self.finish()

    def finish(self) -> None:
        if self.stage is not Stage.GONE:
            self.stage = Stage.GONE
            for key in (self, (self, "t309"), (self, "t312"), (self, "t322")):
                self.access.schedule.stop(key)
            self.access.remove(self)

    def send(self, kind: M, *own: bytes, cause: int | None = None, foreign: Sequence[bytes] = ()) -> None:
        if cause is not None:
            own += (ie.cause(cause, network=self.access.network),)
        self.access.links.send(self.tei, kind, self.call.reference, self.call.incoming, own, foreign)

    # The data link

    def link_came_up(self, reset: bool) -> None:
        """5.8.8 and 5.8.9. Messages may be lost, or the far end may have forgotten the call: ask."""
        schedule = self.access.schedule
        failed = (self, "t309") in schedule
        schedule.stop((self, "t309"))
        if reset and self.stage is Stage.OVERLAP:
            self.clear(Cause.TEMPORARY_FAILURE)
        elif reset and self.stage is Stage.DISCONNECTING:
            self.release(self._cause)
        elif (reset or failed) and Stage.SETUP <= self.stage <= Stage.ACTIVE:
            self._enquire(last=False)

    def link_went_down(self) -> None:
        schedule, key = self.access.schedule, (self, "t309")
        schedule.stop((self, "t322"))
        if self.stage is not Stage.ACTIVE:
            self._lose()
        elif key not in schedule:
            schedule.start(key, self._timers.t309, self._lose)

    def _lose(self) -> None:
        self.access.owe_release(self)
        self.drop(Cause.DESTINATION_OUT_OF_ORDER)

    # Messages

    def receive(self, message: Message) -> None:
        kind = message.type
        if kind == M.RELEASE_COMPLETE:
            self._far_end_left(message)
            self.finish()
        elif kind == M.RELEASE:
            self._on_release(message)
        elif kind == M.DISCONNECT:
            if self.stage is not Stage.RELEASING:
                self._far_end_left(message)
                self.release(fault(message, Ie.CAUSE))
        elif kind == M.STATUS:
            self._on_status(message)
        elif kind == M.STATUS_ENQUIRY:
            self._status(Cause.RESPONSE_TO_STATUS_ENQUIRY)
        elif kind not in NAMES:
            self._status(Cause.NO_SUCH_MESSAGE_TYPE)
        elif kind == M.SETUP or self.stage >= Stage.DISCONNECTING:
            pass  # a repeat (5.8.3.2), or one that crossed our clearing
        elif problem := fault(message):
            self._status(problem)
        elif kind in _RESPONSES and not self.call.incoming and self.stage < _RESPONSES[kind][0]:
            self._on_response(message)
        elif kind == M.CONNECT_ACKNOWLEDGE and self.stage >= Stage.CONNECTING:
            self.enter(Stage.ACTIVE)
            self._pass_on(message)
        elif kind == M.INFORMATION and self.call.incoming and self.stage is Stage.OVERLAP:
            self._on_digits(message)
        elif kind in _CARRIERS and self.stage is not Stage.BEARER:
            if kind == M.PROGRESS and not self.call.incoming and self.stage is Stage.PROCEEDING:
                self._wait(self._timers.t301, lambda: self.clear(_EXPIRY, told=Cause.NO_ANSWER))
            self._pass_on(message)
        else:
            self._status(Cause.WRONG_STATE)

    def _on_response(self, message: Message) -> None:
        call, (stage, kind) = self.call, _RESPONSES[message.type]
        if self.stage is Stage.SETUP and not self.access.agree_channel(call, message.selection):
            self._leave(Cause.CHANNEL_UNACCEPTABLE)
            self.release(Cause.CHANNEL_UNACCEPTABLE)
            return
        self.enter(stage)
        if stage is Stage.ACTIVE:
            self.send(M.CONNECT_ACKNOWLEDGE)
            for other in self.access.processes_of(call):
                if other.tei == BROADCAST:
                    other.stop_offering()
                elif other is not self and other.stage < Stage.DISCONNECTING:
                    other.release(Cause.NON_SELECTED_USER)  # 5.2.9
        if kind is None:
            self.send_digits()
            self._pass_on(message)
        elif stage > call.stage:
            call.stage = stage
            self.access.indicate(call, kind, message.foreign)

    def _on_digits(self, message: Message) -> None:
        call = self.call
        if call.complete or not (message.called or message.sending_complete):
            self._pass_on(message)
        elif ie.is_number(call.called + message.called):
            call.called += message.called
            call.complete = message.sending_complete
            self.enter(Stage.OVERLAP)
            self.access.indicate(call, Kind.DIGITS, message.foreign)
        else:
            self.clear(Cause.INVALID_NUMBER_FORMAT)

    def _on_release(self, message: Message) -> None:
        if self.stage is not Stage.RELEASING:  # else the two have crossed (5.3.5)
            first = self.stage is not Stage.DISCONNECTING
            self._far_end_left(message)
            self.send(M.RELEASE_COMPLETE, cause=fault(message, Ie.CAUSE) if first else None)
        self.finish()

    def _on_status(self, message: Message) -> None:
        """5.8.11. The link keeps order, so a state ahead of ours means that a message was lost."""
        if fault(message, Ie.CAUSE, Ie.CALL_STATE):
            self.access.links.dropped["bad STATUS"] += 1  # answering it could go on for ever
            return
        if message.cause == Cause.RESPONSE_TO_STATUS_ENQUIRY:
            self.access.schedule.stop((self, "t322"))
        theirs = message.call_state
        unanswered = not self.call.incoming and self.stage < Stage.ACTIVE
        if theirs == State.NULL:
            self.drop(Cause.TEMPORARY_FAILURE)
        elif theirs in _CLEARING or (theirs in _ANSWERED and unanswered):
            self.clear(Cause.WRONG_STATE)

    def _pass_on(self, message: Message) -> None:
        if foreign := message.foreign:
            self.access.indicate(self.call, Kind.FACILITY, foreign)

    def _status(self, cause: Cause) -> None:
        self.send(M.STATUS, ie.element(Ie.CALL_STATE, self.state), cause=cause)

    def _far_end_left(self, message: Message) -> None:
        cause = message.cause
        self._leave(Cause.NORMAL_UNSPECIFIED if cause is None else cause, message.foreign)

    def _leave(self, cause: int, elements: tuple[bytes, ...] = ()) -> None:
        if self.stage < Stage.DISCONNECTING:
            self.access.leave(self, cause, elements)

    # Timers

    def enter(self, stage: Stage) -> None:
        self.stage, timers = stage, self._timers
        if stage is Stage.ACTIVE:
            self.access.schedule.stop(self)
        elif stage is Stage.CONNECTING:
            self._wait(timers.t313, lambda: self.clear(_EXPIRY))
        elif stage is Stage.DISCONNECTING:
            self._wait(timers.t305, lambda: self.release(self._cause))
        elif stage is Stage.RELEASING:
            self._wait(timers.t308, self._t308_expired)
        elif not self.call.incoming:
            seconds, told = (
                (timers.t303, Cause.NO_USER_RESPONDING),
                (timers.t304, Cause.INVALID_NUMBER_FORMAT),
                (timers.t310, Cause.NO_USER_RESPONDING),
                (timers.t301, Cause.NO_ANSWER),
            )[stage]
            self._wait(seconds, lambda: self.clear(_EXPIRY, told=told))
        elif stage is Stage.OVERLAP:
            self._wait(timers.t302, self._t302_expired)
        else:  # the caller times these states; this is for one that does not
            self._wait(timers.t301 + timers.t310, lambda: self.clear(_EXPIRY))

    def _wait(self, seconds: float, action: Callable[[], None]) -> None:
        self.access.schedule.start(self, seconds, action)

    def _selection(self, exclusive: bool) -> bytes:
        basic_rate, channel = self.access.basic_rate, self.call.channel
        assert channel is not None
        # A terminal cannot know what the others on its bus use.
        channels = () if basic_rate and not exclusive else (channel,)
        return Selection(channels, exclusive).encode(basic_rate)

    def _send_setup(self, expired: Callable[[], None]) -> None:
        call = self.call
        own = [self._selection(self.access.network)]
        if all(each[0] != Ie.BEARER_CAPABILITY for each in call.setup):
            own.append(ie.SPEECH)
        if call.calling:
            own.append(ie.number(Ie.CALLING_PARTY_NUMBER, call.calling))
        if call.digits_sent:
            own.append(ie.number(Ie.CALLED_PARTY_NUMBER, call.called[: call.digits_sent]))
        if call.complete:
            own.append(ie.SENDING_COMPLETE)
        self.send(M.SETUP, *own, foreign=call.setup)
        self._wait(self._timers.t303, expired)
        if self.tei == BROADCAST:
            self.access.schedule.start((self, "t312"), self._timers.t312, self._t312_expired)

    def _t302_expired(self) -> None:
        """The number is as complete as it will get. Our user has a moment to make something of it."""
        if self.call.complete or not self.call.called:
            self.clear(Cause.INVALID_NUMBER_FORMAT)
        else:
            self.call.complete = True
            self._wait(self._timers.t303, self._t302_expired)
            self.access.indicate(self.call, Kind.DIGITS)

    def _t303_expired(self) -> None:
        if self.call.refusal is None:
            self._send_setup(self._t303_expired_again)
        else:
            self.clear(self.call.refusal)

    def _t303_expired_again(self) -> None:
        if self.tei == BROADCAST:
            self.clear(self.call.refusal or Cause.NO_USER_RESPONDING)
        else:
            self.send(M.RELEASE_COMPLETE, cause=_EXPIRY)
            self.drop(Cause.NO_USER_RESPONDING if self.access.network else _EXPIRY)

    def _t308_expired(self) -> None:
        self.send(M.RELEASE, cause=self._cause)
        self._wait(self._timers.t308, self._t308_expired_again)

    def _t308_expired_again(self) -> None:
        held = self.call.holds_channel
        self.finish()
        if held and not self.access.basic_rate:
            self.access.restarts.request(self.tei, self.call.channel)

    def _t312_expired(self) -> None:
        if self not in self.access.schedule:
            self.drop(self.call.refusal or Cause.NO_USER_RESPONDING)

    def _enquire(self, last: bool) -> None:
        def expired() -> None:
            if last:
                self.clear(Cause.TEMPORARY_FAILURE)
            elif self.stage <= Stage.ACTIVE:
                self._enquire(last=True)

        self.send(M.STATUS_ENQUIRY)
        self.access.schedule.start((self, "t322"), self._timers.t322, expired)
