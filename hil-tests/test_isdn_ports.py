"""LAPD of ISDN ports inside LAPV5 envelopes, at a gateway: primitives, addresses and TEI management.

test_q921.py runs the procedures of one data link on a port, as `lapv5_port`.
"""

import pytest

from ag.bench import Manner
from ag.datalink import BROADCAST_TEI, MANAGEMENT_SAPI, FrameType
from ag.sigtran import ReleaseReason, Type

I, UI = FrameType.I, FrameType.UI  # noqa: E741
SABME, UA, DISC = FrameType.SABME, FrameType.UA, FrameType.DISC
clause = pytest.mark.clause
pytestmark = pytest.mark.needs("v5", "emulated.an", "emulated.mgc")

DATA = bytes.fromhex("08010175")
PAIRS = pytest.mark.parametrize(
    "other",
    [{"tei": 65}, {"nth": 1, "tei": 64}, {"sapi": 16, "tei": 64}],
    ids=["two_teis", "two_ports", "two_sapis"],
)


@pytest.fixture
def ports(bench):
    return bench.isdn_ports()


def disconnect(ports, link):
    link.send(DISC, pf=True)
    link.expect(UA, command=False, pf=True)
    ports.asp.expect(Type.RELEASE_INDICATION, **ports.header(link))


@clause("RFC 3807 1.6.1", level="should")
def test_terminal_releases_and_establishes(ports):
    """DISC and SABME each get UA in the port's envelope, and the MGC hears of them with that address."""
    link = ports.link(tei=64)
    disconnect(ports, link)
    ports.asp.forget()
    link.reset()
    ports.asp.expect(Type.ESTABLISH_INDICATION, **ports.header(link))


@clause("RFC 3807 1.6.1", level="should")
def test_mgc_releases_and_establishes(ports):
    """The requests become DISC and SABME, and each is confirmed only once the terminal has sent UA."""
    asp, link = ports.asp, ports.link(tei=64)
    header = ports.header(link)
    asp.send(Type.RELEASE_REQUEST, **header, release_reason=ReleaseReason.MGMT)
    link.expect(DISC, command=True, pf=True)
    asp.expect_none(Type.RELEASE_CONFIRM, **header)
    link.send(UA, pf=True)
    asp.expect(Type.RELEASE_CONFIRM, **header)
    asp.send(Type.ESTABLISH_REQUEST, **header)
    link.expect(SABME, command=True, pf=True)
    asp.expect_none(Type.ESTABLISH_CONFIRM, **header)
    link.accept()
    asp.expect(Type.ESTABLISH_CONFIRM, **header)


@clause("RFC 3807 4.1", ru="4.7")
@PAIRS
def test_header_names_port_sapi_and_tei(ports, other):
    """V5UA-04: I frames and Data messages keep their EFA, SAPI and TEI, both ways."""
    links = ports.link(tei=64), ports.link(**other)
    for number, link in enumerate(links):
        data, (sapi, tei, efa) = DATA + bytes([number]), link.address
        link.send(I, info=data)
        heard = ports.asp.expect(Type.DATA_INDICATION, iid=ports.header(link)["iid"], data=data)
        assert heard.parameters[1][1] == bytes([sapi << 2, tei << 1 | 1]) + efa.to_bytes(2)
        ports.asp.send(Type.DATA_REQUEST, **ports.header(link), data=data)
        link.expect(I, command=True, ns=0, info=data)
    for number, link in enumerate(links):
        link.expect_undisturbed()
        assert {each.info for each in link.heard(I)} == {DATA + bytes([number])}


@clause("G.964 9")
@clause("Q.921 3.3")
@PAIRS
def test_data_links_are_independent(ports, other):
    """One keeps its sequence numbers and its traffic while the other is reset, is stalled and is released."""
    link, neighbour = ports.link(tei=64), ports.link(**other)

    def stall():
        neighbour.manner = Manner.DEAF
        neighbour.ask()
        neighbour.expect(I)

    link.ask()
    link.expect_answers(1)
    for count, upset in enumerate((neighbour.reset, stall, lambda: disconnect(ports, neighbour)), 2):
        upset()
        link.ask()
        link.expect_answers(count)
        link.expect_undisturbed()
    assert not ports.asp.poll(Type.RELEASE_INDICATION, **ports.header(link), within=0)


@clause("RFC 3807 1.4", level="should")
def test_tei_management_passes_as_unit_data(ports):
    """V5UA-05: the MGC manages a port's TEIs, so the gateway relays each message and answers none."""
    asp, link = ports.asp, ports.link()
    testers = [ports.tester(nth, sapi=MANAGEMENT_SAPI, tei=BROADCAST_TEI) for nth in (0, 1)]
    answers = []
    for number, port in enumerate(testers):
        request, assigned = bytes([0x0F, 0x12, number, 1, 0xFF]), bytes([0x0F, 0x12, number, 2, 0xC9])
        port.send(UI, info=request)
        asp.expect(Type.UNIT_DATA_INDICATION, **ports.header(port), data=request)
        asp.send(Type.UNIT_DATA_REQUEST, **ports.header(port), data=assigned)
        port.expect(UI, command=True, info=assigned)
        answers.append([assigned])
    link.poll()
    assert [[each.info for each in port.heard()] for port in testers] == answers
