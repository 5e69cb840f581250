"""Q.931 clause 5, one procedure at a time."""

import pytest

from ag.datalink import Side
from ag.isdn import MessageType as M
from ag.isdn.elements import SPEECH, Selection, cause
from tests.isdn.helpers import FACILITY, NORMAL, Bearers, End, Pair, channel, heard, state


@pytest.fixture(params=Side)
def end(request):
    return End(request.param)


def test_en_bloc_from_the_user():
    pair = Pair()
    call = pair.user.dss1.dial("2001", "77")
    events = heard(call)
    pair.run()
    (far,) = pair.network.offered
    assert (far.called, far.calling, far.complete, far.elements) == ("2001", "77", True, ())
    far.alert()
    far.answer()
    pair.run()
    assert call.bearer == far.bearer == (0, 31)
    far.hang_up(17)
    assert pair.take() == [
        "SETUP cr 1 from 77 to 2001 B31",
        "CALL PROCEEDING cr 1 B31",
        "ALERTING cr 1",
        "CONNECT cr 1",
        "CONNECT ACKNOWLEDGE cr 1",
        "DISCONNECT cr 1 cause 17",
        "RELEASE cr 1",
        "RELEASE COMPLETE cr 1",
    ]
    assert (events, call.cause) == (["proceeding", "alerting", "connected", "ended"], 17)
    assert (pair.leftovers(), pair.clock.pending) == ([], 0)


@pytest.mark.parametrize("caller", [0, 1])
def test_overlap_waits_for_the_acknowledgement_and_ends_at_t302(caller):
    pair = Pair()
    near = pair.ends[caller]
    call = near.dss1.dial("2", overlap=True)
    call.send_digits("0")
    assert [line.split(" cr")[0] for line in pair.take()] == ["SETUP", "SETUP ACKNOWLEDGE", "INFORMATION"]
    call.send_digits("01")
    pair.wait(14.9)
    (far,) = near.far.offered
    assert (far.called, far.complete) == ("2001", False)
    pair.wait(0.2)
    assert far.complete
    pair.wait(4)
    assert (call.cause, pair.leftovers()) == (28, [])


def test_unknown_elements_reach_the_far_user_unchanged():
    data = bytes.fromhex("04028890")
    elements = (
        data,
        FACILITY,
        bytes.fromhex("9e08028090"),
        bytes.fromhex("7e020041"),
        bytes.fromhex("96700141a1"),
    )
    pair = Pair()
    call = pair.user.dss1.dial("2001", elements=elements)
    pair.run()
    (far,) = pair.network.offered
    assert (far.called, far.elements) == ("2001", elements)
    for n, act in enumerate((far.proceed, far.alert, far.answer, far.facility, lambda e: far.hang_up(16, e))):
        given = (bytes((0x1C, 1, n)), elements[-1])
        act(given)
        pair.run()
        assert call.elements == given
    assert call.cause == 16


def test_elements_that_do_not_fit_are_counted(end):
    end.dss1.dial("1", elements=[FACILITY, b"\x7e\xfa" + bytes(250)])
    assert end.take()[0].endswith("+facility")
    assert end.dss1.dropped == {"element does not fit in the frame": 1}


@pytest.mark.parametrize(
    "arguments",
    [{"called": "12x"}, {"calling": "1" * 33}, {"elements": [b"\x1c\x05"]}, {"elements": [NORMAL]}],
)
def test_bad_arguments(end, arguments):
    with pytest.raises(ValueError, match=r"give|writes itself"):
        end.dss1.dial(**{"called": "1"} | arguments)
    assert end.dss1.leftovers() == []


@pytest.mark.parametrize(
    ("selection", "answer"),
    [
        (channel(5, False), "CALL PROCEEDING cr 2 B5"),
        (channel(1, False), "CALL PROCEEDING cr 2 B2"),
        (Selection().encode(False), "CALL PROCEEDING cr 2 B2"),
        (channel(1), "RELEASE COMPLETE cr 2 cause 44"),
        (channel(16), "RELEASE COMPLETE cr 2 cause 82"),
        (b"\x18\x01\xa9", "RELEASE COMPLETE cr 2 cause 100"),
        (b"\x0a\x01\x00", "RELEASE COMPLETE cr 2 cause 96"),
    ],
)
def test_channel_selection(selection, answer):
    end = End(Side.NETWORK)
    end.active_call()
    end.dss1.on_call = lambda call: call.proceed()
    assert end.offer(selection, reference=2) == [answer]


def test_the_network_wins_the_last_channel():
    pair = Pair()
    for _ in range(29):
        pair.network.dss1.dial("1")
    pair.run()
    ours, theirs = pair.user.dss1.dial("2"), pair.network.dss1.dial("3")
    pair.run()
    assert (ours.cause, theirs.cause, pair.user.offered[-1].bearer) == (34, None, (0, 31))
    assert [end.dss1.dial("4").cause for end in pair.ends] == [34, 34]


