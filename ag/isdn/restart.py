"""Q.931 5.5: the global call reference."""

from typing import TYPE_CHECKING

from ag.isdn import elements as ie
from ag.isdn.elements import Ie, RestartClass, Selection
from ag.isdn.messages import Message
from ag.isdn.messages import MessageType as M
from ag.isdn.primitives import Cause, State
from ag.isdn.process import fault

if TYPE_CHECKING:
    from ag.isdn.access import Access

_START_UP_T316 = 5.0  # behind a gateway there may be nobody to answer yet


class Restarts:
    """One RESTART at a time is outstanding on a link. A channel of None is the whole interface."""

    def __init__(self, access: "Access") -> None:
        self._access = access
        self.pending: dict[int, list[int | None]] = {}  # by TEI; the first has been sent
        self._starting = False

    def covers(self, channel: int) -> bool:
        return any(None in queue or channel in queue for queue in self.pending.values())

    def request(self, tei: int, channel: int | None, *, start_up: bool = False) -> None:
        if start_up:
            self._starting = True
        queue = self.pending.setdefault(tei, [])
        if channel not in queue:
            queue.append(channel)
            if len(queue) == 1:
                self.send(tei)

    def send(self, tei: int, last: bool = False) -> None:
        access, channel = self._access, self.pending[tei][0]
        if channel is None:
            own = [ie.element(Ie.RESTART_INDICATOR, 0x80 | RestartClass.ALL_INTERFACES)]
        else:
            indicator = ie.element(Ie.RESTART_INDICATOR, 0x80 | RestartClass.INDICATED_CHANNELS)
            own = [Selection((channel,), True).encode(access.basic_rate), indicator]
        access.links.send(tei, M.RESTART, 0, False, own)

        def expired() -> None:
            if last:
                access.links.dropped["RESTART not acknowledged"] += 1
                self._next(tei)
            else:
                self.send(tei, last=True)

        seconds = min(access.timers.t316, _START_UP_T316) if self._starting else access.timers.t316
        access.schedule.start(("t316", tei), seconds, expired)

    def abandon(self, tei: int) -> None:
        self.pending.pop(tei, None)
        self._starting = False
        self._access.schedule.stop(("t316", tei))

    def receive(self, tei: int, message: Message) -> None:
        if message.type == M.RESTART:
            if problem := fault(message, Ie.RESTART_INDICATOR) or self._obey(tei, message):
                self._status(tei, message, problem)
        elif message.type == M.RESTART_ACKNOWLEDGE:
            if tei in self.pending and self._acknowledges(message, self.pending[tei][0]):
                self._next(tei)
        elif message.type != M.STATUS:
            self._status(tei, message, Cause.INVALID_CALL_REFERENCE)

    @staticmethod
    def _acknowledges(message: Message, channel: int | None) -> bool:
        """Not if it is the late answer to an earlier one."""
        selection = message.selection
        return selection is None or not selection.channels or channel in selection.channels

    def _obey(self, tei: int, message: Message) -> Cause | None:
        access = self._access
        kind = (message.get(Ie.RESTART_INDICATOR) or b"\0")[0] & 7
        own = [ie.element(Ie.RESTART_INDICATOR, 0x80 | kind)]
        channels = None
        if kind == RestartClass.INDICATED_CHANNELS:
            if problem := fault(message, Ie.CHANNEL_IDENTIFICATION):
                return problem
            if message.selection is None or not message.selection.channels:
                return Cause.INVALID_ELEMENT_CONTENTS
            channels = tuple(dict.fromkeys(message.selection.channels))
            if not set(channels) <= set(access.channels):
                return Cause.NO_SUCH_CHANNEL
            own.append(Selection(channels, True).encode(access.basic_rate))
        elif kind not in (RestartClass.SINGLE_INTERFACE, RestartClass.ALL_INTERFACES):
            return Cause.INVALID_ELEMENT_CONTENTS
        for process in access.processes_on(tei):
            if channels is None or (process.call.holds_channel and process.call.channel in channels):
                process.drop(Cause.TEMPORARY_FAILURE)
        access.links.send(tei, M.RESTART_ACKNOWLEDGE, 0, not message.to_originator, own)
        if channels is None:
            self.abandon(tei)  # the far end is idle, which is all that ours asked for
        return None

    def _next(self, tei: int) -> None:
        del self.pending[tei][0]
        if self.pending[tei]:
            self.send(tei)
        else:
            self.abandon(tei)

    def _status(self, tei: int, message: Message, cause: Cause) -> None:
        ours = message.to_originator and tei in self.pending
        state = ie.element(Ie.CALL_STATE, State.RESTART_REQUEST if ours else State.NULL)
        self._access.reply(tei, message, M.STATUS, cause, state)
