"""Q.921 against the equipment on the line: valid, invalid and ill-timed frames, and timers.

The procedures that LAPV5 shares with LAPD run on the V5 Control data link too, and on an ISDN port's data
link inside its envelope.
"""

import pytest

from ag.bench import Manner
from ag.datalink import Address, Efa, FrameType
from ag.sigtran import Type

I, RR, RNR, REJ = FrameType.I, FrameType.RR, FrameType.RNR, FrameType.REJ  # noqa: E741
SABME, UA, DM, DISC = FrameType.SABME, FrameType.UA, FrameType.DM, FrameType.DISC
clause = pytest.mark.clause


def attach(bench, protocol, efa=Efa.CONTROL):
    """Face the real equipment. With none, face our network side for LAPD and our user side for LAPV5."""
    if protocol == "lapd":
        return bench.lapd("pbx" if bench.is_real("pbx") else "gateway")
    return bench.lapv5("gateway" if bench.is_real("gateway") else "an", efa)


@pytest.fixture(params=["lapd", "lapv5", "lapv5_port"])
def link(bench, request):
    if request.param == "lapv5_port":  # the gateway ends a port's LAPD; an AN only relays it
        return bench.isdn_ports().link()
    return attach(bench, request.param)


@pytest.fixture
def lapd(bench):
    return attach(bench, "lapd")


@pytest.fixture(params=["gateway", "pbx"])
def each_side(bench, request):
    """For what depends on the side, which is the C/R bit."""
    return bench.lapd(request.param)


# Establishment and release


@clause("Q.921 5.7.1")
def test_sabme_resets_the_sequence_numbers(each_side):
    """SABME on an established link gets UA, and both directions count from 0 again."""
    link = each_side
    link.ask()
    link.expect_answers(1)
    link.reset()
    link.check(link.poll().nr == 0, "V(R) was not reset")
    link.ask()
    link.expect(I, ns=0)
    link.expect_answers(2)


@clause("Q.921 5.5.5.1")
def test_colliding_sabmes_both_get_ua(link):
    """While its own SABME is unanswered, the equipment answers ours."""
    link.provoke_sabme()
    link.expect(SABME, command=True, pf=True)
    link.reset()
    link.accept()
    link.ask()
    link.expect_answers(1)


@clause("Q.921 5.5.5.2")
def test_disc_that_collides_with_sabme_gets_dm(lapd):
    """Unlike commands that cross are refused."""
    lapd.provoke_sabme()
    lapd.expect(SABME)
    lapd.send(DISC, pf=True)
    lapd.expect(DM, command=False, pf=True)


@clause("Q.921 5.8.7")
def test_ua_without_f_does_not_establish(lapd):
    """SABME is repeated as if nothing had come."""
    lapd.provoke_sabme()
    lapd.expect(SABME)
    lapd.forget()
    lapd.send(UA, pf=False)
    lapd.check(lapd.reestablishes(), "UA with F=0 established the link")


@clause("Q.921 5.5.3.2")
def test_disc_releases_the_link(each_side):
    """DISC gets UA; a second one finds the link released and gets DM."""
    each_side.send(DISC, pf=True)
    each_side.expect(UA, command=False, pf=True)
    each_side.send(DISC, pf=True)
    each_side.expect(DM, command=False, pf=True)


@clause("Q.921 5.5.4")
def test_i_frame_on_a_released_link_is_discarded(lapd):
    """It is not acknowledged."""
    lapd.send(DISC, pf=True)
    lapd.expect(UA)
    lapd.forget()
    lapd.ask(pf=True)
    lapd.send(DISC, pf=True)
    lapd.expect(DM, UA)
    lapd.check(not lapd.heard(I, RR, RNR, REJ), "a released link answered an I frame")


