"""The access network against the local exchange, through a real gateway."""

import random

import pytest

from ag.config import ConfigError, loads
from ag.datalink import v5_address
from ag.peers.calls import CallEvent, CallState, Cause
from ag.peers.rules import AnswerRule
from ag.v5 import Protocol
from ag.v5.plan import Slot
from e1line import virtual_pair
from tests.peers.v5rig import GROUP_2, TWO_LINKS, V5Rig, heard, v5_file

MAIN = Slot(1, 16)


def count(seen, text):
    return sum(text in line for line in seen)


def test_start_up_identifies_the_links_within_a_second():
    rig = V5Rig(pair=virtual_pair).ready(within=1.0)
    assert [side.link(n).identified for side in (rig.an, rig.le) for n in (1, 2)] == [True] * 4
    assert all(side.port(999).operational and side.isdn_port(99).operational for side in (rig.an, rig.le))
    rig.idle()
    rig.clock.advance(0.1)
    assert [line.received_sa7() for line in rig.far.values()] == [1, 1]
    rig.an.secondary.identify()
    assert rig.an.secondary.identified is None
    rig.until(lambda: rig.an.secondary.identified)


def test_lines_without_sa7_stay_unknown_and_do_not_delay_start_up():
    rig = V5Rig().ready(within=0.3)
    assert {side.link(n).identified for side in (rig.an, rig.le) for n in (1, 2)} == {None}


def test_crossed_bearer_links_are_found_and_not_used():
    rig = V5Rig({**TWO_LINKS, 3: [], 4: []}, pair=virtual_pair, cables={"l3": "l4", "l4": "l3"}).ready()
    for side in (rig.an, rig.le):
        assert [side.link(n).identified for n in (1, 2, 3, 4)] == [True, True, False, False]
    assert rig.call_from(rig.an.port(0))[0].bearer[0] in (1, 2)


def test_crossed_primary_and_secondary_stop_start_up(caplog):
    rig = V5Rig(pair=virtual_pair, cables={"l1": "l2", "l2": "l1"})
    rig.until(lambda: {s.link(n).identified for s in (rig.an, rig.le) for n in (1, 2)} == {False}, 8)
    assert not (rig.an.ready)
    assert not (rig.le.ready)
    assert "check the cables" in caplog.text


def test_mismatch_is_logged_and_stops_start_up_until_mended(caplog):
    rig = V5Rig(an_peers="variant = 7")
    rig.clock.advance(30)
    assert not (rig.an.ready)
    assert not (rig.le.ready)
    assert not (rig.le.port(0).operational)
    assert "the peer has variant 7 and interface id 1, but we have 1 and 1" in caplog.text
    rig.an.close()
    rig.an_settings = rig.settings
    rig.new_an()
    rig.ready(15)


@pytest.mark.parametrize("refuser", ["peers", "an_peers"])
def test_port_by_port_never_fills_the_gateway(refuser):
    ports = "pstn_ports = 1500\n"
    rig = V5Rig(**{"peers": ports, "an_peers": ports, refuser: ports + "accelerated_alignment = false"})
    links, most = rig.gateway.backhauls[rig.client.asp.protocol].interfaces[0].relays[48].links, []
    rig.until(lambda: most.append(links.queued) or (rig.an.ready and rig.le.ready))
    assert 32 <= max(most) <= 4 * 32
    assert all(side.port(n).operational for side in (rig.an, rig.le) for n in range(1500))


@pytest.mark.parametrize("late", [0.5, 1.7, 5, 33])
@pytest.mark.parametrize(("who", "within"), [("mgc", 0.5), ("an", 2.5)])
def test_a_side_that_comes_late_or_again_starts_up_at_once(who, within, late):
    """If the AN's SABME crosses one that it never heard, Q.921 needs T200 in each direction."""
    rig = V5Rig()
    for _ in range(2):
        rig.kill_mgc() if who == "mgc" else rig.an.close()
        rig.clock.advance(late)
        rig.new_mgc() if who == "mgc" else rig.new_an()
        rig.ready(within)