def test_a_channel_other_than_the_exclusive_one_is_unacceptable():
    end = End(Side.NETWORK)
    call = end.dss1.dial("1")
    assert end.tell(M.ALERTING, channel(9), ours=True) == ["RELEASE cr 1 cause 6"]
    assert call.cause == 6


def test_clear_collision():
    pair = Pair()
    call = pair.network.dss1.dial("1")
    pair.run()
    pair.user.offered[0].answer()
    pair.take()
    call.hang_up()
    pair.user.offered[0].hang_up()
    assert pair.take() == ["DISCONNECT cr 1 cause 16"] * 2 + ["RELEASE cr 1"] * 2
    assert pair.leftovers() == []


def test_t303(end):
    call = end.dss1.dial("1")
    assert end.take() == end.after(4)
    assert end.after(3.99) == ["RELEASE COMPLETE cr 1 cause 102"]
    assert (call.has_ended, end.dss1.leftovers()) == (True, [])


@pytest.mark.parametrize(
    ("response", "seconds", "told"),
    [(M.SETUP_ACKNOWLEDGE, 30, 28), (M.CALL_PROCEEDING, 30, 18), (M.ALERTING, 180, 19)],
)
def test_t304_t310_t301(end, response, seconds, told):
    call = end.dss1.dial("1", overlap=True)
    end.tell(response, channel(1), ours=True)
    assert (end.after(seconds), call.cause) == (["DISCONNECT cr 1 cause 102"], told)


def test_t313():
    end = End(Side.USER, timers={"t313": 2})
    end.offer(channel(1))
    end.offered[0].answer()
    assert end.after(2) == ["DISCONNECT cr 1 cause 102"]


def test_t305_t308_t316_against_a_silent_peer(end):
    end.active_call().hang_up()
    assert end.after(30) == end.after(3.99) == ["RELEASE cr 1 cause 16"]
    assert end.after(3.99) == ["RESTART cr global B1"]
    assert end.offer(channel(1), reference=2) == ["RELEASE COMPLETE cr 2 cause 44"]
    assert end.after(119.99) == ["RESTART cr global B1"]
    end.clock.advance(120)
    assert (end.dss1.leftovers(), end.clock.pending) == ([], 0)


@pytest.mark.parametrize("asker", [0, 1])
def test_restart(asker):
    pair = Pair()
    calls = [pair.network.dss1.dial("1") for _ in range(3)]
    pair.take()
    pair.ends[asker].dss1.restart(2)
    assert pair.take() == ["RESTART cr global B2", "RESTART ACKNOWLEDGE cr global B2"]
    assert [c.cause for c in calls] == [c.cause for c in pair.user.offered] == [None, 41, None]
    pair.ends[asker].dss1.restart()
    assert pair.take() == ["RESTART cr global all channels", "RESTART ACKNOWLEDGE cr global all channels"]
    assert pair.leftovers() == []


@pytest.mark.parametrize(
    ("kind", "reference", "elements", "answer"),
    [
        (M.STATUS_ENQUIRY, 1, [], ["STATUS cr 1 cause 30 state 10"]),
        (M.ALERTING, 1, [], ["STATUS cr 1 cause 101 state 10"]),
        (0x33, 1, [], ["STATUS cr 1 cause 97 state 10"]),
        (M.FACILITY, 1, [b"\x0a\x00"], ["STATUS cr 1 cause 96 state 10"]),
        (M.SETUP, 1, [SPEECH], []),
        (M.STATUS, 1, [NORMAL, state(10)], []),
        (M.SETUP, 9, [], ["RELEASE COMPLETE cr 9 cause 96"]),
        (M.SETUP, 9, [SPEECH, b"\x70\x02\x81\x1b"], ["RELEASE COMPLETE cr 9 cause 28"]),
        (M.CONNECT, 9, [], ["RELEASE COMPLETE cr 9 cause 81"]),
        (M.RELEASE_COMPLETE, 9, [], []),
        (M.STATUS_ENQUIRY, 9, [], ["STATUS cr 9 cause 30 state 0"]),
        (M.STATUS, 9, [NORMAL, state(10)], ["RELEASE COMPLETE cr 9 cause 101"]),
        (M.STATUS, 9, [NORMAL, state(0)], []),
        (M.CONNECT, 0, [], ["STATUS cr global cause 81 state 0"]),
        (M.RESTART, 0, [], ["STATUS cr global cause 96 state 0"]),
        (M.RESTART, 0, [channel(16), b"\x79\x01\x80"], ["STATUS cr global cause 82 state 0"]),
    ],
)
def test_a_wrong_message_gets_its_answer_and_harms_no_call(end, kind, reference, elements, answer):
    call = end.active_call()
    assert end.tell(kind, *elements, reference=reference) == answer
    assert (call.is_connected, end.dss1.calls) == (True, [call])


