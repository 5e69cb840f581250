"""TEI management by a gateway on a multipoint access: assignment, check, removal and IUA TEI Status."""

import pytest

from ag.datalink import BROADCAST_TEI, FrameType, TeiMessageType
from ag.sigtran import TeiStatus, Type

REQUEST, ASSIGNED, DENIED, CHECK_REQUEST, CHECK_RESPONSE, REMOVE, VERIFY = TeiMessageType
clause = pytest.mark.clause
pytestmark = pytest.mark.needs("pri", "emulated.pbx")

AUTOMATIC = range(64, 127)


@pytest.fixture
def terminals(bench):
    return bench.terminals()


def provoke_check(terminals, tei):
    """By identity verify, which is optional. Returns when that was sent."""
    sent = terminals.send(VERIFY, tei)
    if not terminals.poll(CHECK_REQUEST, ai=tei):
        pytest.skip("the gateway starts no check on identity verify")
    return sent


def duplicate(terminals, tei):
    """Two terminals answer one check."""
    provoke_check(terminals, tei)
    terminals.answer_check(tei, holders=2)


def exhaust(terminals):
    """Ask for more TEIs than there are, eight at a time as a full bus would. Returns those assigned."""
    teis = [terminals.assign()]
    while len(teis) <= len(AUTOMATIC):
        references = [terminals.request() for _ in range(8)]
        answers = [terminals.expect(ASSIGNED, DENIED, ri=ri) for ri in references]
        teis += [each.ai for each in answers if each.type == ASSIGNED]
        if any(each.type == DENIED for each in answers):
            break
    return teis


def expect_no_link(link, witness):
    """The witness's poll shows that the gateway has dealt with the SABME."""
    link.forget()
    link.send(FrameType.SABME, pf=True)
    witness.expect_undisturbed()
    witness.poll()
    link.check(not link.heard(FrameType.UA), f"TEI {link.address.tei} still gets a data link")


def expect_indication(terminals, tei, status):
    kinds = [Type.TEI_STATUS_INDICATION, Type.TEI_STATUS_CONFIRM]  # ru-2009 gives them one number
    heard = terminals.asp.expect(kinds, iid=terminals.access.interface_id, tei=tei, tei_status=status)
    assert heard.octets[3] == 4


def status_of(terminals, tei):
    asp, header = terminals.asp, {"iid": terminals.access.interface_id, "tei": tei}
    asp.send(Type.TEI_STATUS_REQUEST, **header, sapi=terminals.access.sapi[0])
    return asp.expect(Type.TEI_STATUS_CONFIRM, **header).tei_status


# Assignment


@clause("Q.921 5.3.2")
def test_identity_assigned_has_the_ri_of_the_request(terminals):
    """Requests that overlap each get their own Ri back, with different TEIs from 64 to 126."""
    teis, references = [terminals.assign()], (0x0001, 0x8000, 0xFFFF)
    for ri in references:
        terminals.send(REQUEST, BROADCAST_TEI, ri)
    teis += [terminals.expect(ASSIGNED, ri=ri).ai for ri in references]
    assert len(set(teis)) == len(teis), f"a TEI was assigned twice: {teis}"
    assert set(teis) <= set(AUTOMATIC)


@clause("Q.921 5.3.2", level="should")
def test_request_for_a_tei_in_use_is_denied(terminals):
    """The denial has the request's Ri and Ai, and the TEI's holder keeps its data link."""
    link = terminals.link()
    answer = terminals.expect(ASSIGNED, DENIED, ri=terminals.request(link.address.tei))
    assert (answer.type, answer.ai) == (DENIED, link.address.tei)
    link.expect_undisturbed()


@clause("Q.921 5.3.2")
def test_request_is_denied_when_no_tei_is_free(terminals):
    """No TEI is given twice, and none outside 64 to 126."""
    teis = exhaust(terminals)
    assert len(set(teis)) == len(teis), f"a TEI was assigned twice: {teis}"
    assert set(teis) <= set(AUTOMATIC)


@clause("Q.921 5.3.2", level="should")
def test_unused_teis_are_recovered(terminals):
    """With none free the gateway checks them, and those that nobody claims can be assigned again."""
    exhaust(terminals)
    terminals.expect(CHECK_REQUEST)
    assert terminals.assign() in AUTOMATIC


