"""LAPV5 against the gateway and the AN: envelopes, addresses, and several data links on one C-channel."""

import pytest

from ag.datalink import Efa, FrameType, v5_address, wrap

clause = pytest.mark.clause


@pytest.fixture(params=["gateway", "an"])
def link(bench, request):
    """The Control data link."""
    return bench.lapv5(request.param)


@clause("G.964 10")
def test_control_link_carries_messages_both_ways(link):
    """After SABME and UA, COMMON CONTROL is acknowledged at layers 2 and 3, with the C/R bits of Q.921."""
    link.reset()
    link.ask(pf=True)
    link.expect(FrameType.RR, FrameType.RNR, command=False, pf=True, nr=1)
    link.expect(FrameType.I, command=True, ns=0)
    link.expect_answers(1)


@clause("G.965 10")
@pytest.mark.needs("v5.2")
def test_data_links_are_independent(bench, link):
    """SABME on the BCC data link is answered there, and Control keeps its sequence numbers."""
    link.ask()
    link.expect_answers(1)
    bcc = v5_address(Efa.BCC)
    link.send_raw(link.frame(FrameType.SABME, pf=True, address=bcc))
    ua = link.frame(FrameType.UA, command=True, pf=True, address=bcc)  # its responses have our commands' C/R
    bench.wait(lambda: ua in link.others, "UA on the BCC data link")
    link.expect_undisturbed()


@clause("G.964 9")
def test_bad_envelopes_are_ignored(link):
    """Wrong extension bits, nothing inside, and over 533 octets inside."""
    first, second, *inner = link.frame(FrameType.I, info=link.question())
    link.send_raw(bytes([first | 1, second, *inner]))
    link.send_raw(bytes([first, second & 0xFE, *inner]))
    link.send_raw(link.header)
    link.send_raw(bytes([first, second, *inner]).ljust(2 + 534, b"\xff"))
    link.expect_undisturbed()


@clause("G.964 9")
def test_reserved_envelope_address_is_ignored(link):
    """SABME on EFaddr 8191 gets no answer."""
    link.send_raw(link.frame(FrameType.SABME, pf=True, address=v5_address(8191)))
    link.expect_undisturbed()
    link.poll()
    link.check(not any(each.startswith(wrap(8191, b"")) for each in link.others), "EFaddr 8191 answered")


@clause("G.964 10", level="should")
def test_v5dladdr_unlike_efaddr_is_ignored(link):
    """A Control frame in the PSTN envelope, and a PSTN frame in the Control envelope."""
    for address in (link.address._replace(efa=Efa.PSTN), v5_address(Efa.PSTN)._replace(efa=Efa.CONTROL)):
        link.send_raw(link.frame(FrameType.I, info=link.question(), address=address))
    link.expect_undisturbed()
