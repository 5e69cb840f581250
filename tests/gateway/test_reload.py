import asyncio
import socket

import pytest

from ag import config
from ag.gateway import running
from ag.peers import run_mgc, run_pbx, until
from ag.sigtran import LinkStatus, Message, Protocol, ReleaseReason, Status, Type
from ag.transport import TransportError
from e1line import LineError, virtual_pair
from tests.gateway.rig import PSTN, D, Rig, iua_file, notify, numbered, types, v5ua_file


def test_an_unchanged_file_changes_nothing():
    rig = Rig(iua_file())
    asp, pbx = rig.active(), rig.pbx()
    asp.take()
    assert rig.reload(iua_file()) == []
    pbx.send(D, b"x")
    assert types(asp.take()) == [Type.DATA_INDICATION]


def test_an_added_access_joins_the_active_as_and_a_removed_one_is_released():
    rig = Rig(iua_file())
    asp, first, second = rig.active(), rig.pbx("pri1"), rig.pbx("pri2")
    assert rig.reload(iua_file("t_r = 9", ids=(1, 2, 3))) == [
        "[iua] changed",
        "line pri3 added",
        "ISDN access 3 added",
    ]
    rig.pbx("pri3").send(D, b"3")
    second.send(D, b"2")
    assert asp.data() == [b"3", b"2"]

    rig.reload(iua_file(ids=(1,)))
    assert asp.take() == [
        Message(Type.RELEASE_INDICATION, n, release_reason=ReleaseReason.PHYS) for n in (2, 3)
    ]
    first.send(D, b"1")
    assert asp.data() == [b"1"]
    assert types(asp.ask(Type.ESTABLISH_REQUEST, 2)) == [Type.ERROR]


def test_a_changed_v5_link_leaves_the_others_up_and_is_still_reported():
    rig = Rig(v5ua_file())
    asp, an = rig.active(), rig.an("a")
    an.establish(PSTN)
    asp.ask(Type.LINK_STATUS_START_REPORTING, 64)
    rig.reload(v5ua_file().replace("link_id = 2, c_channels = [16]", "link_id = 2, c_channels = [15]"))
    assert [(m.iid, m.link_status) for m in asp.take()] == [
        (64, LinkStatus.NON_OPERATIONAL),
        (64, LinkStatus.OPERATIONAL),
    ]
    an.send(PSTN, b"still up")
    assert rig.an("b", 15).establish(PSTN)
    assert [(m.iid, m.data) for m in asp.take()] == [(48, b"still up"), (79, None)]


def test_asps_are_told_when_their_standing_changes():
    rig = Rig(iua_file())
    allowed, barred = rig.active(1), rig.inactive(2)
    rig.reload(iua_file('allowed_asp_ids = [1]\n[[iua.as]]\nname = "new"\ninterfaces = [1, 2]'))
    assert types(barred.take()) == [Type.ASP_DOWN_ACK]
    assert allowed.take() == [Message(Type.ASP_INACTIVE_ACK), notify(Status.AS_INACTIVE)]


