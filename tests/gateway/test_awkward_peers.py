"""Peers that are slow, late or long-winded cost nothing but their own traffic."""

import pytest

from ag.sigtran import Message, ReleaseReason, Status, Type
from ag.transport.association import MAX_MESSAGE
from e1line import virtual_pair
from tests.gateway.rig import D, Rig, iua_file, notify, numbered, types


@pytest.mark.parametrize("iids", [(1,) * 16381, (range(1, 2),) * 8190])
def test_iua_16_the_ack_of_the_longest_asp_active_fits_in_a_message(iids):
    asp = Rig(iua_file()).inactive()
    answers = asp.ask(Type.ASP_ACTIVE, iids=iids)
    assert asp.closed is None
    assert (answers[0].type, answers[0].iids) == (Type.ASP_ACTIVE_ACK, (1,))
    assert max(map(len, asp.raw)) <= MAX_MESSAGE


def test_iua_25_an_asp_that_comes_up_during_t_r_hears_that_the_as_is_pending():
    rig = Rig(iua_file())
    rig.active().die()
    assert rig.connect().ask(Type.ASP_UP) == [Message(Type.ASP_UP_ACK), notify(Status.AS_PENDING)]


def test_iua_41_blocking_an_idle_asp_keeps_its_association():
    rig = Rig(iua_file())
    asp = rig.active(7)
    rig.clock.advance(100)
    rig.backhaul.block(7)
    rig.clock.advance(1)
    assert (types(asp.take()), asp.closed) == ([Type.ASP_DOWN_ACK], None)


def test_iua_30_33_an_asp_that_we_do_not_read_is_not_taken_for_silent():
    rig = Rig(iua_file("queue_limit = 32\nt_beat = 0.5"))
    asp, pbx = rig.active(), rig.pbx()
    pbx.channel.set_busy(True)
    rig.clock.advance()
    for message in numbered(32):
        asp.tell(Type.DATA_REQUEST, 1, data=message)
    for _ in range(10):
        asp.tell(Type.HEARTBEAT)
        rig.clock.advance(0.3)
    assert asp.closed is None


def test_iua_33_a_d_channel_that_takes_a_trickle_does_not_hold_up_the_others_for_long():
    rig = Rig(iua_file("queue_limit = 32"), pair=virtual_pair)
    asp, slow, other = rig.active(), rig.pbx("pri1"), rig.pbx("pri2")
    rig.clock.advance(0.1)
    slow.channel.set_busy(True)
    rig.clock.advance(0.1)
    for message in numbered(500):
        asp.tell(Type.DATA_REQUEST, 1, data=message)
    asp.tell(Type.DATA_REQUEST, 2, data=b"other")
    for _ in range(3):
        rig.clock.advance(0.9)
        slow.channel.set_busy(False)
        rig.clock.advance(0.05)
        slow.channel.set_busy(True)
    assert slow.data()
    assert other.data() == [b"other"]


def test_iua_26_a_flood_of_ui_frames_leaves_room_for_the_release():
    rig = Rig(iua_file("queue_limit = 16"))
    first, second, pbx = rig.active(), rig.inactive(), rig.pbx()
    first.die()
    for message in numbered(100):
        pbx.channel.send_unit(D, message)
        rig.clock.advance()
    rig.cut("pri1")
    release = Message(Type.RELEASE_INDICATION, 1, release_reason=ReleaseReason.PHYS)
    assert second.ask(Type.ASP_ACTIVE)[-1] == release


@pytest.mark.parametrize("answered", [True, False])
def test_iua_37_a_release_that_overtakes_the_establishment_is_confirmed(answered):
    rig = Rig(iua_file(), pair=virtual_pair)
    asp = rig.active()
    if answered:
        rig.pbx(establish=False)
    asp.ask(Type.ESTABLISH_REQUEST, 1)
    asp.tell(Type.RELEASE_REQUEST, 1, release_reason=ReleaseReason.MGMT)
    rig.clock.advance(9)
    assert types(asp.take())[-1] is Type.RELEASE_CONFIRM
