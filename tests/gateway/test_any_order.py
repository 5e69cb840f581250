"""Any order of ASP messages, line faults, reloads and timer expiries keeps the gateway's rules."""

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from ag import faults
from ag.sigtran import AspState, AsState, Message, Status, TrafficMode, Type
from ag.sigtran.messages import ADDRESSED
from tests.gateway.rig import PSTN, D, Rig, iua_file, v5ua_file

LIMIT = 16
SLOTS = st.integers(0, 2)
MANAGEMENT = [Type.ASP_UP, Type.ASP_ACTIVE, Type.ASP_ACTIVE, Type.ASP_INACTIVE, Type.ASP_DOWN, Type.HEARTBEAT]
REQUESTS = [Type.ESTABLISH_REQUEST, Type.RELEASE_REQUEST, Type.UNIT_DATA_REQUEST, Type.TEI_STATUS_REQUEST]
AFTER = {
    Type.ASP_UP_ACK: AspState.INACTIVE,
    Type.ASP_INACTIVE_ACK: AspState.INACTIVE,
    Type.ASP_ACTIVE_ACK: AspState.ACTIVE,
    Type.ASP_DOWN_ACK: AspState.DOWN,
}


class AnyOrder(RuleBasedStateMachine):
    requests = REQUESTS

    def __init__(self):
        super().__init__()
        self.rig = Rig(self.file(""))
        self.ends = self.far_ends()
        self.asps = [self.rig.active(0, self.mode), self.rig.inactive(1), self.rig.connect()]
        self.told = [AspState.ACTIVE, AspState.INACTIVE, AspState.DOWN]  # as each ASP's own messages say
        self.sent, self.seen = 0, set()
        self.last = {}

    @rule(slot=SLOTS, kind=st.sampled_from(MANAGEMENT))
    def manage(self, slot, kind):
        self.asps[slot].tell(kind, asp_id=slot, traffic_mode=self.mode)

    @rule(slot=SLOTS)
    def reconnect(self, slot):
        self.asps[slot].die()
        self.asps[slot], self.told[slot] = self.rig.connect(), AspState.DOWN

    @rule(slot=SLOTS, end=st.integers(0, 1), data=st.data())
    def request(self, slot, end, data):
        kind, reason = data.draw(st.sampled_from(self.requests)), data.draw(st.sampled_from([0, 2]))
        message = Message(kind, self.iids[end], *self.address[:2], self.address.efa or 0, b"u", reason, sa7=0)
        self.asps[slot].association.send(self.asps[slot].codec.encode(message))

    @rule(slot=SLOTS, end=st.integers(0, 1), count=st.sampled_from([1, 40]))
    def send_down(self, slot, end, count):
        for _ in range(count):
            self.asps[slot].tell(Type.DATA_REQUEST, self.iids[end], efa=self.address.efa or 0, data=b"d")

    @rule(end=st.integers(0, 1), count=st.sampled_from([1, 40]))
    def send_up(self, end, count):
        if not self.ends[end].links.state(self.address).established:
            self.ends[end].establish(self.address)
        for _ in range(count):
            self.sent += 1
            self.ends[end].channel.send(self.address, self.sent.to_bytes(4))

    @rule(end=st.integers(0, 1), busy=st.booleans())
    def far_end_busy(self, end, busy):
        self.ends[end].channel.set_busy(busy)

    @rule(end=st.integers(0, 1), cut=st.booleans())
    def cut(self, end, cut):
        self.rig.cut(self.lines[end], cut, wait=0)

    @rule(end=st.integers(0, 1), seed=st.integers(0, 9))
    def lose_frames(self, end, seed):
        lossy = faults.Rule(faults.Drop(), probability=0.3, count=5, seed=seed)
        faults.frames(self.rig.far[self.lines[end]], 16, self.rig.clock, lossy)

    @rule(t_r=st.sampled_from([1, 3]))
    def reload(self, t_r):
        self.rig.reload(self.file(f"t_r = {t_r}"))

    @rule(seconds=st.sampled_from([0.05, 0.3, 1.1, 3.1, 11]))
    def wait(self, seconds):
        self.rig.clock.advance(seconds)

    @invariant()
    def traffic_goes_only_to_an_active_asp_in_order_and_once(self):
        for slot, asp in enumerate(self.asps):
            for message in asp.take():
                self.told[slot] = AFTER.get(message.type, self.told[slot])
                if message.status == Status.ALTERNATE_ASP_ACTIVE:
                    self.told[slot] = AspState.INACTIVE
                assert message.type not in ADDRESSED or self.told[slot] is AspState.ACTIVE
                assert message.type is not Type.NOTIFY or self.told[slot] is not AspState.DOWN
                if message.type is Type.DATA_INDICATION:
                    assert message.data not in self.seen
                    assert message.data > self.last.get((slot, message.iid), b"")
                    self.seen.add(message.data)
                    self.last[slot, message.iid] = message.data

    @invariant()
    def the_as_follows_its_asps(self):
        self.rig.clock.advance()
        (server,) = self.rig.backhaul.sg.servers
        assert (server.state is AsState.ACTIVE) == bool(server.active)
        assert server.state is not AsState.DOWN or not server.members
        assert server.state is not AsState.INACTIVE or server.members
        assert server.state is not AsState.PENDING or server.recovery_ends <= self.rig.clock.time() + 3
        assert self.mode is TrafficMode.LOADSHARE or len(server.active) <= 1
        assert set(server.routes.values()) <= set(server.active) <= set(server.members)

    @invariant()
    def queues_are_bounded_and_every_message_is_counted(self):
        for interface in self.rig.gateway.interfaces:
            uplink = interface.uplink
            assert uplink.offered == uplink.sent + len(uplink.queue) + uplink.dropped.total()
            assert len(uplink.queue) <= 3 * LIMIT
            assert uplink.offered >= sum(relay.links.counters.received for relay in interface.relays.values())
            for relay in interface.relays.values():
                links, counters = relay.links, relay.links.counters
                assert counters.accepted == counters.delivered + links.queued + counters.dropped.total()
                assert links.queued <= LIMIT
        uplinks = [interface.uplink for interface in self.rig.gateway.interfaces]
        assert len(self.seen) <= sum(uplink.sent for uplink in uplinks)


class Iua(AnyOrder):
    mode, iids, lines, address = TrafficMode.LOADSHARE, (1, 2), ("pri1", "pri2"), D

    def file(self, more):
        return iua_file(
            f'queue_limit = {LIMIT}\n{more}\n[[iua.as]]\nname = "a"\ninterfaces = [1, 2]\nmode = "loadshare"'
        )

    def far_ends(self):
        return [self.rig.pbx(line, establish=False) for line in self.lines]


class V5ua(AnyOrder):
    mode, iids, lines, address = TrafficMode.OVERRIDE, (48, 80), ("a", "b"), PSTN
    requests = (
        *REQUESTS,
        Type.LINK_STATUS_START_REPORTING,
        Type.LINK_STATUS_STOP_REPORTING,
        Type.SA_BIT_SET_REQUEST,
    )

    def file(self, more):
        return v5ua_file(f"queue_limit = {LIMIT}\n{more}")

    def far_ends(self):
        return [self.rig.an(line) for line in self.lines]


TestIua, TestV5ua = Iua.TestCase, V5ua.TestCase
TestIua.settings = TestV5ua.settings = settings(max_examples=60, stateful_step_count=50)