def test_start_up_with_the_primary_down():
    rig = V5Rig()
    rig.cut(1)
    rig.ready(within=1.5)
    assert rig.an.c_channels == rig.le.c_channels == {1: (2, 16)}


def test_pstn_call_with_digits_flash_and_metering():
    rig = V5Rig().ready()
    caller, leg = rig.call_from(rig.an.port(5), "10*#")
    at_an, at_le = heard(caller), heard(leg)
    assert caller.bearer == leg.bearer == (1, 1)
    caller.flash()
    leg.meter()
    leg.meter()
    assert rig.an.port(5).dial("1").cause == rig.le.port(5).dial().cause == Cause.USER_BUSY
    rig.clock.advance(30)
    caller.hang_up()
    rig.idle()
    assert at_an == {CallEvent.METER_PULSE: 2, CallEvent.ENDED: 1}
    assert at_le == {CallEvent.FLASH: 1, CallEvent.ENDED: 1}
    assert leg.cause == Cause.NORMAL_CLEARING


def test_ringing_and_unanswered_calls():
    rig = V5Rig().ready()
    rig.an.port(1).rule, rig.an.port(2).rule = AnswerRule(None), AnswerRule(reject=21)
    ringing, refused, caller = rig.le.port(1).dial(), rig.le.port(2).dial(), rig.an.port(3).dial("9")
    rig.clock.advance(1)
    assert (ringing.state, refused.cause) == (CallState.ALERTING, Cause.CALL_REJECTED)
    ringing.hang_up()
    rig.offered[0].hang_up(Cause.USER_BUSY)
    rig.idle()
    assert caller.cause == Cause.NORMAL_UNSPECIFIED


@pytest.mark.parametrize("originating_wins", [True, False])
def test_crossing_calls(originating_wins):
    rig = V5Rig(peers=f"originating_call_wins = {str(originating_wins).lower()}").ready()
    terminating = rig.le.port(0).dial()
    rig.until(lambda: terminating.bearer)  # its ESTABLISH is on the way
    originating = rig.an.port(0).dial("1")
    rig.clock.advance(1)
    winner, loser = (originating, terminating) if originating_wins else (terminating, originating)
    assert (winner.cause, loser.cause) == (None, Cause.USER_BUSY)
    winner.hang_up()
    rig.idle()


@pytest.mark.parametrize(("port", "channels"), [(0, 2), (7, 30)])
def test_isdn_port_fills_its_channels_both_ways(port, channels):
    rig = V5Rig(v5="primary_rate_ports = [7]").ready()
    pairs = [rig.call_to(rig.le.isdn_port(port))]
    pairs += [rig.call_from(rig.an.isdn_port(port)) for _ in range(channels - 1)]
    assert all(ours.bearer == theirs.bearer for ours, theirs in pairs)
    assert len({ours.bearer for ours, _ in pairs}) == channels
    assert rig.le.isdn_port(port).dial("1").has_ended
    for ours, _ in pairs:
        ours.hang_up()
    rig.idle(10)  # T312


def test_idle_basic_access_is_deactivated_and_keeps_its_tei():
    rig = V5Rig().ready()
    for _ in range(2):
        call, _ = rig.call_from(rig.an.isdn_port(4))
        assert rig.an.sessions[4].dss1.tei == 64
        call.hang_up()
        rig.until(lambda: not (rig.an.sessions or rig.le.sessions), 20)


def test_no_bearer_left():
    rig = V5Rig({1: [16]}).ready()
    calls = [rig.le.port(n).dial() for n in range(31)]
    rig.clock.advance(1)
    assert [call.cause for call in calls] == [None] * 30 + [Cause.NO_CHANNEL_AVAILABLE]


def test_v51_has_fixed_bearers_and_no_bcc():
    rig = V5Rig({1: [16]}, 'version = "v5.1"')
    seen = rig.watch()
    rig.ready()
    assert [leg.bearer for leg in rig.call_from(rig.an.port(15))] == [(1, 17)] * 2
    assert [leg.bearer for leg in rig.call_to(rig.le.isdn_port(1))] == [(1, 24)] * 2
    assert count(seen, "PORT CONTROL ") > 24
    assert count(seen, "ALLOCATION") == count(seen, "LINK CONTROL") == 0


