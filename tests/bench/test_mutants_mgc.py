"""Deliberately wrong MGCs, each caught by the case for the clause that it breaks."""

import math

import pytest

from ag.peers.exchange import LocalExchange
from ag.sigtran import Message, Type, peer
from ag.sigtran.asp import Asp
from ag.transport import MemoryListener
from tests.bench.mutation import verdict, wrap


def never_repeats(patch):
    wrap(patch, Asp, "__init__", lambda real, *a, **keys: real(*a, **keys | {"t_ack": math.inf}))


def active_before_up_ack(patch):
    def connect(real, self, *arguments):
        return [*real(self, *arguments), self._peer.send(Message(Type.ASP_ACTIVE, traffic_mode=1))]

    wrap(patch, Asp, "connect", connect)


def takes_traffic_for_the_active_ack(patch):
    def receive(real, self, octets, stream, now):
        early = self._on_ack(Message(Type.ASP_ACTIVE_ACK), now) if stream else []
        return early + real(self, octets, stream, now)

    wrap(patch, Asp, "receive", receive)


def no_traffic_mode(patch):
    wrap(patch, Asp, "__init__", lambda real, *a, **keys: real(*a, **keys | {"mode": None}))


def ignores_an_unrequested_ack(patch):
    wrap(patch, Asp, "_on_ack", lambda real, self, *a: real(self, *a) if self._awaited else [])


def error_for_an_error(patch):
    patch.setattr(peer, "is_error", lambda _: False)


def reports_only_the_first_link(patch):
    wrap(patch, Asp, "start_reporting", lambda real, self, links: real(self, list(links)[:1]))


def no_start_reporting_after_a_loss(patch):
    def disconnect(real, self):
        self._about_links = lambda *_: []
        return real(self)

    wrap(patch, Asp, "disconnect", disconnect)


def leaves_sa7_at_0(patch):
    wrap(patch, LocalExchange, "_request", lambda real, self, m: m.sa7 == 1 or real(self, m))


def never_reads_sa7(patch):
    wrap(
        patch,
        LocalExchange,
        "_request",
        lambda real, s, m: m.type is Type.SA_BIT_STATUS_REQUEST or real(s, m),
    )


@pytest.mark.parametrize(
    ("mutate", "case", "expected"),
    [
        (never_repeats, "test_repeats_after_t_ack[up]", "warning"),
        (active_before_up_ack, "test_waits_for_asp_up_ack[iua]", "warning"),
        (takes_traffic_for_the_active_ack, "test_waits_for_asp_active_ack[v5ua]", "failed"),
        (no_traffic_mode, "test_start_up_is_well_formed[iua]", "failed"),
        (ignores_an_unrequested_ack, "test_returns_after_unrequested_down_ack[iua]", "warning"),
        (error_for_an_error, "test_no_error_for_an_error[v5ua]", "failed"),
        (reports_only_the_first_link, "test_starts_reporting_of_every_link", "failed"),
        (no_start_reporting_after_a_loss, "test_restarts_reporting_after_a_lost_association", "failed"),
        (leaves_sa7_at_0, "test_identification_begun_by_the_an", "warning"),
        (never_reads_sa7, "test_identification_begun_by_the_mgc", "warning"),
    ],
)
def test_wrong_mgc_is_caught(monkeypatch, mutate, case, expected):
    assert verdict(f"test_mgc.py::{case}") == "passed"
    mutate(monkeypatch)
    assert verdict(f"test_mgc.py::{case}") == expected


@pytest.mark.parametrize(
    ("ppid", "case", "expected"),
    [
        (0, "test_iua_has_ppid_1", "warning"),
        (0, "test_v5ua_has_ppid_6", "warning"),
        (0, "test_v5ua_has_no_ppid_but_6_or_0", "passed"),
        (1, "test_v5ua_has_no_ppid_but_6_or_0", "failed"),
    ],
)
def test_mgc_with_another_ppid(monkeypatch, ppid, case, expected):
    assert verdict(f"test_ppid.py::{case}[mgc]") == "passed"
    wrap(monkeypatch, MemoryListener, "connector", lambda real, self, later, _: real(self, later, ppid))
    assert verdict(f"test_ppid.py::{case}[mgc]") == expected