@clause("Q.921 5.5.1.2", level="advice")
def test_refused_sabme_is_not_repeated_at_once(bench, lapd):
    """After DM, the next try waits for T200, so a refusing peer is not flooded."""
    start = lapd.provoke_sabme()
    lapd.expect(SABME)
    refused = lapd.send(DM, pf=True)
    quiet = lapd.parameters.t200 / 2
    bench.sleep(quiet)
    repeat_due = start + lapd.parameters.t200 * 0.9  # a DM that is late may cross a repeat
    early = [each for each in lapd.heard(SABME)[1:] if each.time < min(refused + quiet, repeat_due)]
    lapd.check(not early, "SABME came again at once")


# Information transfer


@clause("Q.921 5.6.2")
def test_i_frame_is_acknowledged(link):
    """Even one that layer 3 ignores, and without a poll."""
    link.send(I, info=b"\xff\xff\xff\xff")
    link.expect(RR, RNR, I, nr=link.vs)


@clause("Q.921 5.6.2.1")
def test_i_frame_with_p_gets_a_response_with_f(each_side):
    """The response acknowledges it."""
    each_side.ask(pf=True)
    each_side.expect(RR, RNR, command=False, pf=True, nr=each_side.vs)


@clause("Q.921 5.1.2")
def test_every_supervisory_poll_is_answered(link):
    """RNR, REJ and RR commands with P=1 each get F=1."""
    for kind in (RNR, REJ, RR):
        link.check(link.poll(kind).nr == link.vs, f"the answer to {kind.name} has a wrong N(R)")


@clause("Q.921 3.5.2.1")
def test_sequence_numbers_wrap_at_128(bench, lapd):
    """Over 128 I frames pass each way."""
    asked = 0
    while asked <= 128:
        for _ in range(lapd.parameters.k):
            lapd.ask()
            asked += 1
        bench.wait(lambda count=asked: lapd.answers >= count, f"{asked} answers")
    lapd.expect_answers(asked)
    lapd.expect_undisturbed()


@clause("Q.921 5.9.3")
def test_n201_octets_are_accepted(link):
    """The longest information field is no error."""
    link.send(I, info=b"\xff" * link.parameters.n201)
    link.expect_undisturbed()


@clause("Q.921 5.8.1")
def test_gap_in_ns_gets_one_rej(link):
    """Frames after a gap are discarded, one REJ asks for the missing one, and a later gap gets another."""
    for done in (0, 1):
        link.forget()
        link.ask(ahead=1)
        link.ask(ahead=2)
        link.expect_undisturbed()
        asked_for = [each.nr for each in link.heard(REJ)]
        link.check(asked_for == [link.vs], f"expected one REJ with N(R) {link.vs}, not {asked_for}")
        link.ask()
        link.expect_answers(done + 1)


@clause("Q.921 5.8.1")
def test_repeated_i_frame_is_delivered_once(link):
    """The copy is out of sequence; with P=1 it gets REJ with F=1."""
    link.ask()
    link.ask(ahead=-1, pf=True)
    link.expect(REJ, command=False, pf=True, nr=link.vs)
    link.expect_answers(1)


@clause("Q.921 5.6.4")
def test_rej_brings_a_retransmission(link):
    """The same frame comes again, without a wait for T200."""
    for done in range(3):  # a REJ that is late may cross a poll
        link.forget()
        link.manner = Manner.REJECTING
        link.ask()
        link.expect_answers(done + 1)
        commands = [each for each in link.heard() if each.command]
        first = next(each for each in commands if each.type is I)
        again = next(
            each for each in commands if each.type is I and each.ns == first.ns and each is not first
        )
        link.check(again.info == first.info, "the repeated I frame has other contents")
        if all(each.type is I for each in commands[: commands.index(again)]):
            return
    link.check(False, "the I frame came again only after a poll")


@clause("Q.921 5.6.5")
def test_no_i_frames_to_a_busy_peer(link):
    """After RNR the equipment only polls. After RR it sends what it held back."""
    link.manner = Manner.BUSY
    link.poll(RNR)
    link.forget()
    link.ask()
    link.expect_poll()
    link.poll(RNR)
    link.check(not link.heard(I), "an I frame came during RNR")
    link.manner = Manner.NORMAL
    link.poll(RR)
    link.expect_answers(1)