FILE = """
line = [{{ name = "pri", driver = "virtual", listen = "127.0.0.1:{line}", crc4 = {crc4} }}]
isdn = [{{ line = "pri", interface_id = 1 }}]
iua = {{ transport = "tcp", listen = "127.0.0.1:{iua}", t_beat = {t_beat} }}
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.parametrize(("key", "error"), [("line", LineError), ("iua", TransportError)])
def test_a_port_in_use_leaves_a_call_up_and_the_same_port_can_be_reopened(key, error):
    async def run():
        keys = {"line": free_port(), "iua": free_port(), "crc4": "true", "t_beat": 30}
        settings = config.loads(FILE.format(**keys))
        async with running(settings) as gateway, run_mgc(settings) as mgc, run_pbx(settings) as pbx:
            await until(lambda: mgc.ready and pbx.ready, 30)
            call, before = pbx.dial("9000"), (dict(gateway.monitors), dict(gateway.backhauls))
            await until(lambda: call.is_connected)
            with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(error):
                await gateway.reload(config.loads(FILE.format(**keys | {key: taken.getsockname()[1]})))
            assert (gateway.settings, gateway.monitors, gateway.backhauls) == (settings, *before)
            assert call.is_connected

            await gateway.reload(config.loads(FILE.format(**keys | {"crc4": "false", "t_beat": 5})))
            await until(lambda: not mgc.ready)
            await until(lambda: mgc.ready and pbx.ready, 30)

    asyncio.run(run())


def test_a_line_that_fails_after_the_old_one_has_closed_is_put_back(monkeypatch):
    rig = Rig(iua_file())
    asp, other = rig.active(), rig.pbx("pri2")
    make_line = rig.gateway._make_line

    def failing(settings):
        line = make_line(settings)
        if settings.name == "renamed":
            line.start = lambda: (_ for _ in ()).throw(LineError("no"))
        return line

    monkeypatch.setattr(rig.gateway, "_make_line", failing)
    with pytest.raises(LineError):
        rig.reload(
            iua_file()
            .replace('name = "pri1"', 'name = "renamed"')
            .replace('line = "pri1"', 'line = "renamed"')
        )
    rig.clock.advance(1)
    rig.pbx("pri1").send(D, b"1")
    other.send(D, b"2")
    assert asp.data() == [b"1", b"2"]


def refuse_to_start(rig, monkeypatch, *names):
    make_line = rig.gateway._make_line

    def failing(settings):
        def start():
            raise LineError(f"{settings.name} is busy")

        line = make_line(settings)
        if settings.name in names:
            line.start = start
        else:
            line.start = lambda start=line.start: (started.append(settings.name), start())
        return line

    started = []
    monkeypatch.setattr(rig.gateway, "_make_line", failing)
    return started


def renamed(text):
    return text.replace('name = "pri', 'name = "new').replace('line = "pri', 'line = "new')


@pytest.mark.parametrize("ids", [(1, 2), (1,)])
def test_a_line_that_cannot_be_put_back_keeps_no_other_closed(monkeypatch, ids):
    rig = Rig(iua_file())
    asp, old = rig.active(), rig.gateway.settings
    broken, sound = ("pri1", "pri2") if len(ids) == 2 else ("pri2", "pri1")
    started = refuse_to_start(rig, monkeypatch, "new1", broken)
    with pytest.raises(LineError) as raised:
        rig.reload(renamed(iua_file(ids=ids)))
    assert (rig.gateway.settings, sound in started) == (old, True)
    assert raised.match(f"(?s)new1 is busy.*{broken} is busy")

    monkeypatch.undo()
    rig.reload(iua_file())
    rig.pbx(broken).send(D, b"back")
    assert asp.data() == [b"back"]


def test_a_refused_reload_unblocks_nothing(monkeypatch):
    rig = Rig(iua_file())
    rig.gateway.monitors["pri1"].blocked = True
    refuse_to_start(rig, monkeypatch, "new1")
    with pytest.raises(LineError):
        rig.reload(renamed(iua_file()))
    assert [monitor.blocked for monitor in rig.gateway.monitors.values()] == [True, False]


def test_a_refused_reload_that_drops_a_protocol_keeps_its_asps_blocked(monkeypatch):
    rig = Rig(iua_file())
    rig.gateway.backhauls[Protocol.IUA].block(7)
    refuse_to_start(rig, monkeypatch, "a")
    with pytest.raises(LineError):  # "a" takes the place of "pri1", so it fails after the old has closed
        rig.reload(v5ua_file().replace('path = "a"', 'path = "pri1"'))
    assert rig.gateway.backhauls[Protocol.IUA].sg.blocked == {7}


def test_a_reload_that_shutdown_overtakes_opens_nothing(monkeypatch):
    rig = Rig(iua_file())
    started = refuse_to_start(rig, monkeypatch)

    async def overtake():
        rig.gateway.close()

    monkeypatch.setattr(rig.backhaul.endpoint, "wait_closed", overtake)
    rig.reload(renamed(iua_file("t_beat = 5")))
    assert started == []


@pytest.mark.parametrize("change", ["t_beat = 5", '[[v5ua.as]]\nname = "new"\ninterfaces = ["village"]'])
def test_sa7_does_not_stay_0_when_a_reload_takes_the_mgc_away(change):
    rig = Rig(v5ua_file(), pair=virtual_pair)
    rig.active().ask(Type.SA_BIT_SET_REQUEST, 32, sa7=0)
    rig.clock.advance(0.05)
    assert rig.far["a"].received_sa7() == 0
    rig.backhaul.endpoint.wait_closed = lambda: asyncio.sleep(0)  # it needs the fake clock to move
    rig.reload(v5ua_file(change))
    assert rig.far["a"].received_sa7() == 1


def test_a_link_added_while_the_queue_is_full_is_held_back_too():
    text = v5ua_file("queue_limit = 16\nt_r = 30")
    rig = Rig(text)
    asp, an = rig.active(), rig.an()
    an.establish(PSTN)
    asp.die()
    an.send(PSTN, *numbered(40))
    rig.reload(text.replace("link_id = 3", "link_id = 3, c_channels = [16]"))
    added = rig.an("c")
    added.establish(PSTN)
    added.send(PSTN, *numbered(500))
    assert len(rig.uplink.queue) < 40
    asp = rig.active()
    rig.clock.advance(5)
    assert types(map(asp.codec.decode, asp.raw)).count(Type.DATA_INDICATION) == 540
