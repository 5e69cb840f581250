"""Calls of V5 subscribers, PSTN and ISDN, judged on the wire."""

import pytest

pytestmark = pytest.mark.needs("v5")


def expect_bcc(bench, request, port):
    """The request and its completion. V5.1 has no BCC protocol: its timeslots are provisioned."""
    if not bench.lacks("v5.2"):
        reference = bench.expect(rf"^{request} ref \d+: {port},").reference
        bench.expect(f"^{request} COMPLETE ref {reference.number}$")


@pytest.mark.clause("G.964 13")
def test_pstn_subscriber_calls_and_clears(bench):
    """Off hook gets a path and, on V5.2, a bearer. On hook gives them back."""
    bench.up(pri=False)
    phone = bench.phone()
    phone.dial(bench.file.bench.phones.answering)
    bench.expect(f"^ESTABLISH port {phone.port}: off hook")
    bench.expect(f"^ESTABLISH ACK port {phone.port}$")
    expect_bcc(bench, "ALLOCATION", f"port {phone.port}")
    phone.hang_up()
    bench.expect(f"^DISCONNECT COMPLETE port {phone.port}$")
    expect_bcc(bench, "DE-ALLOCATION", f"port {phone.port}")


@pytest.mark.clause("G.964 13")
def test_pstn_subscriber_is_rung_and_answers(bench):
    """A call between two ports rings the second, whose off hook is signalled and acknowledged."""
    bench.up(pri=False)
    caller, called = bench.phone(), bench.phone(nth=1)
    caller.dial(called.number)
    bench.expect(f"^ESTABLISH ACK port {called.port}\\b")
    bench.expect(f"^(ESTABLISH|SIGNAL) port {called.port}:.*ringing")
    called.answer()
    bench.expect(f"^SIGNAL port {called.port}:.*off hook")
    bench.expect(f"^SIGNAL ACK port {called.port}:")


@pytest.mark.clause("G.965 17")
@pytest.mark.needs("v5.2")
def test_two_calls_get_two_timeslots(bench):
    """No timeslot is given to two ports at once."""
    bench.up(pri=False)
    slots = set()
    for phone in (bench.phone(), bench.phone(nth=1)):
        phone.dial(bench.file.bench.phones.answering)
        slots.add(bench.expect(rf"^ALLOCATION ref \d+: port {phone.port},").layer3.split(", ")[1])
    assert len(slots) == 2


@pytest.mark.clause("Q.931 5.1")
def test_isdn_subscriber_calls_and_clears(bench):
    """An ISDN port's call is answered. On V5.2 it gets a bearer, which clearing frees."""
    bench.up(pri=False)
    phone = bench.phone("isdn")
    phone.dial(bench.file.bench.phones.answering)
    expect_bcc(bench, "ALLOCATION", f"ISDN port {phone.port}")
    bench.expect("^CONNECT cr")
    phone.hang_up()
    bench.expect("^RELEASE COMPLETE cr")
    expect_bcc(bench, "DE-ALLOCATION", f"ISDN port {phone.port}")


@pytest.mark.clause("Q.931 5.2")
def test_isdn_subscriber_is_called(bench):
    """A PSTN subscriber reaches an ISDN port, whose answer is acknowledged."""
    bench.up(pri=False)
    caller, called = bench.phone(), bench.phone("isdn")
    caller.dial(called.number)
    assert bench.expect("^SETUP cr").port.number == called.port
    called.answer()
    bench.expect("^CONNECT ACKNOWLEDGE cr")


@pytest.mark.clause("Q.931 5.2", level="should")
@pytest.mark.needs("pri")
def test_pstn_subscriber_calls_the_pbx(bench):
    """A call from V5UA goes out over IUA, and the caller's on hook clears both halves."""
    bench.up()
    caller, called = bench.phone(), bench.phone("pbx")
    caller.dial(called.number)
    bench.expect("^SETUP cr")
    called.answer()
    bench.expect("^CONNECT ACKNOWLEDGE cr")
    caller.hang_up()
    bench.expect("^DISCONNECT cr .* cause 16")
    bench.expect(f"^DISCONNECT COMPLETE port {caller.port}$")


@pytest.mark.clause("Q.931 5.2", level="should")
@pytest.mark.needs("pri")
def test_busy_subscriber_gives_cause_17(bench):
    """The PBX's call to a port that is off hook is cleared as user busy."""
    bench.up()
    busy = bench.phone()
    busy.dial(bench.file.bench.phones.answering)
    bench.expect(f"^ESTABLISH ACK port {busy.port}$")
    bench.phone("pbx").dial(busy.number)
    bench.expect(r"^(DISCONNECT|RELEASE).* cause 17\b")
