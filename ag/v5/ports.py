"""Port control."""

from collections.abc import Callable

from ag.v5 import elements as ie
from ag.v5.addresses import IsdnPort, Port, PstnPort
from ag.v5.codes import PortFunction, Protocol, Type
from ag.v5.control import Blocking, State, Transfer
from ag.v5.core import Core
from ag.v5.events import Activation
from ag.v5.messages import Message

Kind = type[PstnPort] | type[IsdnPort]


class Ports:
    def __init__(self, core: Core, on_blocked: Callable[[Port], None]) -> None:
        self._core, self._on_blocked = core, on_blocked
        self.transfer = Transfer(core, Protocol.CONTROL, Type.PORT_CONTROL, ie.ControlFunctionElement, "t01")
        self.blocking: Blocking[Port] = Blocking(
            self.transfer,
            (PortFunction.UNBLOCK, PortFunction.BLOCK),
            lambda port: type(port) in self._open and core.plan.has(port),
            self._changed,
        )
        self.operational = self.blocking.operational
        self.in_service = False
        """Until the variant is verified, messages are only acknowledged."""
        self.unblocked = 0
        """How often a port became operational by itself since start-up began."""
        self.draining: set[Port] = set()
        """The AN asked to have them blocked once idle."""
        self.d_channel_blocked: set[Port] = set()
        self._open: set[Kind] = set()  # unblocked in bulk

    @property
    def any_unblocked(self) -> bool:
        """Since start-up began."""
        return bool(self.unblocked or self._open)

    def block(self, port: Port, *, graceful: bool = False) -> None:
        self.blocking.held[port] = None
        if not (self.in_service and self.operational(port)):
            self.blocking.enter(port, State.BLOCKED)
        elif not graceful:
            self.blocking.block(port)
        elif self._core.le:
            self.draining.add(port)
        else:
            self.transfer.send(port, PortFunction.BLOCK_REQUEST)

    def unblock(self, port: Port) -> None:
        self.draining.discard(port)
        if self.in_service:
            self.blocking.release(port)
        else:
            self.blocking.held.pop(port, None)

    def unblock_all(self, kind: Kind) -> None:
        self._open.add(kind)
        for port in [port for port in self.blocking.states if type(port) is kind]:
            if port not in self.blocking.held:
                self.blocking.unblocking.discard(port)
                del self.blocking.states[port]

    def block_all(self, kind: Kind) -> None:
        plan = self._core.plan
        for number in range(plan.pstn_ports if kind is PstnPort else plan.isdn_ports):
            self.blocking.enter(kind(number), State.BLOCKED)

    def announce_held(self) -> None:
        for port in self.blocking.held:
            self.blocking.block(port)

    def receive(self, message: Message) -> None:
        port, function = message.address, self.transfer.receive(message)
        assert isinstance(port, PstnPort | IsdnPort)
        if function is None or not self.in_service:
            return
        if not self._core.plan.has(port):
            self._core.report("port not provisioned", port)
            if function == PortFunction.UNBLOCK:
                self.transfer.send(port, PortFunction.BLOCK)
        elif function in (PortFunction.UNBLOCK, PortFunction.BLOCK):
            self.draining.discard(port)
            self.blocking.receive(port, function)
        elif function == PortFunction.BLOCK_REQUEST and self._core.le:
            self.draining.add(port)
        elif isinstance(port, PstnPort) or not self.operational(port):
            self._core.report("port control ignored", f"function {function:#04x} for {port}")
        elif PortFunction.ACTIVATE <= function <= PortFunction.ACCESS_DEACTIVATED:
            self._core.emit(Activation(port.number, function))
        elif function == PortFunction.D_CHANNEL_BLOCK and not self._core.le:
            self.d_channel_blocked.add(port)
        elif function == PortFunction.D_CHANNEL_UNBLOCK:
            self.d_channel_blocked.discard(port)
        else:
            self._core.report("port condition", f"function {function:#04x} for {port}", fault=False)

    def reset(self) -> None:
        self.in_service, self.unblocked = False, 0
        self.transfer.reset()
        self.blocking.reset()
        for collection in (self._open, self.draining, self.d_channel_blocked):
            collection.clear()

    def _changed(self, port: Port, operational: bool) -> None:
        if operational:
            self.unblocked += 1
        else:
            self.draining.discard(port)
            self.d_channel_blocked.discard(port)
            self._on_blocked(port)
