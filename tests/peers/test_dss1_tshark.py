"""Wireshark reads every message that we can send as it was meant."""

import pytest

from ag.datalink import Frame, FrameType
from ag.events import FrameSeen
from ag.isdn import MessageType as M
from tests.isdn.helpers import Pair
from tests.support import tshark

USER_USER = b"\x7e\x03\x04hi"


def meant(kind, flag, reference=1, **fields):
    fields = {name.replace("__", "."): value for name, value in fields.items()}
    return {"message_type": kind, "call_ref_flag": flag, "call_ref": reference, **fields}


@pytest.mark.parametrize("basic_rate", [False, True])
def test_every_message(tmp_path, basic_rate):
    pair = Pair(basic_rate=basic_rate)
    user, network = pair.user.dss1, pair.network.dss1
    call = user.dial("20", "77", overlap=True)
    call.send_digits("01")
    pair.run()
    (far,) = pair.network.offered
    for step in (
        far.alert,
        far.answer,
        lambda: call.facility([USER_USER]),
        lambda: user.link_up(0),
        lambda: far.hang_up(17),
        lambda: network.dial("5"),
        lambda: user.restart(2),
        network.restart,
    ):
        step()
        pair.run()

    def channel(n, exclusive=1):
        which = {"channel__selection": n} if basic_rate else {"channel__number": n}
        return {"channel__exclusive": exclusive, "channel__interface_type": int(not basic_rate), **which}

    speech = {"information_transfer_capability": 0, "information_transfer_rate": 0x10, "uil1": 3}
    numbers = {"called_party_number__digits": 20, "calling_party_number__digits": 77}
    expected = [
        meant(M.SETUP, 0, **speech, **numbers, **channel(3 if basic_rate else 31, 0), sending_complete=None),
        meant(M.SETUP_ACKNOWLEDGE, 1, **channel(1 if basic_rate else 31)),
        meant(M.INFORMATION, 0, called_party_number__digits="01"),
        meant(M.CALL_PROCEEDING, 1),
        meant(M.ALERTING, 1),
        meant(M.CONNECT, 1),
        meant(M.CONNECT_ACKNOWLEDGE, 0),
        meant(M.FACILITY, 0, user__string="hi"),
        meant(M.STATUS_ENQUIRY, 0),
        meant(M.STATUS, 1, cause_value=30, call_state=10),
        meant(M.DISCONNECT, 1, cause_value=17, cause_location=2),
        meant(M.RELEASE, 0),
        meant(M.RELEASE_COMPLETE, 1),
        meant(M.SETUP, 0, **channel(1), called_party_number__digits=5, sending_complete=1),
        meant(M.RESTART, 0, 0, restart_indicator=0, **channel(2)),
        meant(M.RESTART_ACKNOWLEDGE, 1, 0, restart_indicator=0, **channel(2)),
        meant(M.RESTART, 0, 0, restart_indicator=7),
        meant(M.RESTART_ACKNOWLEDGE, 1, 0, restart_indicator=7),
    ]
    assert {each["message_type"] for each in expected} == set(M) - {M.PROGRESS, M.NOTIFY, M.USER_INFORMATION}
    frames = (bytes(Frame(0, 0, True, FrameType.I, False, 0, 0, data)) for data in pair.log)
    path = tshark.write_capture(
        tmp_path / "q931.pcapng", [FrameSeen(0, "l", 16, False, True, True, f) for f in frames]
    )
    fields = [f"q931.{name}" for each in expected for name in each]
    for packet, each in zip(tshark.decode(path, [*fields, "_ws.expert"]), expected, strict=True):
        packet["q931.call_ref"] = int(str(packet["q931.call_ref"]).replace(":", ""), 16)
        assert {name: packet.get(f"q931.{name}") for name in each} == each
        assert "_ws.expert" not in packet
