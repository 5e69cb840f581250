"""The PRI: calls each way, causes and restart."""

import pytest

from ag.peers import AnswerRule, Cause

pytestmark = pytest.mark.needs("pri")


def trunk_of(bench):
    return bench.mgc.trunks[bench.settings.isdn[0].interface_id]


@pytest.mark.clause("Q.931 5.1")
def test_pbx_calls_and_clears(bench):
    """SETUP is answered with CONNECT, and DISCONNECT leads to RELEASE and RELEASE COMPLETE."""
    bench.up(v5=False)
    phone = bench.phone("pbx")
    phone.dial(bench.file.bench.phones.answering)
    reference = bench.expect("^SETUP cr").layer3.split()[2]
    bench.expect(rf"^CONNECT cr {reference}\b")
    if not bench.is_real("pbx"):  # CONNECT is seen at the gateway, before the PBX has it
        bench.wait(lambda: any(call.is_connected for call in bench.pbx.calls), "the call connected")
    phone.hang_up()
    for message in ("DISCONNECT", "RELEASE", "RELEASE COMPLETE"):
        bench.expect(rf"^{message} cr {reference}\b")


@pytest.mark.clause("Q.931 5.2")
@pytest.mark.needs("emulated.mgc")
def test_pbx_is_called_and_cleared(bench):
    """The PBX takes a call, and releases it when the network clears."""
    bench.up(v5=False)
    phone = bench.phone("pbx")
    call = bench.mgc.dial(phone.number)
    bench.expect("^(CALL PROCEEDING|ALERTING|CONNECT) cr")
    phone.answer()
    bench.connect(call).hang_up()
    bench.expect("^RELEASE cr")
    bench.wait(lambda: not trunk_of(bench).leftovers(), "the call reference and the channel free")


@pytest.mark.clause("Q.931 5.1.3")
@pytest.mark.needs("emulated.pbx")
def test_overlap_sending(bench):
    """A SETUP without a number is acknowledged, and the digits that follow complete the call."""
    bench.up(v5=False)
    call = bench.pbx.dial("", overlap=True)
    bench.expect("^SETUP ACKNOWLEDGE")
    for digit in bench.file.bench.phones.answering:
        call.send_digits(digit)
    bench.connect(call).hang_up()


@pytest.mark.clause("Q.931 5.1.4")
def test_unallocated_number_is_refused(bench):
    """A number that leads nowhere is cleared with cause 1, 3, 22 or 28."""
    bench.up(v5=False)
    bench.phone("pbx").dial(bench.file.bench.phones.unallocated)
    bench.expect(r"^(DISCONNECT|RELEASE).* cause (1|3|22|28)\b")


@pytest.mark.clause("Q.931 5.2.5", level="should")
@pytest.mark.needs("emulated.pbx")
@pytest.mark.parametrize("cause", [Cause.USER_BUSY, Cause.CALL_REJECTED], ids=["busy", "rejected"])
def test_cause_of_a_refusal_reaches_the_caller(bench, cause):
    """The network gives the caller the cause with which the called user refused."""
    bench.up(v5=False)
    bench.pbx.rule = AnswerRule(reject=cause)
    call = bench.pbx.dial(bench.phone("pbx").number)
    bench.wait(lambda: call.has_ended, "the call refused")
    assert call.cause == cause


@pytest.mark.clause("Q.931 5.5.2")
@pytest.mark.parametrize("role", ["pbx", "mgc"])
@pytest.mark.parametrize("channel", [None, 1], ids=["interface", "channel"])
def test_restart_is_acknowledged(bench, role, channel):
    """RESTART from either end is acknowledged, and calls go through afterwards."""
    bench.need(f"emulated.{role}")
    bench.up(v5=False)
    bench.sleep(0.3)  # or the other end's own RESTART of start-up might be taken for ours
    before = len(bench.seen("^RESTART ACKNOWLEDGE"))
    party = bench.pbx if role == "pbx" else trunk_of(bench)
    party.restart(channel)
    bench.wait(lambda: len(bench.seen("^RESTART ACKNOWLEDGE")) > before, "RESTART ACKNOWLEDGE")
    bench.wait(lambda: party.ready, "the interface back in service")
    bench.phone("pbx").dial(bench.file.bench.phones.answering)
    bench.expect("^CONNECT cr")
