"""Common control, and the start-up that runs over it."""

import enum
import itertools
from collections.abc import Callable, Iterator

from ag.v5 import elements as ie
from ag.v5.addresses import COMMON, IsdnPort, Port, PstnPort
from ag.v5.codes import CommonFunction as Function
from ag.v5.codes import Protocol, Type, VariantRejection
from ag.v5.control import Transfer
from ag.v5.core import Core
from ag.v5.links import Links
from ag.v5.messages import Message
from ag.v5.ports import Kind, Ports
from ag.v5.protection import Protection
from ag.v5.pstn import Pstn

# Each bulk procedure has four functions in a row: request, accepted, rejected, completed.
_BULK: dict[int, tuple[Kind, ...]] = {
    Function.UNBLOCK_ALL_REQUEST: (PstnPort, IsdnPort),
    Function.UNBLOCK_PSTN_REQUEST: (PstnPort,),
    Function.UNBLOCK_ISDN_REQUEST: (IsdnPort,),
    Function.BLOCK_PSTN_REQUEST: (PstnPort,),
    Function.BLOCK_ISDN_REQUEST: (IsdnPort,),
}
_REFUSALS: dict[int, Function] = {
    Function.VERIFY_REPROVISIONING: Function.NOT_READY_FOR_REPROVISIONING,
    Function.SWITCH_OVER_TO_NEW_VARIANT: Function.CANNOT_REPROVISION,
}


class Stage(enum.Enum):
    """What start-up waits for."""

    VARIANT = "variant and interface id"
    DATA_LINKS = "data links"
    FOLLOW = "the LE to lead"
    IDENTIFY = "link identification"
    RESTART = "PSTN restart"
    BULK = "accelerated alignment"
    PORTS = "port unblocking"
    READY = "nothing"
    HALTED = "the provisioning or the cables to be mended"


