"""Deliberately wrong gateways, each caught by the case for the clause that it breaks."""

import dataclasses

import pytest

from ag.datalink import (
    CChannel,
    DChannel,
    EstablishIndication,
    NetworkTei,
    ReleaseIndication,
    TeiMessage,
    TeiMessageType,
    TeiRemoved,
)
from ag.gateway import isdn, v5
from ag.gateway.relay import Relay
from ag.gateway.uplink import Uplink
from ag.sigtran import Message, Status, Type, codec, peer
from ag.sigtran.peer import Peer, Send
from ag.sigtran.server import ApplicationServer
from ag.sigtran.sg import SignallingGateway
from ag.transport import MemoryListener
from tests.bench.mutation import verdict, wrap

MUTANTS = []


def caught_by(case, expected="failed"):
    def register(mutate):
        MUTANTS.append(pytest.param(mutate, case, expected, id=mutate.__name__))
        return mutate

    return register


@caught_by("test_asp.py::test_notify_of_each_as_state[iua]")
def no_notify(patch):
    patch.setattr(SignallingGateway, "_notify", lambda *_: iter(()))


@caught_by("test_asp.py::test_notify_follows_the_ack[v5ua]")
def notify_before_ack(patch):
    def acks_last(event):
        return isinstance(event, Send) and event.octets[2] == 4

    wrap(patch, SignallingGateway, "_on_asptm", lambda real, *a: sorted(real(*a), key=acks_last))


@caught_by("test_asp.py::test_as_pending_goes_to_every_inactive_asp[iua]")
def pending_not_told_to_the_asp_that_withdrew(patch):
    def notify(real, sg, server, asps, status, *rest):
        return real(sg, server, asps[1:] if status is Status.AS_PENDING else asps, status, *rest)

    wrap(patch, SignallingGateway, "_notify", notify)


@caught_by("test_asp.py::test_lost_association_is_notified[iua]")
def failed_asp_not_named(patch):
    wrap(patch, SignallingGateway, "_notify", lambda real, *a: real(*a[:4]))


@caught_by("test_asp.py::test_management_on_stream_0[iua]", "warning")
def notify_on_stream_1(patch):
    wrap(patch, Peer, "stream_for", lambda real, self, m: 1 if m.type is Type.NOTIFY else real(self, m))


@caught_by("test_iua.py::test_stream_per_d_channel", "warning")
def d_channels_share_a_stream(patch):
    wrap(patch, Peer, "stream_for", lambda real, *a: min(real(*a), 1))


@caught_by("test_v5ua.py::test_three_streams_per_c_channel", "warning")
def protection_shares_a_stream(patch):
    patch.setattr(peer, "_PROTECTION_EFA", None)


@caught_by("test_asp.py::test_no_error_for_an_error[iua]")
def error_for_an_error(patch):
    patch.setattr(peer, "is_error", lambda _: False)


@caught_by("test_asp.py::test_heartbeat_is_echoed[v5ua]")
def heartbeat_data_left_out(patch):
    wrap(patch, peer, "heartbeat_ack", lambda real, octets: real(octets[:8]))


@caught_by("test_asp.py::test_unknown_identifier_is_quoted[iua]")
def diagnostic_too_short(patch):
    patch.setattr(peer, "MAX_DIAGNOSTIC", 8)


@caught_by("test_asp.py::test_lengths_and_padding[iua]")
def padding_is_not_zero(patch):
    def parameter(real, tag, value):
        return real(tag, value)[: 4 + len(value)] + b"\xff" * (-len(value) % 4)

    wrap(patch, codec, "_parameter", parameter)


@caught_by("test_asp.py::test_t_r_runs_out[iua]", "warning")
def t_r_halved(patch):
    wrap(patch, ApplicationServer, "settle", lambda real, self, now, t_r: real(self, now, t_r / 2))


@caught_by("test_asp.py::test_queue_during_t_r[v5ua]", "warning")
def no_queue_during_t_r(patch):
    wrap(patch, Uplink, "offer", lambda real, self, *a: self.pending or real(self, *a))


@caught_by("test_iua.py::test_release_dm_bars_the_far_end", "warning")
def release_dm_bars_nobody(patch):
    def request(real, self, asp, message):
        real(self, asp, message._replace(release_reason=message.release_reason and 0))

    wrap(patch, Relay, "request", request)