# Check, verify and removal


@clause("Q.921 5.3.5", level="should")
def test_identity_verify_starts_a_check(terminals):
    """The check request names that TEI, and its Ri is 0."""
    tei = terminals.assign()
    terminals.send(VERIFY, tei)
    assert terminals.expect(CHECK_REQUEST, ai=tei).ri == 0
    terminals.answer_check(tei)


@clause("Q.921 5.3.3.2")
def test_one_check_response_keeps_the_tei(bench, terminals):
    """The data link outlasts both runs of T201."""
    link = terminals.link()
    provoke_check(terminals, link.address.tei)
    terminals.answer_check(link.address.tei)
    bench.sleep(2.5 * terminals.parameters.t201)
    assert not terminals.heard(REMOVE, ai=link.address.tei)
    link.expect_undisturbed()


@clause("Q.921 5.3.3.2")
def test_unanswered_check_is_repeated_once(bench, terminals):
    """The repeat comes after T201. After another T201 the TEI is free."""
    link, witness, t201 = terminals.link(), terminals.link(), terminals.parameters.t201
    tei = link.address.tei
    start = provoke_check(terminals, tei)
    repeat = terminals.expect(CHECK_REQUEST, ai=tei, count=2, within=link.allow(t201))
    link.check_timer("T201", t201, start, repeat)
    third = terminals.poll(CHECK_REQUEST, ai=tei, count=3, within=1.5 * t201 + bench.patience / 25)
    link.check(not third, "the check request came a third time")
    expect_no_link(link, witness)


@clause("Q.921 5.3.4")
def test_duplicate_tei_is_removed(terminals):
    """Two check responses bring identity remove, twice. That TEI loses its data link, and no other does."""
    link, witness = terminals.link(), terminals.link()
    duplicate(terminals, link.address.tei)
    terminals.expect(REMOVE, ai=link.address.tei, count=2)
    assert {(each.ri, each.ai) for each in terminals.heard(REMOVE)} == {(0, link.address.tei)}
    expect_no_link(link, witness)


# What the MGC sees


@clause("RFC 4233 3.2")
@pytest.mark.needs("emulated.mgc")
def test_dlci_names_the_terminal(terminals):
    """IUA-03: the traffic of each assigned TEI has that TEI, both ways."""
    asp = terminals.asp
    for link in terminals.link(), terminals.link():
        sapi, tei, _ = link.address
        header, data = (
            {"iid": terminals.access.interface_id, "sapi": sapi, "tei": tei},
            bytes([8, 1, tei, 0x75]),
        )
        link.send(FrameType.I, info=data)
        asp.expect(Type.DATA_INDICATION, **header, data=data)
        asp.send(Type.DATA_REQUEST, **header, data=data)
        assert link.expect(FrameType.I).info == data


@clause("RFC 4233 3.3.3.3", level="should", ru="3.10")
@pytest.mark.needs("emulated.mgc")
def test_tei_status_follows_assignment_and_removal(terminals):
    """IUA-38: each change is indicated unasked, and TEI Status Request then gets the same status."""
    tei = terminals.assign()
    expect_indication(terminals, tei, TeiStatus.ASSIGNED)
    assert status_of(terminals, tei) is TeiStatus.ASSIGNED
    terminals.asp.forget()
    duplicate(terminals, tei)
    expect_indication(terminals, tei, TeiStatus.UNASSIGNED)
    assert status_of(terminals, tei) is TeiStatus.UNASSIGNED


@clause("RFC 4233 3.3.3.4", level="should", ru="3.10")
@pytest.mark.needs("emulated.mgc")
def test_tei_query_reports_every_assigned_tei(terminals):
    """IUA-39: there is one indication for each."""
    asp, teis = terminals.asp, [terminals.assign(), terminals.assign()]
    asp.sync()
    asp.forget()
    asp.send(Type.TEI_QUERY_REQUEST, iid=terminals.access.interface_id)
    for tei in teis:
        expect_indication(terminals, tei, TeiStatus.ASSIGNED)
