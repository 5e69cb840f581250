"""The V5.2 interface: start-up, link identification, blocking and audit."""

import pytest

pytestmark = pytest.mark.needs("v5")


@pytest.fixture(params=["an", "mgc"])
def side(request, bench):
    """The end that acts, which e1ag must play. The other is judged, and may be real."""
    bench.need(f"emulated.{request.param}")
    bench.up(pri=False)
    return bench.an if request.param == "an" else bench.exchange


@pytest.mark.clause("G.964 system start-up")
def test_start_up_verifies_variant_and_interface_id(bench):
    """Each end that is asked gives the provisioned variant and interface id."""
    peers = bench.settings.v5[0].peers
    bench.up(pri=False)
    answers = {entry.layer3 for entry in bench.seen("^COMMON CONTROL: variant and interface ID")}
    wanted = f"variant {peers.variant}, interface {peers.interface_id}"
    assert answers == {f"COMMON CONTROL: variant and interface ID, {wanted}"}


@pytest.mark.clause("G.964 system start-up")
def test_start_up_restarts_pstn(bench):
    """Start-up includes a PSTN restart, which is completed."""
    if not bench.settings.v5[0].peers.pstn_ports:
        pytest.skip("the V5 interface has no PSTN port")
    bench.up(pri=False)
    assert bench.seen("^COMMON CONTROL: restart request")
    bench.wait(lambda: bench.seen("^COMMON CONTROL: restart complete"), "restart complete")


@pytest.mark.clause("G.965 link identification")
@pytest.mark.needs("v5.secondary_link", "line.sa7")
def test_link_is_identified(bench, side):
    """Asked with FE-IDReq, the other end acknowledges and sets Sa7 to 0 on that link."""
    bench.sleep(1)  # the identifications of start-up may still run
    for link in (side.primary, side.secondary):
        link.identify()
        bench.wait(lambda link=link: link.identified is not None, f"a result for link {link.link_id}")
        assert link.identified, f"link {link.link_id} is crossed"


@pytest.mark.clause("G.964 port control")
def test_port_is_blocked_and_unblocked(bench, side):
    """Blocking is acknowledged, and after unblocking the port carries a call."""
    phone = bench.phone()
    port = side.port(phone.port)
    port.block()
    try:
        bench.expect(f"^PORT CONTROL ACK port {phone.port}: block")
        assert not port.operational
    finally:
        port.unblock()
    bench.wait(lambda: port.operational, "the other end's agreement to unblock the port")
    phone.dial(bench.file.bench.phones.answering)
    bench.expect(f"^ESTABLISH ACK port {phone.port}$")


@pytest.mark.clause("G.964 port control", level="should")
@pytest.mark.needs("emulated.an")
def test_block_request_waits_for_the_call(bench):
    """The LE grants the AN's request to block a busy port only once its call has ended."""
    bench.up(pri=False)
    port = bench.an.port(bench.phone().port)
    call = bench.connect(port.dial(bench.file.bench.phones.answering))
    port.block(graceful=True)
    try:
        bench.expect(f"^PORT CONTROL ACK port {port.number}: block request")
        bench.sleep(0.5)
        assert call.is_connected
        call.hang_up()
        bench.expect(f"^PORT CONTROL port {port.number}: block$")
    finally:
        port.unblock()


@pytest.mark.clause("G.965 link control")
@pytest.mark.needs("v5.secondary_link")
def test_blocked_link_carries_no_bearer(bench, side):
    """While a link is blocked, a call gets its timeslot on another. Then the link is unblocked."""
    link, phone = side.secondary, bench.phone()
    link.block()
    try:
        blocked = bench.expect(r"^LINK CONTROL ACK link \d+: block").layer3.split()[4].rstrip(":")
        phone.dial(bench.file.bench.phones.answering)
        allocation = bench.expect(rf"^ALLOCATION ref \d+: port {phone.port},")
        assert f"link {blocked} " not in allocation.layer3
    finally:
        link.unblock()
    bench.wait(lambda: link.operational, "the other end's agreement to unblock the link")


@pytest.mark.clause("G.965 17")
@pytest.mark.needs("v5.2", "emulated.mgc")
def test_audit_finds_the_connection(bench):
    """Asked about each timeslot, the AN names the port that is connected to it."""
    bench.up(pri=False)
    phone = bench.phone()
    phone.dial(bench.file.bench.phones.answering)
    slot = bench.expect(rf"^ALLOCATION ref \d+: port {phone.port},").layer3.split(", ")[1]
    port = bench.exchange.port(phone.port)
    bench.wait(lambda: any(call.is_connected for call in port.calls), "the call answered")
    bench.exchange.audit()
    bench.expect(rf"^AUDIT COMPLETE ref \d+: port {phone.port}, {slot}\b", 3 * bench.patience)


@pytest.mark.clause("G.965 17")
@pytest.mark.needs("v5.2", "emulated.an")
def test_an_fault_is_acknowledged(bench):
    """The LE acknowledges the AN's report of a broken connection."""
    bench.up(pri=False)
    port = bench.an.port(bench.phone().port)
    bench.connect(port.dial(bench.file.bench.phones.answering))
    port.fault()
    bench.expect("^AN FAULT ACK")
