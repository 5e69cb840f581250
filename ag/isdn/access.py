"""All the calls of one access: call references, B channels, and the fate of the data links."""

from collections import deque
from collections.abc import Sequence

from ag.isdn import elements as ie
from ag.isdn.elements import Ie, Selection
from ag.isdn.links import Links, Schedule
from ag.isdn.messages import DecodeError, Message
from ag.isdn.messages import MessageType as M
from ag.isdn.primitives import BROADCAST, CallRecord, Cause, Indication, Kind, State, Timers
from ag.isdn.process import Process, Stage, fault
from ag.isdn.restart import Restarts

_RETRY_WITH_CALLS, _RETRY_IDLE = 1.0, 5.0
_MAX_OWED = 64


class Access:
    """Set `schedule.now` before each call in; take `links.events` and `schedule.deadline` after it.

    Every data link is TEI 0 here, except on the network side of a basic access.
    """

    def __init__(
        self,
        *,
        network: bool,
        basic_rate: bool,
        timers: Timers,
        allocates: bool = False,
        d_channel: int = 16,
        n201: int = 260,
    ) -> None:
        self.network, self.basic_rate, self.timers = network, basic_rate, timers
        self.broadcasts = network and basic_rate
        channels = (1, 2) if basic_rate else tuple(n for n in range(1, 32) if n != d_channel)
        self.channels = (
            channels if network or basic_rate else channels[::-1]
        )  # from opposite ends: less glare
        self.schedule = Schedule()
        self.links = Links(self.schedule, 1 if basic_rate else 2, n201, self.link_down)
        self.restarts = Restarts(self)
        self._allocates = allocates
        self._processes: dict[tuple[int, int, bool], Process] = {}  # by TEI, reference, and whether incoming
        self._held: dict[int, CallRecord] = {}
        self._preferred: dict[int, CallRecord] = {}
        self._references: set[int] = set()  # ours
        self._last_reference = 0
        self._keep_up = self._owes_restart = False
        self._owed: dict[int, deque[tuple[int, bool]]] = {}  # by TEI: reference, and whether incoming

    # From the user

    def dial(self, call: CallRecord) -> int | None:
        """Returns the cause, if the call cannot even be tried."""
        if self._owes_restart:
            return Cause.DESTINATION_OUT_OF_ORDER
        channel = self._hunt()
        if channel is None:
            return Cause.USER_BUSY if self.broadcasts else Cause.NO_CHANNEL_AVAILABLE
        most = 0x7F if self.basic_rate else 0x7FFF
        if len(self._references) >= most:
            return Cause.CONGESTION
        while not call.reference or call.reference in self._references:
            call.reference = self._last_reference = self._last_reference % most + 1
        self._references.add(call.reference)
        self._begin(call, BROADCAST if self.broadcasts else 0, channel)
        return None

    def allocated(self, call: CallRecord, allocated: bool) -> None:
        for process in self.processes_of(call):
            process.bearer_came(allocated)

    def respond(self, call: CallRecord, kind: M, elements: Sequence[bytes] = ()) -> None:
        for process in self.processes_of(call):
            process.respond(kind, elements)

    def send_digits(self, call: CallRecord, digits: str) -> None:
        call.called += digits
        for process in self.processes_of(call):
            process.send_digits()

    def facility(self, call: CallRecord, elements: Sequence[bytes]) -> None:
        for process in self.processes_of(call):
            if process.tei != BROADCAST and Stage.SETUP < process.stage <= Stage.ACTIVE:
                process.send(M.FACILITY, foreign=elements)

    def hang_up(self, call: CallRecord, cause: int, elements: Sequence[bytes] = ()) -> None:
        self._end(call, cause)
        for process in self.processes_of(call):
            process.clear(cause, elements)

    def restart(self, channel: int | None = None) -> None:
        if channel is not None and channel not in self.channels:
            raise ValueError(f"there is no B channel {channel}; choose from {sorted(self.channels)}")
        self.drop_calls(Cause.TEMPORARY_FAILURE, channel)
        for tei in sorted(self.links.up) if self.broadcasts else [0]:
            self.restarts.request(tei, channel)

    def drop_calls(self, cause: int, channel: int | None = None) -> None:
        for process in list(self._processes.values()):
            if channel is None or self._held.get(channel) is process.call:
                self._end(process.call, cause)
                process.finish()

    def clear_channel(self, channel: int, cause: int) -> None:
        if call := self._held.get(channel):
            self.hang_up(call, cause)

    def forget(self, cause: int) -> None:
        """Back to how it began, with nothing sent."""
        self._keep_up = self._owes_restart = False
        self._owed.clear()
        self.drop_calls(cause)
        for tei in list(self.restarts.pending):
            self.restarts.abandon(tei)
        self.links.forget()

    def keep_up(self, restart: bool) -> None:
        self._keep_up = not self.broadcasts  # terminals bring up their own links
        self._owes_restart |= restart and self._keep_up
        self._want_link(0)

    def leftovers(self) -> list[str]:
        side = "N" if self.network else "U"
        found = [
            f"call reference {p.call.reference} on TEI {p.tei} in {side}{p.state:d} {p.state.name}"
            for p in self._processes.values()
        ]
        found += (f"channel B{channel}" for channel in sorted({*self._held, *self._preferred}))
        found += (f"RESTART on TEI {tei}" for tei in self.restarts.pending)
        return found + [f"messages waiting for TEI {tei}" for tei, q in self.links.waiting.items() if q]

    # From the data links

    def link_up(self, tei: int) -> None:
        reset = tei in self.links.up
        self.links.came_up(tei)
        for reference, incoming in self._owed.pop(tei, ()):
            if (tei, reference, incoming) not in self._processes:
                cause = ie.cause(Cause.DESTINATION_OUT_OF_ORDER, network=self.network)
                self.links.send(tei, M.RELEASE_COMPLETE, reference, incoming, [cause])
        if reset and tei in self.restarts.pending:
            self.restarts.send(tei)
        for process in self.processes_on(tei):
            process.link_came_up(reset)
        if self._owes_restart:
            self._owes_restart = False
            self.restarts.request(tei, None, start_up=True)

    def link_down(self, tei: int) -> None:
        was_up = tei in self.links.up
        self.links.went_down(tei)
        self._owes_restart |= self._keep_up and None in self.restarts.pending.get(tei, ())
        self.restarts.abandon(tei)
        for process in self.processes_on(tei):
            process.link_went_down()
        if was_up:
            self._want_link(tei)
        elif self.processes_on(tei):
            self.links.retry(tei, _RETRY_WITH_CALLS, self._want_link)
        elif self._keep_up:
            self.links.retry(tei, _RETRY_IDLE, self._want_link)

    def receive(self, tei: int, data: bytes) -> None:
        try:
            message = Message.from_bytes(data)
            if not message.reference_size:
                raise DecodeError("dummy call reference")
            if self.basic_rate and message.reference_size > 1:
                raise DecodeError("bad call reference")
            if tei == BROADCAST:
                raise DecodeError("broadcast from a terminal")
        except DecodeError as error:
            self.links.dropped[str(error)] += 1
            return
        if self._owes_restart:
            self.links.dropped["before the first RESTART"] += 1
        elif not message.reference:
            self.restarts.receive(tei, message)
        elif process := self._processes.get((tei, message.reference, not message.to_originator)):
            process.receive(message)
        elif offer := self._processes.get((BROADCAST, message.reference, not message.to_originator)):
            self._on_terminal(offer, tei, message)
        else:
            self._on_stranger(tei, message)

    def _want_link(self, tei: int) -> None:
        if self._keep_up or self.processes_on(tei):
            self.links.establish(tei)

    def _on_stranger(self, tei: int, message: Message) -> None:
        """5.8.3.2."""
        if message.type == M.SETUP:
            if message.to_originator:
                self.links.dropped["SETUP with the call reference flag set"] += 1
            elif refusal := self._on_setup(tei, message):
                self.reply(tei, message, M.RELEASE_COMPLETE, refusal)
        elif message.type == M.STATUS_ENQUIRY:
            null = ie.element(Ie.CALL_STATE, State.NULL)
            self.reply(tei, message, M.STATUS, Cause.RESPONSE_TO_STATUS_ENQUIRY, null)
        elif message.type == M.STATUS:
            if message.call_state:
                self.reply(tei, message, M.RELEASE_COMPLETE, Cause.WRONG_STATE)
        elif message.type != M.RELEASE_COMPLETE:
            self.reply(tei, message, M.RELEASE_COMPLETE, Cause.INVALID_CALL_REFERENCE)

    def _on_setup(self, tei: int, message: Message) -> Cause | None:
        if problem := fault(message, Ie.BEARER_CAPABILITY):
            return problem
        selection = Selection() if message.get(Ie.CHANNEL_IDENTIFICATION) is None else message.selection
        if selection is None or len(message.get(Ie.BEARER_CAPABILITY) or b"") < 2:
            return Cause.INVALID_ELEMENT_CONTENTS
        if not ie.is_number(message.called):
            return Cause.INVALID_NUMBER_FORMAT
        channel = next(filter(self._is_free, selection.channels), None)
        if channel is None and selection.channels and selection.exclusive:
            return (
                Cause.CHANNEL_NOT_AVAILABLE
                if selection.channels[0] in self.channels
                else Cause.NO_SUCH_CHANNEL
            )
        channel = channel or self._hunt()
        if channel is None:
            return Cause.NO_CHANNEL_AVAILABLE
        calling = message.calling if ie.is_number(message.calling) else ""
        call = CallRecord(True, message.called, calling, message.sending_complete, message.reference)
        call.setup = message.foreign
        self._begin(call, tei, channel)
        return None

    def _on_terminal(self, offer: Process, tei: int, message: Message) -> None:
        """The first response of one more terminal to a broadcast SETUP."""
        call = offer.call
        if message.type == M.RELEASE_COMPLETE:
            self._keep_refusal(call, message.cause or Cause.NORMAL_UNSPECIFIED)
        elif offer.stage is Stage.BEARER or message.type not in _FIRST_RESPONSES:
            self._on_stranger(tei, message)
        else:
            process = self._add(call, tei)
            process.enter(Stage.SETUP)
            if call.cause is not None or call.stage == Stage.ACTIVE:
                process.release(Cause.NON_SELECTED_USER if call.cause is None else call.cause)
            else:
                offer.stop_offering()
                process.receive(message)

    # For the procedures

    def processes_of(self, call: CallRecord) -> list[Process]:
        return [self._processes[tei, call.reference, call.incoming] for tei in call.teis]

    def processes_on(self, tei: int) -> list[Process]:
        return [process for process in self._processes.values() if process.tei == tei]

    def owe_release(self, process: Process) -> None:
        """Q.921 hides a clean re-establishment from layer 3, so the far end may never learn of a failure."""
        if process.stage is not Stage.BEARER or process.call.incoming:
            owed = self._owed.setdefault(process.tei, deque(maxlen=_MAX_OWED))
            owed.append((process.call.reference, process.call.incoming))

    def indicate(self, call: CallRecord, kind: Kind, elements: tuple[bytes, ...] = ()) -> None:
        self.links.events.append(Indication(call, kind, elements))

    def reply(self, tei: int, message: Message, kind: M, cause: int, *own: bytes) -> None:
        own += (ie.cause(cause, network=self.network),)
        self.links.send(tei, kind, message.reference, not message.to_originator, own)

    def agree_channel(self, call: CallRecord, selection: Selection | None) -> bool:
        """The first response to our SETUP has come (5.1.2, 5.2.3)."""
        channel = selection.channels[0] if selection and selection.channels else call.channel
        if call.holds_channel:
            return channel == call.channel
        if channel is None or not self._is_free(channel):
            return False
        self._free_channel(call)
        self._hold(call, channel)
        return True

    def leave(self, process: Process, cause: int, elements: tuple[bytes, ...]) -> None:
        """A process is out of its call. The call ends, unless another terminal may yet take it."""
        call = process.call
        others = [p for p in self.processes_of(call) if p is not process and p.stage < Stage.DISCONNECTING]
        if process.stage is Stage.ACTIVE:
            self._end(call, cause, elements)
        elif others:
            self._keep_refusal(call, cause)
        else:
            self._end(call, Cause.USER_BUSY if call.refusal == Cause.USER_BUSY else cause, elements)

    def remove(self, process: Process) -> None:
        call = process.call
        del self._processes[process.tei, call.reference, call.incoming]
        call.teis.remove(process.tei)
        self._tidy(call)
        if not call.teis and not call.incoming:
            self._references.remove(call.reference)

    @staticmethod
    def _keep_refusal(call: CallRecord, cause: int) -> None:
        if call.refusal != Cause.USER_BUSY:  # it outranks the others (5.2.5.3)
            call.refusal = cause

    def _end(self, call: CallRecord, cause: int, elements: tuple[bytes, ...] = ()) -> None:
        if call.cause is None:
            call.cause = cause
            self._tidy(call)
            self.indicate(call, Kind.ENDED, elements)

    def _tidy(self, call: CallRecord) -> None:
        if call.cause is not None and call.teis in ([], [BROADCAST]):
            self._free_channel(call)

    def _add(self, call: CallRecord, tei: int) -> Process:
        process = self._processes[tei, call.reference, call.incoming] = Process(self, call, tei)
        call.teis.append(tei)
        return process

    def _begin(self, call: CallRecord, tei: int, channel: int) -> None:
        if self.network or call.incoming:
            self._hold(call, channel)
        else:  # the network has the last word, and its own call wins a collision (5.7)
            call.channel, self._preferred[channel] = channel, call
        process = self._add(call, tei)
        if self._allocates:
            self.indicate(call, Kind.ALLOCATE)
        else:
            process.bearer_came(True)

    def _is_free(self, channel: int) -> bool:
        return channel in self.channels and channel not in self._held and not self.restarts.covers(channel)

    def _hunt(self) -> int | None:
        return next((n for n in self.channels if n not in self._preferred and self._is_free(n)), None)

    def _hold(self, call: CallRecord, channel: int) -> None:
        call.channel, call.holds_channel, self._held[channel] = channel, True, call

    def _free_channel(self, call: CallRecord) -> None:
        table = self._held if call.holds_channel else self._preferred
        if call.channel is not None and table.get(call.channel) is call:
            del table[call.channel]
            if self._allocates:
                self.indicate(call, Kind.DEALLOCATE)


_FIRST_RESPONSES = (M.SETUP_ACKNOWLEDGE, M.CALL_PROCEEDING, M.ALERTING, M.CONNECT)
