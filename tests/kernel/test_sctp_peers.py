"""Kernel SCTP between two hosts: another stack, a lost path, a restart, a dead peer."""

import asyncio
import logging
import socket
import struct

import pytest

from ag.transport import MAX_MESSAGE, EndpointSettings, SctpTuning, Transport, choose, make_endpoint
from tests.kernel.network import FAR, NEAR, cut, firewall, inside, sctp_sysctl, two_hosts
from tests.transport.rig import Rig, in_loop, message, until

PORT, UDP_PORT = 9900, 9899
BRISK = SctpTuning(0.3, 0.2, 0.4, heartbeat=0.2, path_max_retrans=2, association_max_retrans=20)
SCTP_EVENTS = 11


@pytest.fixture
def rig():
    with two_hosts():
        yield Rig("sctp")


def listen(rig, paths=1, **settings):
    with inside("far"):
        return rig.make(listen=tuple((host, PORT) for host in FAR[:paths]), **settings)


def user_space(rig, monkeypatch, transport, **settings):
    settings = EndpointSettings(Transport(transport), streams=8, udp_port=UDP_PORT, **settings)
    with monkeypatch.context() as patch:
        patch.setattr(choose, "kernel_has_sctp", lambda: False)
        return rig.start(make_endpoint(settings, asyncio.get_running_loop()))


@pytest.mark.parametrize("user_side", ["near", "far"], ids=["user-connects", "user-listens"])
@pytest.mark.parametrize("transport", ["sctp-udp", "sctp-raw"])
@in_loop
async def test_user_space_sctp_against_the_kernels(rig, monkeypatch, transport, user_side):
    Rig("sctp-udp")  # for its check of libusrsctp
    # That host stands for one whose kernel has no SCTP: only packets from a program's socket leave it.
    firewall(user_side, "output", "meta skuid 0 accept", "meta l4proto sctp drop")
    if transport == "sctp-udp":
        sctp_sysctl("near" if user_side == "far" else "far", udp_port=UDP_PORT, encap_port=UDP_PORT)
    address = ((FAR[0], PORT),)
    if user_side == "far":
        with inside("far"):
            user = user_space(rig, monkeypatch, transport, listen=address)
        kernel = rig.make(connect=address)
    else:
        kernel, user = listen(rig), user_space(rig, monkeypatch, transport, connect=address)
    await until(lambda: user.ends and kernel.ends)
    assert "user-space" in user.description
    assert "kernel" in kernel.description
    ends = user.ends[0], kernel.ends[0]

    sent = [(n % 8, message(size, n)) for n, size in enumerate([8, 9, 1500, MAX_MESSAGE] + [24] * 200)]
    for stream, data in sent:
        for end in ends:
            end.send(data, stream)
    await until(lambda: all(len(end.got) == len(sent) for end in ends))
    for end in ends:  # in order within each stream
        got = zip(end.streams, end.got, strict=True)
        assert sorted(got, key=lambda pair: pair[0]) == sorted(sent, key=lambda pair: pair[0])

    connecting, listening = ends if user_side == "near" else reversed(ends)
    connecting.association.close("done")
    await until(lambda: connecting.causes and listening.causes)
    assert (connecting.causes, listening.causes) == (["done"], ["closed by the peer"])
    await until(lambda: len(user.ends) == len(kernel.ends) == 2)
    kernel.ends[1].association.abort()
    await until(lambda: user.ends[1].causes)
    assert user.ends[1].causes == ["aborted by the peer"]


@in_loop
async def test_a_multihomed_association_loses_each_path_in_turn_and_no_message(rig, caplog):
    caplog.set_level(logging.INFO, "ag.transport")
    ends = await rig.pair(listen(rig, paths=2, tuning=BRISK), tuning=BRISK)
    sent = []

    async def traffic_until(state, path):
        caplog.clear()
        async with asyncio.timeout(60):
            while not all(f"path to {side[path]} is {state}" in caplog.text for side in (NEAR, FAR)):
                sent.append(message(100, len(sent)))
                for end in ends:
                    end.send(sent[-1])
                await asyncio.sleep(0.02)
        await until(lambda: all(len(end.got) >= len(sent) for end in ends))

    def confirmed(end, hosts):  # only a path that has answered a heartbeat may carry data
        import sctp

        sock = end.association._channel._sock
        view = sctp.sctpsocket_tcp(sock.family, sock)
        return all(view.get_paddrinfo(0, (host, end.association.peer[1])).state == 2 for host in hosts)

    await until(lambda: confirmed(ends[0], NEAR) and confirmed(ends[1], FAR))
    for path in (0, 1):
        cut(path)
        await traffic_until("unreachable", path)
        cut(None)
        await traffic_until("reachable", path)
    assert [(end.got, end.causes) for end in ends] == [(sent, [])] * 2


@in_loop
async def test_iua_31_heartbeats_find_a_silent_peer_and_the_client_comes_back(rig):
    tuning = SctpTuning(0.3, 0.2, 0.4, heartbeat=0.2, path_max_retrans=2, association_max_retrans=2)
    ends = await rig.pair(listen(rig, tuning=tuning), tuning=tuning)
    for name in ("near", "far"):
        firewall(name, "input", "meta l4proto sctp drop")
    await until(lambda: all(end.causes for end in ends))
    assert [end.causes for end in ends] == [["association lost: the peer stopped answering"]] * 2
    cut(None)
    await until(lambda: all(len(endpoint.ends) == 2 for endpoint in rig.endpoints))


def bare_peer():
    peer = socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    peer.settimeout(30)
    peer.bind((NEAR[0], 5000))
    peer.connect((FAR[0], PORT))
    return peer


@in_loop
async def test_iua_31_a_restart_ends_one_association_and_begins_another(rig):
    listener = listen(rig)
    firewall("near", "output", "sctp chunk abort exists drop")  # a host that crashes says nothing
    with bare_peer() as peer:
        peer.send(message(12, 1))
        await until(lambda: listener.ends and listener.ends[0].got)
    with bare_peer() as peer:
        peer.send(message(12, 2))
        await until(lambda: listener.ends[-1].got[-1:] == [message(12, 2)])
        old, new = listener.ends
        assert (old.got, old.causes) == ([message(12, 1)], ["the peer restarted"])
        assert (new.got, new.causes) == ([message(12, 2)], [])
        old.send(message(12, 3))
        new.send(message(12, 4))
        assert peer.recv(100) == message(12, 4)
        new.association.abort()


@in_loop
async def test_notifications_are_never_taken_for_data(rig):
    server, client = await rig.pair(listen(rig))
    channel, notifications = server.association._channel, []
    receive = channel.receive

    def watched():
        received = receive()
        if received is None:
            notifications.append(received)
        return received

    channel.receive = watched
    channel._sock.setsockopt(socket.IPPROTO_SCTP, SCTP_EVENTS, b"\1" * 10)  # up to "sender dry"
    lookalike = struct.pack("=HHIHHHHi", 0x8001, 0, 20, 1, 0, 0, 0, 0)  # SCTP_COMM_LOST, as data
    for count in range(1, 6):
        before = len(notifications)
        server.send(message())
        client.send(lookalike)
        await until(lambda: len(notifications) > before and len(server.got) >= count)  # noqa: B023
    client.association.close()
    await until(lambda: server.causes)
    assert (server.got, server.causes) == ([lookalike] * 5, ["closed by the peer"])