@caught_by("test_v5ua.py::test_set_sa7")
def sa7_on_the_wrong_link(patch):
    def request(real, self, asp, message):
        if message.type is not Type.SA_BIT_SET_REQUEST:
            return real(self, asp, message)
        next(link for iid, link in self.links.items() if iid != message.iid)._set_sa7(message.sa7)
        return self.uplink.offer(Message(Type.SA_BIT_SET_CONFIRM, message.iid), asp)

    wrap(patch, v5.V5Interface, "request", request)


@caught_by("test_v5ua.py::test_read_sa7", "warning")
def reads_the_sa7_that_it_sends(patch):
    def request(real, self, asp, message):
        if message.type is not Type.SA_BIT_STATUS_REQUEST:
            return real(self, asp, message)
        return self._uplink.offer(Message(Type.SA_BIT_STATUS_INDICATION, self.iid, sa7=self.sa7), asp)

    wrap(patch, v5.V5Link, "request", request)


@caught_by("test_v5ua.py::test_stop_reporting_has_no_reply")
def reply_to_stop_reporting(patch):
    wrap(
        patch, v5.V5Link, "_set_reporting", lambda real, self, on: (real(self, on), on or self._report(True))
    )


@caught_by("test_v5ua.py::test_stop_reporting_has_no_reply")
def layer_2_stays_up_after_stop_reporting(patch):
    patch.setattr(Relay, "set_in_service", lambda *_: None)


@caught_by("test_v5ua.py::test_no_status_after_stop_reporting")
def reports_after_stop_reporting(patch):
    wrap(patch, v5.V5Link, "_set_reporting", lambda real, self, _: real(self, True))


@caught_by("test_v5ua.py::test_reporting_outlasts_t_r")
def reporting_ends_with_t_r(patch):
    patch.setattr(v5.V5Link, "abandoned", lambda self: setattr(self, "reporting", False))


@caught_by("test_v5ua.py::test_overload_is_repeated")
def overload_told_once(patch):
    wrap(
        patch, v5.CChannelRelay, "_check_overload", lambda real, self, now: self._repeat_at or real(self, now)
    )


# ISDN ports

PORTS = "test_isdn_ports.py::test_"


@caught_by(PORTS + "header_names_port_sapi_and_tei[two_teis]")
@caught_by("test_tei.py::test_dlci_names_the_terminal")
def tei_left_out_of_indications(patch):
    wrap(patch, Relay, "_message", lambda real, *a: real(*a)._replace(tei=0))


@caught_by(PORTS + "header_names_port_sapi_and_tei[two_sapis]")
def sapi_of_requests_ignored(patch):
    wrap(patch, v5.CChannelRelay, "address", lambda real, *a: real(*a)._replace(sapi=0))


def released_together(patch, shared):
    def on_event(real, self, event):
        real(self, event)
        if isinstance(event, ReleaseIndication):
            for address in self.live_links():
                if getattr(address, shared) == getattr(event.address, shared):
                    self.channel.release(address)

    wrap(patch, Relay, "_on_event", on_event)


@caught_by(PORTS + "data_links_are_independent[two_teis]")
def disc_releases_the_whole_port(patch):
    released_together(patch, "efa")


@caught_by(PORTS + "data_links_are_independent[two_ports]")
def disc_releases_that_tei_on_every_port(patch):
    released_together(patch, "tei")


@caught_by(PORTS + "terminal_releases_and_establishes", "warning")
def establishment_by_a_terminal_not_indicated(patch):
    wrap(patch, Relay, "_on_event", lambda real, self, e: isinstance(e, EstablishIndication) or real(self, e))


@caught_by(PORTS + "mgc_releases_and_establishes", "warning")
def confirms_before_ua(patch):
    def request(real, self, asp, message):
        real(self, asp, message)
        if message.type is Type.ESTABLISH_REQUEST:
            self._uplink.offer(message._replace(type=Type.ESTABLISH_CONFIRM), asp)

    wrap(patch, Relay, "request", request)


