import pytest

from ag import config
from ag.peers import AnswerRule, CallEvent, Cause, Load, port_dialler
from ag.sigtran import AspState
from tests.gateway.rig import lines
from tests.peers.world import FILE, World

FACILITY = bytes.fromhex("1c0591a1030201")


@pytest.fixture
def world():
    world = World()
    yield world
    world.until(lambda: not world.leftovers())


def end(world, name):
    """Something that dials, and its number."""
    return {
        "pbx": (world.pbx, "2001"),
        "pstn": (world.an.port(5), "40005"),
        "other pstn": (world.an.port(6), "40006"),
        "basic rate": (world.an.isdn_port(7), "50007"),
        "primary rate": (world.an.isdn_port(0), "50000"),
    }[name]


ENDS = ["pbx", "pstn", "other pstn", "basic rate", "primary rate"]


@pytest.mark.parametrize("caller_clears", [True, False])
@pytest.mark.parametrize(("a", "b"), [(a, b) for a in ENDS for b in ENDS if a != b])
def test_every_kind_of_end_calls_every_other(world, a, b, caller_clears):
    (caller, _), (callee, number) = end(world, a), end(world, b)
    call = caller.dial(number)
    world.until(lambda: call.is_connected)
    (incoming,) = callee.calls
    assert incoming.is_connected
    (call if caller_clears else incoming).hang_up()
    world.until(lambda: call.has_ended and incoming.has_ended)
    assert call.cause == incoming.cause == Cause.NORMAL_CLEARING


@pytest.mark.parametrize(
    ("number", "cause"), [("1", 1), ("40060", 1), ("400051", 1), ("4000*", 1), ("400", 28)]
)
def test_wrong_numbers(world, number, cause):
    call = world.pbx.dial(number)
    world.until(lambda: call.has_ended)
    assert call.cause == cause


def test_a_busy_port_and_a_refusing_pbx_give_their_causes(world):
    first = world.an.port(5).dial("9000")
    world.until(lambda: first.is_connected)
    world.pbx.rule = AnswerRule(reject=Cause.CALL_REJECTED)
    busy, refused = world.pbx.dial("40005"), world.an.isdn_port(1).dial("2000")
    world.until(lambda: busy.has_ended and refused.has_ended)
    assert (busy.cause, refused.cause) == (Cause.USER_BUSY, Cause.CALL_REJECTED)
    first.hang_up()


def test_a_subscriber_who_stops_dialling_is_released(world):
    call = world.an.port(5).dial("20")
    world.clock.advance(14)
    assert not call.has_ended
    world.until(lambda: call.has_ended, within=3)


def test_overlap_dialling_and_the_calling_number(world):
    call = world.pbx.dial("5", "2345", overlap=True)
    world.clock.advance(1)
    call.send_digits("0007")
    world.until(lambda: call.is_connected)
    assert [(c.calling, c.called) for c in world.an.isdn_port(7).calls] == [("2345", "50007")]
    call.hang_up()


def test_unknown_elements_pass_from_end_to_end(world):
    seen = []
    world.an.on_call = lambda _, c: (
        seen.append(c.elements),
        c.listeners.append(lambda c, _: seen.append(c.elements)),
    )
    call = world.pbx.dial("50000", elements=[FACILITY])
    world.until(lambda: call.is_connected)
    call.facility([FACILITY])
    world.clock.advance(1)
    call.hang_up(elements=[FACILITY])
    world.clock.advance(1)
    assert [elements for elements in seen if elements] == [(FACILITY,)] * 3


def test_the_mgc_calls_and_answers_by_itself(world):
    world.mgc.switch.answer_all, world.mgc.switch.rule = True, AnswerRule(2, hang_up_after=3)
    incoming, outgoing = world.pbx.dial("777"), world.mgc.dial("40001")
    world.clock.advance(1.9)
    assert (incoming.is_connected, outgoing.is_connected) == (False, True)
    world.until(lambda: incoming.is_connected, within=0.2)
    world.until(lambda: incoming.has_ended, within=3.1)
    outgoing.hang_up()
    with pytest.raises(ValueError, match="4xxxx PSTN ports of village"):
        world.mgc.dial("1")


def test_an_mgc_takes_its_identifier_and_interfaces_from_the_as_tables():
    world = World(
        FILE.replace(
            "[v5ua]", '[[iua.as]]\nname = "x"\ninterfaces = [1]\nasp_ids = [7, 8]\nmode = "loadshare"\n[v5ua]'
        )
    )
    assert [asp.asp_id for asp in world.backhaul.sg.servers[0].active] == [7]


MORE = """
[[isdn]]
line = "pri2"
interface_id = "second"

[[isdn]]
line = "pri3"
interface_id = 3

[[v5]]
name = "hamlet"
links = [{ line = "d", link_id = 4, c_channels = [16] }]

[iua]"""


def with_ases(table):
    text = FILE.replace("[iua]", MORE) + lines("pri2", "pri3", "d")
    for side, key in ("iua", "1"), ("v5ua", '"village"'):
        text += f'[[{side}.as]]\nname = "x"\ninterfaces = [{key}]\n{table}\n'
    return text


class PartWorld(World):
    """Only the first access and the first V5 interface have a far end."""

    def ready(self):
        return self.mgc.active and self.an.ready and self.pbx.ready

    def active(self):
        servers = (server for backhaul in self.gateway.backhauls.values() for server in backhaul.sg.servers)
        return [[asp.asp_id for asp in server.active] for server in servers]