@pytest.mark.parametrize("links", [TWO_LINKS, GROUP_2])
@pytest.mark.parametrize("kind", ["port", "isdn_port"])
def test_cutting_the_primary_ends_only_its_own_calls(links, kind):
    rig = V5Rig(links).ready()
    rig.le.prefer_link = 1
    lost = rig.call_from(getattr(rig.an, kind)(0))
    rig.le.prefer_link = 2
    kept = rig.call_from(getattr(rig.an, kind)(1))
    rig.cut(1)
    rig.clock.advance(60)
    assert [leg.state for leg in (*kept, *lost)] == [CallState.CONNECTED] * 2 + [CallState.ENDED] * 2
    assert rig.an.c_channels == rig.le.c_channels
    assert 1 not in {link for link, _ in rig.le.c_channels.values()}
    kept[0].hang_up()
    rig.idle()


@pytest.mark.parametrize("side", ["an", "le"])
@pytest.mark.parametrize(("logical", "standby"), [(1, (2, 16)), (2, (2, 15))])
def test_new_mgc_finds_moved_c_channels_and_clears_old_calls(side, logical, standby):
    rig = V5Rig(GROUP_2).ready()
    calls = [rig.call_from(port)[0] for port in (rig.an.port(0), rig.an.isdn_port(0))]
    assert getattr(rig, side).switch_over(logical)
    rig.clock.advance(15)
    assert rig.an.c_channels[logical] == rig.le.c_channels[logical] == standby
    assert all(call.is_connected for call in calls)
    rig.kill_mgc()
    rig.new_mgc()
    rig.ready(within=2).idle()
    assert rig.an.c_channels == rig.le.c_channels
    assert [call.cause for call in calls] == [Cause.TEMPORARY_FAILURE] * 2


@pytest.mark.parametrize("side", ["an", "le"])
@pytest.mark.parametrize("graceful", [False, True])
@pytest.mark.parametrize("pick", [lambda side: side.port(0), lambda side: side.primary])
def test_blocking(side, graceful, pick):
    rig = V5Rig().ready()
    call, _ = rig.call_from(rig.an.port(0))
    pick(getattr(rig, side)).block(graceful=graceful)
    rig.clock.advance(1)
    assert call.is_connected == pick(rig.le).operational == graceful
    call.hang_up()
    rig.until(lambda: not (pick(rig.an).operational or pick(rig.le).operational))
    pick(rig.le if side == "an" else rig.an).unblock()  # not for the other side to undo
    rig.clock.advance(1)
    assert not (pick(rig.an).operational)
    assert not (pick(rig.le).operational)
    pick(getattr(rig, side)).unblock()
    rig.until(lambda: pick(rig.an).operational and pick(rig.le).operational)
    rig.idle()


def test_audit_and_an_fault():
    rig = V5Rig().ready()
    forgotten, broken, sound = (rig.call_from(rig.an.port(n))[0] for n in range(3))
    rig.le.send(MAIN, v5_address(Protocol.BCC), bytes.fromhex("48100023 40020100 42020101"))
    rig.le.send(MAIN, v5_address(Protocol.BCC), bytes.fromhex("48100120 40020109 42020209"))
    rig.an.port(1).fault()
    rig.le.audit()
    rig.clock.advance(1)
    assert (forgotten.has_ended, broken.has_ended, sound.is_connected) == (True, True, True)
    assert (rig.le.reports["audit mismatch"], rig.le.reports["AN fault"]) == (2, 1)
    sound.hang_up()
    rig.idle()