@pytest.mark.parametrize(
    ("kind", "elements", "answer", "told"),
    [
        (M.DISCONNECT, [], ["RELEASE cr 1 cause 96"], 31),
        (M.DISCONNECT, [b"\x08\x01\x80"], ["RELEASE cr 1 cause 100"], 31),
        (M.RELEASE, [], ["RELEASE COMPLETE cr 1 cause 96"], 31),
        (M.RELEASE_COMPLETE, [NORMAL], [], 16),
        (M.STATUS, [NORMAL, state(0)], [], 41),
        (M.STATUS, [NORMAL, state(19)], ["DISCONNECT cr 1 cause 101"], 101),
    ],
)
def test_a_wrong_message_ends_its_own_call_only(end, kind, elements, answer, told):
    call, other = end.active_call(1), end.active_call(2)
    assert (end.tell(kind, *elements), call.cause, end.dss1.calls) == (answer, told, [other])


def test_t309_and_t322(end):
    call, other, ringing = end.active_call(1), end.active_call(2), end.dss1.dial("1")
    end.take()
    end.dss1.link_down(0)
    assert (ringing.cause, end.asked) == (27, [0])
    end.clock.advance(9)
    end.dss1.link_up(0)
    assert end.take() == ["RELEASE COMPLETE cr 1 cause 27", "STATUS ENQUIRY cr 1", "STATUS ENQUIRY cr 2"]
    end.tell(M.STATUS, cause(30, network=False), state(10))
    assert end.after(4) == ["STATUS ENQUIRY cr 2"]
    assert (end.after(3.99), other.cause) == (["DISCONNECT cr 2 cause 41"], 41)
    end.dss1.link_down(0)
    end.clock.advance(9.9)
    assert call.is_connected
    end.clock.advance(0.2)
    assert (call.cause, end.dss1.leftovers(), end.clock.pending) == (27, [], 0)


def test_the_wait_for_a_link_is_bounded():
    end = End(Side.USER, up=False)
    for _ in range(130):
        assert end.tell(M.CONNECT) == []
    end.clock.advance(10)
    assert (end.asked, end.dss1.dropped) == ([0], {"queue full": 2, "no data link": 128})
    assert (end.dss1.leftovers(), end.clock.pending) == ([], 0)


def test_bearers_come_before_channel_selection():
    bearers = Bearers()
    end = End(Side.NETWORK, bearers=bearers)
    good, refused, abandoned, forgotten = (end.dss1.dial("1") for _ in range(4))
    assert (end.offer(reference=7), end.offered) == ([], [])
    abandoned.hang_up()
    for done, bearer in zip(bearers.waiting, [(2, 9), None, (2, 10), ..., None], strict=True):
        if bearer is not ...:
            done(bearer)
    assert end.take() == ["SETUP cr 1 to 1 B1", "RELEASE COMPLETE cr 7 cause 34"]
    assert (good.bearer, refused.cause, bearers.held) == ((2, 9), 34, {1, 4})
    end.clock.advance(10)
    assert (forgotten.cause, bearers.held) == (34, set())


@pytest.fixture
def bus():
    end = End(Side.NETWORK, basic_rate=True)
    for tei in (64, 65, 66):
        end.dss1.link_up(tei)
    end.call = end.dss1.dial("1")
    assert end.take() == ["127: SETUP cr 1 to 1 B1"]
    return end


def test_the_first_terminal_to_answer_gets_the_call(bus):
    events = heard(bus.call)
    assert bus.tell(M.ALERTING, ours=True, tei=64) == bus.tell(M.ALERTING, ours=True, tei=65) == []
    assert bus.tell(M.CONNECT, ours=True, tei=65) == [
        "65: CONNECT ACKNOWLEDGE cr 1",
        "64: RELEASE cr 1 cause 26",
    ]
    assert bus.tell(M.CONNECT, ours=True, tei=66) == ["66: RELEASE cr 1 cause 26"]
    for tei in (64, 66):
        bus.tell(M.RELEASE_COMPLETE, ours=True, tei=tei)
    assert bus.after(6) == []
    assert events == ["alerting", "connected"]
    assert bus.dss1.leftovers() == ["call reference 1 on TEI 65 in N10 ACTIVE", "channel B1"]


def test_busy_outranks_other_refusals_at_t303(bus):
    for tei, value in ((64, 17), (65, 88)):
        bus.tell(M.RELEASE_COMPLETE, cause(value, network=False), ours=True, tei=tei)
    assert (bus.after(4), bus.call.cause) == ([], 17)


def test_t312_keeps_an_abandoned_call_for_late_terminals(bus):
    bus.call.hang_up()
    assert bus.dss1.leftovers() == ["call reference 1 on TEI 127 in N22 CALL_ABORT"]
    assert bus.tell(M.ALERTING, ours=True, tei=64) == ["64: RELEASE cr 1 cause 16"]
    bus.tell(M.RELEASE_COMPLETE, ours=True, tei=64)
    bus.clock.advance(6)
    assert bus.dss1.leftovers() == []


def test_close_ends_calls_in_silence(end):
    events = heard(end.active_call())
    end.dss1.dial("1")
    end.take()
    end.dss1.close()
    assert (events, end.dss1.dial("1").cause, end.take(), end.clock.pending) == (["ended"], 38, [], 0)