def test_an_mgc_serves_ases_of_both_modes_and_leaves_them_all_when_displaced():
    world = PartWorld(with_ases('mode = "loadshare"'))
    assert world.active() == [[None]] * 4
    call = world.pbx.dial("40001")
    world.until(lambda: call.is_connected)

    other = world.new_mgc(asp_id=2)
    world.until(lambda: other.active and world.active() == [[2]] * 4)
    world.clock.advance(10)
    assert [client.asp.state for client in world.mgc.clients.values()] == [AspState.INACTIVE] * 2
    assert world.active() == [[2]] * 4


def test_an_mgc_says_which_as_does_not_admit_it(caplog):
    text = with_ases("asp_ids = [7]") + '[[iua.as]]\nname = "y"\ninterfaces = [3]\nasp_ids = [8]\n'
    world = PartWorld(text)
    assert (world.active(), list(world.mgc.trunks)) == ([[7], [], [7], [7], [7]], [1, "second"])
    assert "AS y does not admit ASP 7, so it is not served; run an MGC with --asp-id 8" in caplog.text


@pytest.mark.parametrize(
    ("pattern", "error"),
    [
        ("40xx", 'overlaps the default v5[1].peers.pstn_numbers ("4xxxx"); give one another prefix'),
        ("91xx", 'overlaps the numbers that the MGC answers ("9xxx"); give one another prefix'),
        ("3x", "has too few numbers for 12 ports; add an x"),
    ],
)
def test_a_numbering_plan_that_cannot_work_is_a_mistake_in_the_file(pattern, error):
    with pytest.raises(config.ConfigError) as raised:
        config.loads(FILE.replace("isdn_ports = 12", f'isdn_ports = 12, isdn_numbers = "{pattern}"'))
    assert raised.value.problems == [f'v5[1].peers.isdn_numbers = "{pattern}" {error}']


def test_load_keeps_its_rate_and_counts_failures_by_cause(world):
    world.pbx.rule = AnswerRule(answer_after=0.25)
    dial, began = port_dialler(world.an), world.clock.time()
    load = Load(world.clock, lambda: dial("2001"), calls=40, rate=10, hold=100)
    world.until(lambda: load.result.attempts == 40)
    assert world.clock.time() - began == pytest.approx(3.9)
    world.until(lambda: load.done, within=200)
    report = load.result.as_json()
    assert (report["completed"], report["failures"]) == (30, {"31 normal unspecified": 10})
    assert 250 <= report["setup_delay_ms"]["p50"] <= report["setup_delay_ms"]["max"] < 2000


def test_load_counts_dropped_and_unanswered_calls(world):
    numbers = iter(["9000", "40001"])
    world.an.rule = AnswerRule(answer_after=None)
    load = Load(world.clock, lambda: world.pbx.dial(next(numbers)), calls=2, rate=1, hold=100)
    world.clock.advance(35)
    world.cut("pri", wait=20)
    world.cut("pri", False)
    assert load.done
    assert load.result.failures == {"19 no answer": 1, "27 destination out of order, after the answer": 1}


def test_the_ans_switch_over_request_outlives_a_command_that_moves_nothing(world):
    exchange = world.mgc.exchanges["village"]
    (logical,) = exchange.c_channels
    exchange.v5.protection.doubted.add(logical)
    exchange.switch_over(logical, to=(1, 16))  # refused as already there, but the doubt is acted on
    assert world.an.switch_over(logical)
    world.until(lambda: world.an.c_channels == exchange.c_channels == {logical: (2, 16)}, within=5)


def hang_up_on(call, wanted):
    call.listeners.append(lambda call, event: event is wanted and call.hang_up())
    return call


@pytest.mark.parametrize("caller", ["pbx", "pstn"])
def test_a_script_may_hang_up_a_load_s_call_as_it_is_answered(world, caller):
    def dial():
        return hang_up_on(end(world, caller)[0].dial("9000"), CallEvent.CONNECTED)

    load = Load(world.clock, dial, calls=1, rate=1, hold=1)
    world.until(lambda: load.done)
    assert (load.result.completed, load.result.failed) == (1, 0)


def test_a_script_may_hang_up_while_the_mgc_collects_digits(world):
    world.mgc.on_call = lambda call: hang_up_on(call, CallEvent.DIGITS)
    call = world.an.port(5).dial("9000")
    world.until(lambda: call.has_ended)


def test_elements_sent_while_dialling_are_kept_up_to_a_limit(world):
    call = world.pbx.dial("4", overlap=True)
    world.clock.advance(0.5)
    for _ in range(200):
        call.facility([FACILITY])
    world.clock.advance(0.5)
    assert call.cause == Cause.PROTOCOL_ERROR


def test_more_elements_than_a_setup_holds_do_not_stop_the_call(world):
    call = world.pbx.dial("5", overlap=True)
    world.clock.advance(0.5)
    for _ in range(100):
        call.facility([FACILITY])
    call.send_digits("0007")
    world.until(lambda: call.is_connected)
    call.hang_up()


def test_only_digits_prolong_the_dialling(world):
    call = world.an.port(5).dial("20")
    world.clock.advance(10)
    call.flash()
    world.until(lambda: call.has_ended, within=7)