@pytest.mark.parametrize(
    ("protocol", "octets", "answer"),
    [
        (Protocol.PSTN, "48010902 000180 030181", "> STATUS"),
        (Protocol.PSTN, "48010902", "> STATUS"),
        (Protocol.BCC, "48000120", "PROTOCOL ERROR"),
        (Protocol.BCC, "48000120 40020109 42020110", "> ALLOCATION REJECT"),
        (Protocol.PROTECTION, "48000919 500180 51020210", "PROTOCOL ERROR"),
        (Protocol.PROTECTION, "48000119 500180 51020910", "> SWITCH-OVER REJECT"),
        (Protocol.PROTECTION, "48000119 5001c0 51020210", "> RESET SN COM"),
        (Protocol.CONTROL, "48fce312 210180 220182", "not ready"),
    ],
)
def test_wrong_message_is_answered_and_spares_other_calls(protocol, octets, answer):
    rig = V5Rig().ready()
    legs, seen = rig.call_from(rig.an.port(0)), rig.watch()
    rig.le.send(MAIN, v5_address(protocol), bytes.fromhex(octets))
    rig.clock.advance(30)
    assert count(seen, answer), seen
    assert all(leg.is_connected for leg in legs)


@pytest.mark.parametrize("seed", range(3))
def test_mangled_messages_never_raise(seed):
    rng, rig, sent = random.Random(seed), V5Rig(GROUP_2), []
    for side in (rig.an, rig.le):

        def note(slot, address, data, *, unit=False, send=side.send):
            sent.append((send, slot, address, data, unit))
            send(slot, address, data, unit=unit)

        side.send = note
    rig.ready().le.audit()
    rig.call_from(rig.an.port(0))
    rig.call_to(rig.le.isdn_port(0))[0].hang_up()
    rig.an.switch_over(2)
    rig.clock.advance(1)
    samples = list({(s[0], s[2], s[3][3:7]): s for s in sent}.values())
    for _ in range(1500):
        send, slot, address, data, unit = rng.choice(samples)
        data = bytearray(data + rng.randbytes(rng.choice([0, 0, 3])))
        data[rng.randrange(len(data))] ^= rng.choice([0, 1, 2, 4, 8, rng.randrange(256)])
        rng.choice([send, send, rig.an.send, rig.le.send])(
            slot, address, bytes(data[: rng.choice([99, 99, 99, 3, 6])]), unit=unit
        )
        rig.clock.advance(0.02)
    assert rig.an.reports["bad BCC message"]
    rig.kill_mgc()
    rig.new_mgc()
    rig.clock.advance(60)
    rig.ready().idle()


def test_close_leaves_no_timer():
    rig = V5Rig().ready()
    legs = [*rig.call_from(rig.an.port(0)), *rig.call_from(rig.an.isdn_port(0))]
    rig.kill_mgc()
    rig.an.close()
    rig.gateway.close()
    rig.clock.advance()
    assert all(leg.has_ended for leg in legs)
    assert rig.clock.pending == 0


def test_plan_can_be_given_and_wide_link_ids_work():
    peers = """logical_c_channels = [
        { id = 9, link_id = 514, isdn = true }, { id = 8, link_id = 514, timeslot = 31, pstn = true }]
    standby_c_channels = [{ link_id = 258 }]"""
    rig = V5Rig({258: [16], 514: [16, 31]}, peers).ready()
    assert (rig.an.primary.link_id, rig.le.c_channels) == (514, {8: (514, 31), 9: (514, 16)})
    assert rig.call_from(rig.an.port(0))[0].bearer == (258, 1)


@pytest.mark.parametrize(
    ("peers", "text"),
    [
        ("timers = { tbbc1 = 2 }", "did you mean 'tbcc1'"),
        ('version = "v5.1"\npstn_ports = 29', "needs 37 fixed bearers"),
        ("logical_c_channels = [{ id = 1, link_id = 1 }]", "needs pstn = true"),
        ("standby_c_channels = [{ link_id = 1, timeslot = 15 }]", "add it to that link's c_channels"),
        ("layer3_link_ids = [1, 2]", "for each link"),
    ],
)
def test_bad_provisioning_is_explained(peers, text):
    with pytest.raises(ConfigError, match=text):
        loads(v5_file({1: [16]}, peers))
