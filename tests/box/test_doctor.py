import select
import socket

import pytest

from ag.transport import best_transport
from tests.box.commands import command, said
from tests.support.process import gateway_process

IUA = 'iua = { transport = "tcp", listen = "127.0.0.1:0" }'


@pytest.fixture
def doctor(tmp_path):
    def examine(line, rest='isdn = [{ line = "a", interface_id = 1 }]\n' + IUA):
        (tmp_path / "g.toml").write_text(f'line = [{{ name = "a", {line} }}]\n{rest}')
        return command("doctor", tmp_path / "g.toml")

    return examine


@pytest.mark.parametrize(
    ("span", "keys", "level", "words"),
    [
        ({"lineconfig": "CCS/HDB3"}, "", "failed", "`span=1,0,0,ccs,hdb3,crc4`"),
        ({}, ", crc4 = false", "failed", "CRC-4 on, unlike the file"),
        ({"dchan": (1,)}, "", "failed", "`dchan=16`"),
        ({"spantype": "T1", "channels": 24}, "", "failed", "not E1"),
        ({"lineconfig": ""}, "", "failed", "not configured"),
        ({}, ', sa7 = "wct4xxp"', "failed", "needs a card on the wct4xxp"),
        ({}, ", hardhdlc = true", "warning", "`hardhdlc=16`"),
        ({"alarms": "0x4"}, "", "warning", "the far end cannot read us"),
        ({}, ", timing = 1", "warning", "`span=1,1,0,ccs,hdb3,crc4`"),
        ({"syncsrc": 1}, "", "warning", "the file has timing = 0"),
    ],
)
def test_a_fault_of_a_span_has_one_finding_with_its_remedy(sysfs, doctor, span, keys, level, words):
    sysfs.add(1, **span)
    result = doctor(f'driver = "dahdi", span = 1{keys}')
    assert said(result, "failed") + said(result, "warning") == said(result, level)
    [text] = said(result, level)
    assert words in text
    assert result.exit_code == (level == "failed")


def test_hardhdlc_is_not_asked_of_a_card_that_lacks_it(sysfs, doctor, monkeypatch):
    sysfs.add(1)
    monkeypatch.setattr("e1line.dahdi.spans._kernel_driver", lambda _: "wcte43x")
    [text] = said(doctor('driver = "dahdi", span = 1, hardhdlc = true'), "warning")
    assert "remove that setting" in text


@pytest.mark.parametrize("timing", [0, 1])
def test_a_healthy_span(sysfs, doctor, timing):
    sysfs.add(1, syncsrc=timing)
    assert "warning: 0, failed: 0" in doctor(f'driver = "dahdi", span = 1, timing = {timing}').stdout


def test_the_user_side_should_take_the_clock(sysfs, doctor):
    sysfs.add(1)
    rest = 'isdn = [{ line = "a", interface_id = 1, side = "user" }]\n' + IUA
    assert "set timing = 1" in said(doctor('driver = "dahdi", span = 1', rest), "warning")[0]


def test_no_dahdi_fails_only_a_file_that_needs_it(doctor, socket_option):
    result = command("doctor", *socket_option)
    assert (result.exit_code, "modprobe dahdi" in said(result, "warning")[0]) == (0, True)
    result = doctor('driver = "dahdi", span = 1')
    assert (result.exit_code, "modprobe dahdi" in said(result, "failed")[0]) == (1, True)


def test_a_bad_file_exits_2(doctor):
    assert doctor('driver = "dahdi"').exit_code == 2


def test_v5_without_sa7(doctor):
    rest = 'v5 = [{ name = "v", links = [{ line = "a", link_id = 1, c_channels = 16 }] }]\nv5ua' + IUA[3:]
    assert "no Sa7 on a" in said(doctor('driver = "frames", path = "a"', rest), "warning")[0]
    assert not said(doctor('driver = "virtual", listen = "127.0.0.1:0"', rest), "warning")


def test_a_frames_directory_that_cannot_be_made(doctor):
    assert "change path" in said(doctor('driver = "frames", path = "g.toml/a"'), "failed")[0]


def test_e1d_lines(e1d, doctor):
    assert doctor('driver = "e1d", socket = "e1d"').exit_code == 0
    assert "there is no port 5" in said(doctor('driver = "e1d", socket = "e1d", port = 5'), "failed")[0]
    assert "start osmo-e1d" in said(doctor('driver = "e1d", socket = "none"'), "failed")[0]
    e1d.ports[0].mode = 0x21
    assert "mode channelized" in said(doctor('driver = "e1d", socket = "e1d"'), "failed")[0]


def test_a_transport_that_is_missing(doctor, monkeypatch):
    monkeypatch.setattr("ag.transport.choose._library_lacks", lambda: ["no libusrsctp"])
    rest = 'isdn = [{ line = "a", interface_id = 1 }]\n' + IUA.replace("tcp", "sctp-udp")
    assert "no libusrsctp" in said(doctor('driver = "frames", path = "a"', rest), "failed")[0]


@pytest.mark.parametrize("transport", sorted({"tcp", str(best_transport())}))
def test_a_running_gateway_holds_its_port_and_notices_nothing(doctor, tmp_path, transport):
    line = 'driver = "frames", path = "a"'
    rest = 'isdn = [{ line = "a", interface_id = 1 }]\n' + IUA.replace("tcp", transport)
    with gateway_process(tmp_path, f'line = [{{ name = "a", {line} }}]\n{rest}') as gateway:
        result = doctor(line, rest.replace(":0", f":{gateway.ports['iua']}"))
        assert "running already?" in said(result, "failed")[0]
        assert (tmp_path / "a/ts16").is_socket()
        assert gateway.stop() == 0
    assert gateway.log.partition("is running\n")[2].splitlines()[0].endswith("shutting down")


def test_no_peer_is_called(doctor):
    with socket.create_server(("127.0.0.1", 0)) as peer:
        connect = f'connect = "127.0.0.1:{peer.getsockname()[1]}"'
        rest = f'isdn = [{{ line = "a", interface_id = 1 }}]\niua = {{ transport = "tcp", {connect} }}'
        assert doctor(f'driver = "virtual", {connect}', rest).exit_code == 0
        assert select.select([peer], [], [], 0)[0] == []
