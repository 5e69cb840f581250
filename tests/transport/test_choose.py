import socket
import sys

import pytest

from ag.transport import (
    EndpointSettings,
    SctpTuning,
    Transport,
    TransportError,
    best_transport,
    choose,
    make_endpoint,
    probe,
)

HERE = (("127.0.0.1", 9900),)


def refuse(*_):
    raise PermissionError(1, "Operation not permitted")


def test_sctp_names_all_that_is_missing_and_never_becomes_something_else(monkeypatch):
    monkeypatch.setattr(socket, "socket", refuse)
    monkeypatch.setattr(choose.usrsctp, "stack", refuse)
    monkeypatch.setitem(sys.modules, "sctp", None)
    with pytest.raises(TransportError) as error:
        make_endpoint(EndpointSettings(Transport.SCTP, listen=HERE), None)
    for remedy in ("modprobe sctp", "pip install pysctp", "libusrsctp2", "CAP_NET_RAW", "sctp-udp", '"tcp"'):
        assert remedy in str(error.value)
    assert best_transport() == Transport.TCP


def test_raw_ip_is_refused_beside_kernel_sctp_even_without_pysctp(monkeypatch):
    monkeypatch.setattr(choose, "kernel_has_sctp", lambda: True)
    monkeypatch.setitem(sys.modules, "sctp", None)
    assert "would abort" in probe(Transport.SCTP_RAW)
    assert "pip install pysctp" in probe(Transport.SCTP)


@pytest.mark.parametrize(
    ("settings", "remedy"),
    [
        ({}, "either listen or connect"),
        ({"listen": HERE, "connect": HERE}, "either listen or connect"),
        ({"listen": (*HERE, ("::1", 9901))}, "same port"),
        ({"listen": (*HERE, ("::1", 9900))}, "multihoming.*needs the kernel's SCTP"),
        ({"connect": (("::1", 0),)}, "port from 1"),
        ({"listen": HERE, "streams": 0}, "streams"),
        ({"listen": HERE, "tuning": SctpTuning(rto_min=3)}, "rto_min <= rto_initial"),
    ],
)
def test_bad_settings(settings, remedy):
    with pytest.raises(TransportError, match=remedy):
        make_endpoint(EndpointSettings(Transport.TCP, **settings), None)
