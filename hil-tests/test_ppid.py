"""The SCTP payload protocol identifier, from a gateway and from an MGC."""

import pytest

from ag.sigtran import Protocol, Type

clause = pytest.mark.clause
pytestmark = [pytest.mark.needs("sctp"), pytest.mark.parametrize("sender", ["gateway", "mgc"])]


def ppids(bench, protocol, sender):
    """Those of its management messages and of its traffic."""
    if sender == "gateway":
        tester, link = bench.asp(protocol), bench.far_link(protocol)
        tester.serve(link)
        link.send(bytes.fromhex("0802000175"))
        tester.expect(Type.DATA_INDICATION, link)
    else:
        tester = bench.sg(protocol)
        tester.await_active()
        # An MGC need not begin any traffic, but that which it does begin is judged too.
        tester.poll([Type.ESTABLISH_REQUEST, Type.LINK_STATUS_START_REPORTING])
        tester.sync()
    return {heard.ppid for heard in tester.heard}


@clause("RFC 4233 7.1", level="should")
@pytest.mark.needs("pri")
def test_iua_has_ppid_1(bench, sender):
    """Every message has the registered value, under either profile."""
    assert ppids(bench, Protocol.IUA, sender) == {1}


@clause("RFC 3807 8.1", level="should")
@pytest.mark.needs("v5")
def test_v5ua_has_ppid_6(bench, sender):
    """V5UA-20: every message has the registered value, under either profile."""
    assert ppids(bench, Protocol.V5UA, sender) == {6}


@clause("RFC 3807 8.1")
@pytest.mark.needs("v5")
def test_v5ua_has_no_ppid_but_6_or_0(bench, sender):
    """V5UA-20: 0, for unspecified, is the only other value allowed."""
    assert ppids(bench, Protocol.V5UA, sender) <= {0, 6}
