"""One Q.921 data link entity, for LAPD and LAPV5-DL alike. Clause numbers are those of Q.921."""

from collections import OrderedDict, deque

from .frames import Address, FrameType, MdlError, Side, pack_header
from .primitives import (
    AUTOMATIC_TEI,
    DataIndication,
    ErrorIndication,
    EstablishConfirm,
    EstablishIndication,
    Parameters,
    ReleaseCause,
    ReleaseConfirm,
    State,
)
from .shared import Shared, Timers

MAX_WAITING_FRAMES = 16

RR, RNR, REJ = FrameType.RR, FrameType.RNR, FrameType.REJ
RELEASED, ESTABLISHING, RELEASING = State.TEI_ASSIGNED, State.AWAITING_ESTABLISHMENT, State.AWAITING_RELEASE
ESTABLISHED, RECOVERY = State.MULTIPLE_FRAME_ESTABLISHED, State.TIMER_RECOVERY


class DataLink:
    # A C-channel may have thousands.
    __slots__ = (
        "_ack_pending", "_command", "_control_lane", "_data_lane", "_establish_asked", "_frames",
        "_missed", "_network", "_on_line", "_outstanding", "_peer_busy", "_queue", "_rc", "_reject",
        "_release_asked", "_response", "_shared", "_t200", "_t200_runs", "_t203", "_timer",
        "_unacknowledged", "_unsent", "_up", "_va", "_vr", "address", "parameters", "refusing", "state",
    )  # fmt: skip

    def __init__(
        self, shared: Shared, side: Side, address: Address, parameters: Parameters, *, v5: bool = False
    ) -> None:
        self.parameters = parameters
        self.refusing = False
        self._shared = shared
        self._network = side is Side.NETWORK
        self._control_lane = shared.v5_lane if v5 else shared.control_lane
        self._data_lane = shared.v5_lane if v5 else shared.data_lane
        self._t200 = shared.timers.setdefault(parameters.t200, OrderedDict())
        self._t203 = shared.timers.setdefault(parameters.t203, OrderedDict())
        self._timer: Timers | None = None  # T200 and T203 never run together
        self._t200_runs = False
        self._queue: deque[bytes] = deque()  # never sent
        self._unacknowledged: list[bytes] = []  # from V(A) on
        self._frames: list[bytes] = []  # S and U frames that wait for the line
        self._unsent: bytes | None = None  # the one among them that T200 guards
        self._on_line = False  # whether the SABME or DISC of this state has been sent yet
        self._va = self._vr = self._rc = 0
        self._outstanding = 0  # V(S) - V(A)
        self._peer_busy = self._reject = self._ack_pending = self._missed = False
        self._up = False  # what layer 3 believes
        self._establish_asked = self._release_asked = False
        self.set_address(address)

    def set_address(self, address: Address) -> None:
        self.address = address
        self.state = State.TEI_UNASSIGNED
        if address.tei != AUTOMATIC_TEI:
            self.state = RELEASED
            self._command = pack_header(address, self._network)
            self._response = pack_header(address, not self._network)

    @property
    def idle(self) -> bool:
        """Whether a new entity would behave the same."""
        return self.state is RELEASED and self._timer is None and not (self._frames or self.refusing)

    @property
    def takes_data(self) -> bool:
        return self._establish_asked or self.state >= ESTABLISHED or self.state is ESTABLISHING

    # Requests from layer 3 and management

    def establish(self, now: float) -> None:
        """5.5.1.2, and 5.7.1 on an established link."""
        self.refusing = False
        if self._shared.barred:
            self._shared.indicate_release(self.address, self._shared.barred)
            return
        self._shared.known_released.pop(self.address, None)
        if self._up:
            self._discard("link reset")
        self._establish_asked = True
        if self.state < RELEASED:
            self.state = State.ESTABLISH_AWAITING_TEI
        elif self.state not in (ESTABLISHING, RELEASING):
            self._establish(now)

    def release(self, now: float) -> None:
        """5.5.3.2."""
        self._discard("link released")
        self._establish_asked, self._release_asked = False, True
        self._disconnect(now)

    def take_out_of_service(self, now: float) -> None:
        self._report_release(ReleaseCause.OUT_OF_SERVICE)
        self._disconnect(now)

    def abort(self, cause: ReleaseCause) -> None:
        """The line or the TEI is gone, so nothing more is sent."""
        self._frames.clear()
        self._unsent = None
        self._control_lane.pop(self, None)
        self._data_lane.pop(self, None)
        self._enter(RELEASED if self.state >= RELEASED else State.TEI_UNASSIGNED)
        self._confirm_release()
        self._report_release(cause)

    @property
    def backlog(self) -> int:
        return len(self._queue)

    def send(self, data: bytes) -> None:
        self._queue.append(data)
        self._data_lane[self] = None

    def announce_busy(self) -> None:
        """5.6.6."""
        if self.state >= ESTABLISHED and self not in self._shared.said_busy:
            self._respond(RR, False)

    def announce_ready(self) -> None:
        """5.6.6. REJ fetches what we discarded without a wait for the peer's T200."""
        self._respond(REJ if self._missed else RR, False)
        self._reject |= self._missed
        self._missed = False

    # Frames from the peer

    def on_i(self, ns: int, nr: int, poll: int, data: bytes, now: float) -> None:
        """5.6.2."""
        shared = self._shared
        if self.state < ESTABLISHED:
            shared.counters.bad_frames["link not established"] += 1
            return
        if shared.busy:  # 5.6.6
            shared.counters.bad_frames["own receiver busy"] += 1
            self._missed = True
            if poll or self not in shared.said_busy:
                self._respond(RR, poll)
        elif ns == self._vr:
            self._vr = (ns + 1) & 127
            self._reject = False
            shared.counters.received += 1
            shared.events.append(DataIndication(self.address, data))
            if poll:
                self._respond(RR, True)
            else:
                self._ack_pending = True
                self._control_lane[self] = None
        else:  # 5.8.1
            shared.counters.bad_frames["out of sequence"] += 1
            if poll or not self._reject:
                self._respond(RR if self._reject else REJ, poll)
            self._reject = True
        if (
            nr != self._va
            and self._acknowledge(nr, now)
            and self.state is ESTABLISHED
            and not self._peer_busy
        ):
            self._start_timer(self._outstanding > 0, now)  # 5.6.3.2

    def on_supervisory(self, kind: int, command: bool, nr: int, pf: int, now: float) -> None:
        """RR (5.6.3), REJ (5.6.4) and RNR (5.6.5)."""
        if self.state < ESTABLISHED:
            self._shared.counters.bad_frames["link not established"] += 1
            return
        self._peer_busy = busy = kind == RNR
        if pf and command:
            self._respond(RR, True)
        elif pf and self.state is ESTABLISHED:
            self._error(MdlError.A)
        progress = nr != self._va
        if progress and not self._acknowledge(nr, now):
            return
        if self.state is RECOVERY:
            if command or not pf:
                return
            self._withdraw()  # 5.6.7
            self.state, self._outstanding = ESTABLISHED, 0
        elif kind == REJ:
            self._outstanding = 0
        if busy or self._outstanding == 0:
            self._start_timer(busy, now)
        elif progress:
            self._start_timer(True, now)
        if self._queue or self._outstanding < len(self._unacknowledged):
            self._data_lane[self] = None

    def on_sabme(self, poll: bool, now: float) -> None:
        """5.5.1.2, 5.5.5 and 5.7.1."""
        if self.state is RELEASING or self.refusing or self._shared.barred:
            self._reply(FrameType.DM, poll)
            return
        self._reply(FrameType.UA, poll)
        if self.state is not ESTABLISHING:
            if self.state >= ESTABLISHED:
                self._error(MdlError.F)
            self._reset(now)

    def on_disc(self, poll: bool, now: float) -> None:
        """5.5.3.2, 5.5.4 and 5.5.5."""
        self._reply(FrameType.UA if self.state >= RELEASING else FrameType.DM, poll)
        if self.state >= ESTABLISHED:
            self._enter(RELEASED)
            self._report_release(ReleaseCause.PEER)

    def on_ua(self, final: bool, now: float) -> None:
        if not final or not self._on_line:  # 5.8.7
            self._error(MdlError.C if final else MdlError.D)
        elif self.state is ESTABLISHING:
            self._reset(now)
        else:
            self._released(now)

    def on_dm(self, final: bool, now: float) -> None:
        if self.state >= ESTABLISHED:  # 5.8.7
            self._error(MdlError.B if final else MdlError.E)
            if not final or self.state is RECOVERY:
                self._establish(now)
        elif self.state is RELEASED:
            if not (final or self.refusing or self._shared.barred):
                self._establish(now)
        elif final and self._on_line:
            if self.state is RELEASING:
                self._released(now)
            else:
                self._enter(RELEASED)
                self._start_timer(True, now)  # holds the next SABME back
                self._report_release(ReleaseCause.PEER)

    def on_frmr(self, final: bool, now: float) -> None:
        """5.8.6."""
        if self.state >= ESTABLISHED:
            self.fail(MdlError.K, now)

    def fail(self, code: MdlError, now: float) -> None:
        """5.7.1: an error that only re-establishment mends."""
        self._error(code)
        if self.state >= ESTABLISHED:
            self._establish(now)

    # The line and the clock

    def next_frame(self, now: float, with_data: bool) -> bytes | None:
        """What to send in this turn. A link with more to send joins its lanes again."""
        frame = None
        if self._frames:
            frame = self._frames.pop(0)
            if frame is self._unsent:
                self._unsent, self._on_line = None, self.state < ESTABLISHED
                self._start_timer(True, now)
            if self._frames or self._ack_pending:
                self._control_lane[self] = None
        elif with_data and self._may_send():  # 5.6.1
            index = self._outstanding
            if index < len(self._unacknowledged):
                data = self._unacknowledged[index]
                self._shared.counters.retransmissions += 1
            else:
                data = self._queue.popleft()
                self._unacknowledged.append(data)
            self._outstanding = index + 1
            self._ack_pending = False
            if not self._t200_runs:
                self._start_timer(True, now)
            frame = b"%b%c%c%b" % (self._command, (self._va + index) << 1 & 255, self._vr << 1, data)
        elif self._ack_pending:
            frame = self._supervisory(self._response, RR, False)
        if self._may_send():
            self._data_lane[self] = None
        return frame

    def expire(self, now: float) -> None:
        t200 = self._t200_runs
        self._stop_timer()
        if self.state is RELEASED:
            return
        if self._unsent and now - self._shared.last_sent < self.parameters.t200:
            self._start_timer(True, now)  # the line moves, but our turn has not come: no fault of the peer
        elif self.state is ESTABLISHED:  # 5.6.7, 5.10.3.3
            self.state, self._rc = RECOVERY, int(t200)
            self._ask(now)
        elif self._rc < self.parameters.n200:
            self._rc += 1
            self._ask(now)
        elif self.state is RECOVERY:
            self.fail(MdlError.I, now)
        elif self.state is RELEASING:  # 5.5.3.3
            self._error(MdlError.H)
            self._released(now)
        else:  # 5.5.1.3
            self._error(MdlError.G)
            self._enter(RELEASED)
            self._report_release(ReleaseCause.NO_ANSWER)

    # Procedures

    def _enter(self, state: State) -> None:
        self.state, self._rc = state, 0
        self._peer_busy = self._reject = self._ack_pending = self._missed = self._on_line = False
        self._shared.said_busy.pop(self, None)
        self._withdraw()
        self._stop_timer()

    def _establish(self, now: float) -> None:
        if self.state is RELEASED and self._t200_runs:  # refused a moment ago: the first try waits
            self.state, self._rc = ESTABLISHING, -1
        else:
            self._enter(ESTABLISHING)
            self._ask(now)

    def _reset(self, now: float) -> None:
        lost = bool(self._unacknowledged)
        if lost:
            self._discard("link reset")
        self._enter(ESTABLISHED)
        self._va = self._vr = self._outstanding = 0
        self._start_timer(False, now)
        if self._establish_asked:
            self._shared.events.append(EstablishConfirm(self.address))
        elif lost or not self._up:
            self._shared.events.append(EstablishIndication(self.address))
        self._up, self._establish_asked = True, False
        self._shared.known_released.pop(self.address, None)
        if self._queue:
            self._data_lane[self] = None

    def _disconnect(self, now: float) -> None:
        if self.state is RELEASING:
            return
        if self.state > RELEASED and self._rc >= 0:
            self._up = False
            self._enter(RELEASING)
            self._ask(now)
            return
        if self.state is ESTABLISHING:  # held back, so the peer has heard nothing
            self.state = RELEASED
        elif self.state is State.ESTABLISH_AWAITING_TEI:
            self.state = State.ASSIGN_AWAITING_TEI
        self._confirm_release()

    def _released(self, now: float) -> None:
        self._enter(RELEASED)
        self._confirm_release()
        if self._establish_asked:
            self.establish(now)

    def _confirm_release(self) -> None:
        if self._release_asked:
            self._release_asked = False
            self._shared.note_released(self.address)
            self._shared.events.append(ReleaseConfirm(self.address))

    def _report_release(self, cause: ReleaseCause) -> None:
        if self._up or self._establish_asked or self._queue:
            self._shared.indicate_release(self.address, cause)
        self._up = self._establish_asked = False
        self._discard(cause.value)

    def _discard(self, cause: str) -> None:
        self._shared.drop(len(self._queue) + len(self._unacknowledged), cause)
        self._queue.clear()
        self._unacknowledged.clear()
        self._outstanding = 0

    def _acknowledge(self, nr: int, now: float) -> bool:
        """V(A) = N(R), if N(R) is valid (5.8.2). It may pass a V(S) that was wound back."""
        count = (nr - self._va) & 127
        if count > len(self._unacknowledged):
            self.fail(MdlError.J, now)
            return False
        del self._unacknowledged[:count]
        self._va = nr
        self._outstanding = self._outstanding - count if count < self._outstanding else 0
        self._shared.queued -= count
        self._shared.counters.delivered += count
        if self._queue:
            self._data_lane[self] = None
        return True

    def _may_send(self) -> bool:
        return (
            (len(self._queue) > 0 or self._outstanding < len(self._unacknowledged))
            and self._outstanding < self.parameters.k
            and self.state is ESTABLISHED
            and not self._peer_busy
        )

    def _ask(self, now: float) -> None:
        """Send the command with P=1 that this state waits on."""
        if self._unsent is None:
            if self.state is RECOVERY:
                self._unsent = self._supervisory(self._command, RR, True)
            else:
                kind = FrameType.SABME if self.state is ESTABLISHING else FrameType.DISC
                self._unsent = self._command + bytes((kind | 0x10,))
            self._frames.append(self._unsent)
            self._control_lane[self] = None
        self._start_timer(True, now)  # again when it is sent; this one ends the wait on a stalled line

    def _withdraw(self) -> None:
        if self._unsent is not None:
            self._frames.remove(self._unsent)
            self._unsent = None

    def _supervisory(self, header: bytes, kind: int, pf: int) -> bytes:
        if self._shared.busy:
            kind = RNR
            self._shared.said_busy[self] = None
        self._ack_pending = False
        return b"%b%c%c" % (header, kind, self._vr << 1 | pf)

    def _respond(self, kind: int, final: int) -> None:
        self._put(self._supervisory(self._response, kind, final))

    def _reply(self, kind: FrameType, final: bool) -> None:
        self._put(self._response + bytes((kind | final << 4,)))

    def _put(self, frame: bytes) -> None:
        if len(self._frames) >= MAX_WAITING_FRAMES:  # the newest response says the most
            del self._frames[self._frames[0] is self._unsent]
            self._shared.counters.bad_frames["no room for the response"] += 1
        self._frames.append(frame)
        self._control_lane[self] = None

    def _error(self, code: MdlError) -> None:
        self._shared.counters.errors[code] += 1
        if code in (MdlError.C, MdlError.D, MdlError.G, MdlError.H):
            self._shared.doubted.add(self.address.tei)
        self._shared.events.append(ErrorIndication(self.address, code))

    def _start_timer(self, t200: bool, now: float) -> None:
        """Start or restart T200, or else T203, and stop the other."""
        if self._timer is not None:
            del self._timer[self]
        self._t200_runs = t200
        self._timer = self._t200 if t200 else self._t203
        self._timer[self] = now + (self.parameters.t200 if t200 else self.parameters.t203)

    def _stop_timer(self) -> None:
        if self._timer is not None:
            del self._timer[self]
        self._timer, self._t200_runs = None, False