@caught_by(PORTS + "tei_management_passes_as_unit_data", "warning")
def tei_management_of_ports_swallowed(patch):
    wrap(
        patch,
        CChannel,
        "_admit",
        lambda real, self, address, *a: address.tei != 127 and real(self, address, *a),
    )


@caught_by("test_q921.py::test_window_holds_k_frames[lapv5_port]")
def basic_rate_ports_get_the_window_of_v5(patch):
    patch.setattr(CChannel, "_parameters", lambda self, _: self.parameters)


@caught_by("test_q921.py::test_lost_i_frame_is_recovered_after_t200[lapv5_port]")
def no_t200_on_ports(patch):
    wrap(patch, CChannel, "_parameters", lambda real, *a: dataclasses.replace(real(*a), t200=1e6, t203=1e6))


# TEI management

TEI = "test_tei.py::test_"


@caught_by(TEI + "identity_assigned_has_the_ri_of_the_request")
def top_bit_of_ri_lost(patch):
    wrap(patch, NetworkTei, "_on_request", lambda real, self, ri, *a: real(self, ri & 0x7FFF, *a))


@caught_by(TEI + "identity_assigned_has_the_ri_of_the_request")
def everyone_gets_tei_64(patch):
    patch.setattr(
        NetworkTei, "_on_request", lambda _, ri, *a: [TeiMessage(TeiMessageType.ASSIGNED, ri, (64,))]
    )


@caught_by(TEI + "request_for_a_tei_in_use_is_denied", "warning")
def ai_of_a_request_ignored(patch):
    wrap(patch, NetworkTei, "_on_request", lambda real, self, ri, _, now: real(self, ri, 127, now))


@caught_by(TEI + "request_is_denied_when_no_tei_is_free")
def no_denial(patch):
    wrap(patch, NetworkTei, "_on_request", lambda real, s, *a: real(s, *a) if len(s.assigned) < 63 else [])


@caught_by(TEI + "identity_verify_starts_a_check", "warning")
@caught_by(TEI + "unused_teis_are_recovered", "warning")
def never_checks(patch):
    patch.setattr(NetworkTei, "check", lambda *_: [])


@caught_by(TEI + "one_check_response_keeps_the_tei")
@caught_by(TEI + "duplicate_tei_is_removed")
def check_responses_ignored(patch):
    patch.setattr(NetworkTei, "_on_check_response", lambda *_: [])


@caught_by(TEI + "unanswered_check_is_repeated_once")
@caught_by(TEI + "duplicate_tei_is_removed")
def freed_tei_keeps_its_data_link(patch):
    patch.setattr(DChannel, "_removed", lambda *_: None)


@caught_by(TEI + "tei_status_follows_assignment_and_removal", "warning")
def removal_not_indicated(patch):
    wrap(patch, Relay, "_on_event", lambda real, self, e: isinstance(e, TeiRemoved) or real(self, e))


@caught_by(TEI + "tei_query_reports_every_assigned_tei", "warning")
def query_knows_only_fixed_teis(patch):
    wrap(patch, isdn.DChannelRelay, "_teis", lambda real, *a: [tei for tei in real(*a) if tei < 64])


# The payload protocol identifier


@caught_by("test_ppid.py::test_iua_has_ppid_1[gateway]", "warning")
@caught_by("test_ppid.py::test_v5ua_has_ppid_6[gateway]", "warning")
def ppid_unspecified(patch):
    wrap(patch, MemoryListener, "__init__", lambda real, *a: real(*a[:3], 0))


@caught_by("test_ppid.py::test_v5ua_has_no_ppid_but_6_or_0[gateway]")
def ppid_in_host_order(patch):
    wrap(patch, MemoryListener, "__init__", lambda real, *a: real(*a[:3], a[3] << 24))


def test_v5ua_may_leave_the_ppid_unspecified(monkeypatch):
    ppid_unspecified(monkeypatch)
    assert verdict("test_ppid.py::test_v5ua_has_no_ppid_but_6_or_0[gateway]") == "passed"


@pytest.mark.parametrize(("mutate", "case", "expected"), MUTANTS)
def test_wrong_gateway_is_caught(monkeypatch, mutate, case, expected):
    assert verdict(case) == "passed"
    mutate(monkeypatch)
    assert verdict(case) == expected