@clause("Q.921 5.9.5")
def test_window_holds_k_frames(link):
    """With nothing acknowledged, k I frames come and no more. The rest follow later."""
    k = link.parameters.k
    link.manner = Manner.DEAF
    for _ in range(k + 2):
        link.ask()
        link.poll()
    link.expect(I, ns=(link.vr + k - 1) % 128)
    link.expect_poll()
    beyond = [each.ns for each in link.heard(I) if k <= (each.ns - link.vr) % 128 < 128 - k]
    link.check(not beyond, f"N(S) {beyond} is beyond the window of {k}")
    link.manner = Manner.NORMAL
    link.send(REJ, command=False)
    link.expect_answers(k + 2)


# Errors that re-establish the link


@clause("Q.921 5.8.2")
@pytest.mark.parametrize("kind", [RR, I], ids=["RR", "I"])
def test_bad_nr_reestablishes(link, kind):
    """N(R) acknowledges a frame that was never sent."""
    link.send(kind, nr=link.vr - 1 - link.parameters.k, info=b"\xff" * 4 if kind is I else b"")
    link.expect_reestablishment()


@clause("Q.921 5.8.6")
def test_frmr_reestablishes(lapd):
    """The peer has rejected a frame."""
    lapd.send(FrameType.FRMR, info=bytes(5))
    lapd.expect_reestablishment()


@clause("Q.921 5.7.1")
def test_dm_without_f_reestablishes(link):
    """The peer says that it is disconnected."""
    link.send(DM, pf=False)
    link.expect_reestablishment()


@clause("Q.921 5.8.5")
@pytest.mark.parametrize("control", ["ef", "0d00"], ids=["unnumbered", "supervisory"])
def test_undefined_frame_reestablishes(lapd, control):
    """The control field is none of those in Q.921."""
    lapd.send_raw(lapd.header + bytes.fromhex(control))
    lapd.expect_reestablishment()


@clause("Q.921 5.8.5")
def test_supervisory_frame_with_information_reestablishes(lapd):
    """An RR is one octet too long."""
    lapd.send(RR, info=b"\0")
    lapd.expect_reestablishment()


@clause("Q.921 5.8.5")
def test_oversize_i_frame_reestablishes(link):
    """The information field has N201 + 1 octets."""
    link.send(I, info=b"\xff" * (link.parameters.n201 + 1))
    link.expect_reestablishment()


@clause("Q.921 3.3.2", level="should")
def test_i_frame_marked_as_a_response_is_not_accepted(each_side):
    """The equipment may ignore it or re-establish."""
    each_side.send_raw(each_side.frame(I, command=False, info=each_side.question()))
    if not each_side.reestablishes():
        each_side.expect_undisturbed()


# Frames that change nothing


@clause("Q.921 5.8.7")
def test_unsolicited_responses_change_nothing(link):
    """UA, and RR with F=1, are only logged on an established link with a fixed TEI."""
    link.send(UA, pf=True)
    link.send(UA, pf=False)
    link.send(RR, command=False, pf=True)
    link.expect_undisturbed()


@clause("Q.921 2.9")
def test_wrong_extension_bits_are_ignored(lapd):
    """The address field is not two octets long."""
    first, second, *rest = lapd.frame(I, info=lapd.question())
    lapd.send_raw(bytes([first | 1, second, *rest]))
    lapd.send_raw(bytes([first, second & 0xFE, *rest]))
    lapd.expect_undisturbed()


@clause("Q.921 2.9")
def test_short_frame_is_ignored(lapd):
    """An RR lacks its second control octet."""
    lapd.ask()
    lapd.expect_answers(1)
    lapd.send_raw(lapd.frame(RR)[:-1])
    lapd.expect_undisturbed()


@clause("Q.921 3.3")
def test_other_sapi_or_tei_does_not_reach_the_link(lapd):
    """I frames for a reserved SAPI and for another TEI are not this link's."""
    sapi, tei, _ = lapd.address
    for address in (Address(45, tei), Address(sapi, tei ^ 32)):
        lapd.send_raw(lapd.frame(I, info=lapd.question(), address=address))
    lapd.expect_undisturbed()


