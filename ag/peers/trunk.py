"""The MGC's side of an ISDN access, over IUA."""

from collections.abc import Callable, Sequence

from ag.datalink import Side
from ag.datalink.frames import BROADCAST_TEI
from ag.peers.calls import Call, Cause
from ag.peers.dss1 import Dss1
from ag.settings.interfaces import IsdnSettings
from ag.sigtran import Message, Type
from e1line import Clock
from e1line.line import ignore

__all__ = ["Trunk"]


class _Link:
    def __init__(self, settings: IsdnSettings, send: Callable[[Message], None]) -> None:
        self._iid, self._sapi, self._send = settings.interface_id, settings.sapi[0], send

    def establish(self, tei: int) -> None:
        self._send(Message(Type.ESTABLISH_REQUEST, self._iid, self._sapi, tei))

    def send(self, tei: int, data: bytes) -> None:
        self._send(Message(Type.DATA_REQUEST, self._iid, self._sapi, tei, data=data))

    def broadcast(self, data: bytes) -> None:
        self._send(Message(Type.UNIT_DATA_REQUEST, self._iid, self._sapi, BROADCAST_TEI, data=data))


class Trunk:
    """`send` is called only between `start` and `stop`."""

    def __init__(self, settings: IsdnSettings, send: Callable[[Message], None], clock: Clock) -> None:
        self.settings = settings
        self.on_call: Callable[[Call], None] = ignore
        self._dss1 = Dss1(
            settings.side,
            clock,
            _Link(settings, send),
            basic_rate=settings.multipoint,
            timers=settings.peers.timers,
            d_channel=settings.timeslot,
            n201=settings.lapd.parameters().n201,
        )
        self._dss1.tei = settings.tei[0] if settings.tei else 0
        self._dss1.on_call = lambda call: self.on_call(call)
        self._bus = settings.multipoint and settings.side is Side.NETWORK
        self._active = False

    @property
    def ready(self) -> bool:
        return self._active and self._dss1.ready

    @property
    def calls(self) -> list[Call]:
        return self._dss1.calls

    def start(self) -> None:
        """The ASP has become active. An earlier MGC may have left calls, so all channels are restarted."""
        self.stop()
        self._active = True
        self._dss1.keep_up(restart=True)

    def stop(self) -> None:
        self._active = False
        self._dss1.clear(Cause.TEMPORARY_FAILURE)

    def receive(self, message: Message) -> None:
        dss1, kind, tei = self._dss1, message.type, message.tei
        if not self._active or message.sapi != self.settings.sapi[0]:
            return
        if not (self._bus or tei in (dss1.tei, BROADCAST_TEI)):
            return
        if kind in (Type.DATA_INDICATION, Type.UNIT_DATA_INDICATION):
            dss1.receive(tei, message.data or b"")
        elif kind in (Type.ESTABLISH_CONFIRM, Type.ESTABLISH_INDICATION):
            dss1.link_up(tei)
        elif kind in (Type.RELEASE_CONFIRM, Type.RELEASE_INDICATION):
            dss1.link_down(tei)

    def dial(
        self, called: str, calling: str = "", *, overlap: bool = False, elements: Sequence[bytes] = ()
    ) -> Call:
        self._dss1.barred = None if self._active else Cause.DESTINATION_OUT_OF_ORDER
        return self._dss1.dial(called, calling, overlap=overlap, elements=elements)

    def restart(self, channel: int | None = None) -> None:
        if self._active:
            self._dss1.restart(channel)

    def leftovers(self) -> list[str]:
        return [f"interface {self.settings.interface_id}: {each}" for each in self._dss1.leftovers()]

    def close(self) -> None:
        self._active = False
        self._dss1.close()
