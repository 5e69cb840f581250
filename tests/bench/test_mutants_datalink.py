"""Deliberately wrong data links, each caught by the case for the clause that it breaks."""

import dataclasses

import pytest

from ag.datalink import CChannel, DChannel, FrameType, MdlError, State
from ag.datalink.link import DataLink
from ag.datalink.multiplexer import _UNNUMBERED
from tests.bench.mutation import verdict


def around(name, wrapper, owner=DataLink):
    """`wrapper` gets the right method, bound, then the object and the arguments."""

    def mutate(monkeypatch):
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda self, *a, **k: wrapper(right.__get__(self), self, *a, **k))
        for kind, handler in _UNNUMBERED.items():  # this table holds the functions themselves
            if handler is right:
                monkeypatch.setitem(_UNNUMBERED, kind, getattr(owner, name))

    return mutate


def parameter(name, change):
    def init(right, _, shared, side, address, parameters, **keywords):
        wrong = dataclasses.replace(parameters, **{name: change(getattr(parameters, name))})
        right(shared, side, address, wrong, **keywords)

    return around("__init__", init)


def overlooks(code):
    return around("fail", lambda right, _, error, now: error is code or right(error, now))


def reads_as_rr(kind):
    return around("on_supervisory", lambda right, _, got, *rest: right(1 if got == kind else got, *rest))


def rejects_every_time(right, link, *arguments):
    link._reject = False
    right(*arguments)


def keeps_vr(right, link, now):
    vr = link._vr
    right(now)
    link._vr = vr


no_rej = around("_respond", lambda right, _, kind, final: kind is FrameType.REJ or right(kind, final))
deaf_in_collision = around(
    "on_sabme", lambda right, link, *rest: link.state is State.AWAITING_ESTABLISHMENT or right(*rest)
)
any_ua_will_do = around("on_ua", lambda right, _, final, now: right(True, now))
any_tei_will_do = around("receive", lambda right, _, f, now: right(f[:1] + b"\x01" + f[2:], now), DChannel)
any_envelope_will_do = around(
    "receive", lambda right, _, f, now: right(bytes([f[2] & 0xFC, f[3]]) + f[2:], now), CChannel
)

Q921, LAPV5 = "test_q921.py::test_", "test_lapv5.py::test_"
POLLS, GIVES_UP = (
    Q921 + "unacknowledged_i_frame_gets_n200_polls",
    Q921 + "gateway_gives_up_after_n200_repeats",
)
MUTANTS = {
    "one poll too few": (parameter("n200", lambda n: n - 1), POLLS + "[lapd]"),
    "one poll too many": (parameter("n200", lambda n: n + 1), POLLS + "[lapv5]"),
    "one SABME too few": (parameter("n200", lambda n: n - 1), GIVES_UP + "_of_sabme"),
    "one SABME too many": (parameter("n200", lambda n: n + 1), GIVES_UP + "_of_sabme"),
    "short T200": (parameter("t200", lambda t: t * 0.8), Q921 + "unanswered_sabme_is_repeated_after_t200"),
    "wide window": (parameter("k", lambda k: k + 1), Q921 + "window_holds_k_frames[lapd]"),
    "no N201": (overlooks(MdlError.O), Q921 + "oversize_i_frame_reestablishes[lapv5]"),
    "no REJ": (no_rej, Q921 + "gap_in_ns_gets_one_rej[lapd]"),
    "REJ for every frame": (around("on_i", rejects_every_time), Q921 + "gap_in_ns_gets_one_rej[lapv5]"),
    "REJ not heeded": (reads_as_rr(FrameType.REJ), Q921 + "rej_brings_a_retransmission[lapd]"),
    "I frames during RNR": (reads_as_rr(FrameType.RNR), Q921 + "no_i_frames_to_a_busy_peer[lapd]"),
    "bad N(R) overlooked": (overlooks(MdlError.J), Q921 + "bad_nr_reestablishes[lapd-RR]"),
    "FRMR overlooked": (overlooks(MdlError.K), Q921 + "frmr_reestablishes"),
    "V(R) survives SABME": (around("_reset", keeps_vr), Q921 + "sabme_resets_the_sequence_numbers[pbx]"),
    "no UA in a collision": (deaf_in_collision, Q921 + "colliding_sabmes_both_get_ua[lapd]"),
    "UA without F establishes": (any_ua_will_do, Q921 + "ua_without_f_does_not_establish"),
    "TEI not checked": (any_tei_will_do, Q921 + "other_sapi_or_tei_does_not_reach_the_link"),
    "envelope not checked": (any_envelope_will_do, LAPV5 + "bad_envelopes_are_ignored[an]"),
}


@pytest.mark.parametrize("name", MUTANTS)
def test_wrong_data_link_is_caught(name, monkeypatch):
    mutate, case = MUTANTS[name]
    assert verdict(case) == "passed"
    mutate(monkeypatch)
    assert verdict(case) == "failed"


def test_link_that_is_never_polled_gets_a_warning(monkeypatch):
    case = Q921 + "idle_link_is_polled_after_t203[lapd]"
    assert verdict(case) == "passed"
    parameter("t203", lambda _: 1e6)(monkeypatch)
    assert verdict(case) == "warning"