@clause("Q.921 3.3.4.1", level="should")
def test_i_frame_to_the_group_tei_does_not_reach_the_link(lapd):
    """TEI 127 belongs to the broadcast data link, which has only UI frames."""
    lapd.send_raw(lapd.frame(I, info=lapd.question(), address=Address(lapd.address.sapi, 127)))
    lapd.expect_undisturbed()


@clause("Q.921 5.3.3", level="advice")
def test_tei_check_leaves_the_link_up(lapd):
    """Some peers check TEIs on a point-to-point access."""
    lapd.send_raw(lapd.frame(FrameType.UI, info=bytes.fromhex("0f000004ff"), address=Address(63, 127)))
    lapd.expect_undisturbed()


# Timers


@clause("Q.921 5.6.7")
def test_lost_i_frame_is_recovered_after_t200(link):
    """The equipment polls, learns of the loss and sends the frame again."""
    link.manner = Manner.DEAF
    link.ask()
    link.expect(I)
    link.expect_poll()
    link.manner = Manner.NORMAL
    link.expect_answers(1)
    link.expect_undisturbed()


@clause("Q.921 5.6.7")
def test_unacknowledged_i_frame_gets_n200_polls(link):
    """1 + N200 transmissions in all, T200 apart, and then SABME."""
    t200, n200 = link.parameters.t200, link.parameters.n200
    link.manner = Manner.SILENT
    start = link.reset()
    link.ask()
    sabme = link.expect(SABME, within=link.allow((n200 + 1) * t200))
    frames = link.heard(I, RR, RNR, REJ)
    link.check(bool(link.heard(I)), "layer 3 gave no answer, so there was no I frame to leave unacknowledged")
    first = next(at for at, each in enumerate(frames) if each.type is I)
    polls = [each for each in frames[first + 1 :] if each.command and each.pf]
    polls = [each for each in polls if each.type is not I or each.time > start + t200 / 2]
    link.check(len(polls) == n200, f"{len(polls)} polls came, but N200 is {n200}")
    for count, frame in enumerate([*polls, sabme], 1):
        link.check_timer(f"{count} x T200", count * t200, start, frame)


@clause("Q.921 5.5.1.3")
def test_unanswered_sabme_is_repeated_after_t200(lapd):
    """There are at least N200 repeats."""
    t200 = lapd.parameters.t200
    start = lapd.provoke_sabme()
    lapd.expect(SABME)
    for count in range(1, lapd.parameters.n200 + 1):
        repeat = lapd.expect(SABME, pf=True, within=lapd.allow(t200))
        lapd.check_timer(f"{count} x T200", count * t200, start, repeat)


@clause("Q.921 5.5.1.3")
@pytest.mark.needs("emulated.mgc")
def test_gateway_gives_up_after_n200_repeats_of_sabme(bench):
    """Exactly 1 + N200 precede the Release Indication; on the line, a new try looks like a repeat."""
    link = bench.lapd("gateway")
    t200, n200 = link.parameters.t200, link.parameters.n200
    bench.call(bench.journal.skip_to_end)
    link.provoke_sabme()
    iid = bench.settings.isdn[0].interface_id
    released = bench.expect(Type.RELEASE_INDICATION, iid=iid, within=link.allow((n200 + 1) * t200))
    count = sum(each.time <= released.time for each in link.heard(SABME))
    link.check(count == 1 + n200, f"{count} SABMEs came, but N200 is {n200}")


@clause("Q.921 5.10.3", level="should")
@pytest.mark.parametrize("protocol", ["lapd", "lapv5"])
def test_idle_link_is_polled_after_t203(bench, protocol):
    """The answer keeps it up. In V5 this is the BCC data link, which is idle before start-up."""
    link = attach(bench, protocol, Efa.BCC)
    start = link.reset()
    poll = link.expect(RR, RNR, command=True, pf=True, within=link.allow(link.parameters.t203))
    link.check_timer("T203", link.parameters.t203, start, poll)
    link.forget()
    link.expect_undisturbed()