class StartUp:
    """The LE leads. The AN follows, and leads only when the LE has been silent for `lead` seconds.

    A peer that asks for the variant once ports are unblocked has lost its state, so we drop ours. There
    is no other sign: Q.921 does not tell layer 3 of a SABME that lost nothing.
    """

    def __init__(
        self,
        core: Core,
        ports: Ports,
        links: Links,
        pstn: Pstn,
        protection: Protection,
        start_over: Callable[[bool], None],
    ) -> None:
        self._core, self._timers, self._start_over = core, core.timers, start_over
        self._ports, self._links, self._pstn, self._protection = ports, links, pstn, protection
        self.transfer = Transfer(core, Protocol.CONTROL, Type.COMMON_CONTROL, ie.ControlFunctionId, "t02")
        self.reset()

    def reset(self) -> None:
        self.transfer.reset()
        self.stage = Stage.VARIANT
        self._restarted = False
        self._aligned: set[Kind] = set()
        self._to_unblock: Iterator[Port] | None = None
        self._progress = 0
        for action in (self._stalled, self._patience, self._tr2):
            self._timers.stop(action)

    def begin(self) -> None:
        self._timers.start("moved", self._just_asked)
        self.transfer.send(COMMON, Function.REQUEST_VARIANT_AND_INTERFACE_ID)

    def control_up(self) -> None:
        self.transfer.resume()
        self._timers.start("moved", self._just_asked)
        if self.stage is not Stage.READY:
            self._timers.start("start_up", self._stalled)

    def advance(self, data_links_ready: bool) -> None:
        core, plan = self._core, self._core.plan
        if self.stage is Stage.DATA_LINKS and data_links_ready and not self._protection.pending:
            if core.le:
                self._identify()
            else:
                self._enter(Stage.FOLLOW)
        if self.stage is Stage.FOLLOW and (self._all_unblocked() or self._out_of_patience()):
            self._identify()
        if self.stage is Stage.IDENTIFY and not self._links.identification.queue:
            crossed = any(core.links[slot.link].identified is False for slot in plan.group1)
            self._enter(Stage.HALTED if crossed else Stage.RESTART)
            if not crossed and plan.pstn_ports and not (self._restarted or self._pstn.restarting):
                self.transfer.send(COMMON, Function.RESTART_REQUEST)
                self._restart()
        if self.stage is Stage.RESTART and not self._pstn.restarting:
            bulk = plan.v52 and plan.accelerated and not self._all_unblocked()
            self._enter(Stage.BULK if bulk else Stage.PORTS)
            if bulk:
                self.transfer.send(COMMON, Function.UNBLOCK_ALL_REQUEST)
        if self.stage is Stage.BULK and (self._all_unblocked() or self._out_of_patience()):
            self._enter(Stage.PORTS)
        if self.stage is Stage.PORTS and self._unblock_more():
            self._enter(Stage.READY)
            core.report("in service", f"{plan.pstn_ports} PSTN, {plan.isdn_ports} ISDN ports", fault=False)

    def receive(self, message: Message) -> None:
        plan, function = self._core.plan, self.transfer.receive(message)
        if function is None:
            return
        if function == Function.REQUEST_VARIANT_AND_INTERFACE_ID:
            self._on_peer_starting()
            self._links.in_step = True
            ours = ie.Variant(plan.variant), ie.InterfaceId(plan.interface_id)
            self.transfer.send(COMMON, Function.VARIANT_AND_INTERFACE_ID, *ours)
        elif function == Function.VARIANT_AND_INTERFACE_ID:
            self._verify(message[ie.Variant].value, message[ie.InterfaceId].value)
        elif function == Function.RESTART_REQUEST:
            if not self._pstn.restarting:  # crossing requests count as one
                self._restart()
        elif function == Function.RESTART_COMPLETE:
            self._pstn.restarting, self._restarted = False, True
            self._timers.stop(self._tr2)
        elif function in _REFUSALS:
            cause = ie.ControlRejectionCause(VariantRejection.VARIANT_UNKNOWN)
            self.transfer.send(COMMON, _REFUSALS[function], message[ie.Variant], cause)
        elif (request := function - (step := (function - Function.UNBLOCK_ALL_REQUEST) % 4)) in _BULK:
            self._on_bulk(request, step)
        else:
            self._core.report("common control ignored", f"function {function:#04x}")

    def _enter(self, stage: Stage) -> None:
        self.stage = stage
        self._ports.in_service = stage is not Stage.HALTED
        if stage is Stage.READY:
            self._timers.stop(self._stalled)
        else:
            self._timers.start("start_up", self._stalled)
            self._timers.start("lead", self._patience)

    def _on_peer_starting(self) -> None:
        if self.stage is Stage.READY or self._ports.any_unblocked:
            self._core.report("peer started over", "clearing every call", fault=False)
            self._start_over(False)
            self._timers.start("start_up", self._stalled)
            return
        self._links.forget_blocks()
        if self.stage is not Stage.VARIANT:
            self._share_state()
        elif not self._timers.running(self._just_asked):
            self.transfer.resume()  # nobody was there to hear our own request

    def _share_state(self) -> None:
        self._links.in_step = True
        self._links.announce_held()
        self._protection.doubt_group2()

    def _verify(self, variant: int, interface_id: int) -> None:
        plan = self._core.plan
        if self.stage is not Stage.VARIANT:
            return
        if (variant, interface_id) == (plan.variant, plan.interface_id):
            self._enter(Stage.DATA_LINKS)
            self._share_state()
            return
        self._enter(Stage.HALTED)
        self._core.report(
            "provisioning mismatch",
            f"the peer has variant {variant} and interface id {interface_id}, but we have {plan.variant} "
            f"and {plan.interface_id}; set peers.variant and peers.interface_id",
        )

    def _identify(self) -> None:
        self._enter(Stage.IDENTIFY)
        if self._core.plan.v52 and self._core.plan.identify_links:
            for link in self._core.links:
                self._links.identification.check(link)

    def _restart(self) -> None:
        self._pstn.reset()
        self._pstn.restarting = True
        self.transfer.send(COMMON, Function.RESTART_COMPLETE)
        self._timers.start("tr2", self._tr2)

    def _tr2(self) -> None:
        self._core.report("PSTN restart not completed", "carrying on")
        self._pstn.restarting = False

    def _on_bulk(self, request: int, step: int) -> None:
        ports, blocking = self._ports, request >= Function.BLOCK_PSTN_REQUEST
        asked = self.stage is Stage.BULK and request == Function.UNBLOCK_ALL_REQUEST
        if step == 0 and not (ports.in_service and (blocking or self._core.plan.accelerated)):
            self.transfer.send(COMMON, request + 2)
        elif step == 0 or (step == 1 and asked):
            if step == 0:
                self.transfer.send(COMMON, request + 1)
            for kind in _BULK[request]:
                (ports.block_all if blocking else ports.unblock_all)(kind)
            self.transfer.send(COMMON, request + 3)
        elif step == 2 and asked:
            self._enter(Stage.PORTS)
        elif step == 3 and ports.in_service and not blocking:
            self._aligned.update(_BULK[request])
            ports.announce_held()

    def _all_unblocked(self) -> bool:
        plan, ports = self._core.plan, self._ports
        counts: dict[Kind, int] = {PstnPort: plan.pstn_ports, IsdnPort: plan.isdn_ports}
        left = sum(count for kind, count in counts.items() if kind not in self._aligned)
        return ports.unblocked + len(ports.blocking.held) >= left

    def _unblock_more(self) -> bool:
        """Port by port, a window at a time. Whether it is done."""
        plan, ports = self._core.plan, self._ports
        if self._to_unblock is None:
            self._to_unblock = itertools.chain(
                map(PstnPort, range(0 if PstnPort in self._aligned else plan.pstn_ports)),
                map(IsdnPort, range(0 if IsdnPort in self._aligned else plan.isdn_ports)),
            )
        while len(ports.transfer) < plan.window:
            port = next(self._to_unblock, None)
            if port is None:
                return not ports.blocking.unblocking or self._out_of_patience()
            (ports.blocking.block if port in ports.blocking.held else ports.blocking.unblock)(port)
            self._enter(Stage.PORTS)
        return False

    def _out_of_patience(self) -> bool:
        if self._progress != self._ports.unblocked:
            self._progress = self._ports.unblocked
            self._enter(self.stage)
        return not self._timers.running(self._patience)

    def _patience(self) -> None:
        """Runs while the peer may yet take the next step."""

    def _just_asked(self) -> None:
        """Runs while the peer's request for the variant may simply have crossed ours."""

    def _stalled(self) -> None:
        if not self._core.is_up(Protocol.CONTROL) or (
            self.stage is Stage.IDENTIFY and self._links.identification.queue
        ):
            self._timers.start("start_up", self._stalled)
            return
        self._core.report("start-up stalled", f"waiting for {self.stage.value}; starting over")
        self._start_over(True)
