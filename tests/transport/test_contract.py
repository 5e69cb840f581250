"""What every transport promises."""

import os

import pytest

from ag.transport import MAX_MESSAGE, TransportError
from tests.transport.rig import HOSTS, NETWORK, Rig, in_loop, message, turns, until

REAL = [(transport, host) for transport in NETWORK for host in HOSTS]
on_network = pytest.mark.parametrize("rig", REAL, ids="-".join, indirect=True)
on_all = pytest.mark.parametrize("rig", [("memory",), *REAL], ids="-".join, indirect=True)


@pytest.fixture
def rig(request):
    return Rig(*request.param)


@on_all
@in_loop
async def test_iua_05_listening_and_connecting_ends_exchange_whole_messages_in_order(rig):
    server, client = await rig.pair()
    assert (server.association.peer, server.association.local) == (
        client.association.local,
        client.association.peer,
    )
    sent = [message(size, n) for n, size in enumerate([8, 12, 1500, MAX_MESSAGE, 9, 10, 11] + [24] * 1000)]
    for data in sent:
        server.send(data)
        client.send(data)
    await until(lambda: len(server.got) == len(client.got) == len(sent))
    assert server.got == client.got == sent


@on_all
@in_loop
async def test_each_end_sees_the_ppid_of_the_other(rig):
    server, client = await rig.pair(rig.listen(ppid=6), ppid=0x81020304)
    seen = {}
    for end in server, client:
        end.association.on_message = lambda *_, end=end: seen.update({end: end.association.received_ppid})
        end.send(message())
    await until(lambda: len(seen) == 2)
    assert (seen[server], seen[client]) == ((None, None) if rig.transport == "tcp" else (0x81020304, 6))


@on_all
@in_loop
async def test_messages_keep_their_stream(rig):
    server, client = await rig.pair()
    streams = 1 if rig.transport == "tcp" else 8
    assert server.association.streams == client.association.streams == streams
    for stream in range(streams):
        client.send(message(12, stream), stream)
    await until(lambda: len(server.got) == streams)
    assert sorted(zip(server.streams, server.got, strict=True)) == [
        (n, message(12, n)) for n in range(streams)
    ]


@on_all
@in_loop
async def test_iua_31_close_sends_what_is_queued_and_both_ends_hear_of_it(rig):
    server, client = await rig.pair()
    sent = [message(1000, n) for n in range(400)]
    for data in sent:
        client.send(data)
    client.association.close("done")
    assert not client.causes
    await until(lambda: server.causes and client.causes)
    assert server.got == sent
    assert (client.causes, server.causes) == (["done"], ["closed by the peer"])


@on_all
@in_loop
async def test_iua_31_abort_is_reported_and_the_client_comes_back(rig):
    server, client = await rig.pair()
    server.association.abort("no good")
    listener, connector = rig.endpoints
    await until(lambda: len(connector.ends) == len(listener.ends) == 2)
    assert (server.causes, client.causes) == (["no good"], ["aborted by the peer"])
    server.send(message(16))
    listener.ends[1].send(message())
    await until(lambda: connector.ends[1].got)
    assert (client.got, connector.ends[1].got) == ([], [message()])


@on_all
@in_loop
async def test_iua_33_pausing_congests_the_peer_and_loses_nothing(rig):
    server, client = await rig.pair()
    server.association.pause_reading()
    sent = []
    while not client.association.congested:
        assert len(sent) < 10_000
        sent.append(message(4000, len(sent)))
        client.send(sent[-1])
        await turns(3)
    assert not server.got
    server.association.resume_reading()
    await until(lambda: len(server.got) == len(sent) and client.drains)
    assert server.got == sent
    assert not client.association.congested


@on_all
@pytest.mark.parametrize("action", ["pause_reading", "close", "abort"])
@in_loop
async def test_iua_33_delivery_stops_at_once_even_for_what_is_already_read(rig, action):
    server, client = await rig.pair()
    server.association.on_message = lambda *got: (
        server.on_message(*got),
        getattr(server.association, action)(),
    )
    for n in range(3):
        client.send(message(12, n))
    await until(lambda: server.got)
    await turns()
    assert server.got == [message(12, 0)]
    if action == "pause_reading":
        server.association.resume_reading()
        await until(lambda: len(server.got) > 1)
        assert server.got == [message(12, 0), message(12, 1)]


@on_all
@in_loop
async def test_a_peer_that_never_reads_is_aborted(rig):
    server, client = await rig.pair()
    server.association.pause_reading()
    for _ in range(500):
        client.send(message(60_000))
    await until(lambda: client.causes)
    assert "not reading" in client.causes[0]


@on_all
@in_loop
async def test_an_oversized_message_ends_that_association_only(rig):
    server, client = await rig.pair()
    other_server, other_client = await rig.pair(rig.endpoints[0])
    assert server.association.peer != other_server.association.peer
    client.send(message(MAX_MESSAGE + 4))
    await until(lambda: server.causes and client.causes)
    assert str(MAX_MESSAGE) in server.causes[0]
    other_client.send(message())
    await until(lambda: other_server.got)
    assert not server.got
    assert not other_server.causes


@on_all
@in_loop
async def test_a_backlog_is_delivered_over_many_turns(rig):
    server, client = await rig.pair()
    for _ in range(3000):
        client.send(message())
    while (before := len(server.got)) < 3000:
        await turns(1)
        assert len(server.got) - before <= 256


@on_network
@in_loop
async def test_iua_05_a_client_waits_for_its_server_and_all_sockets_are_given_back(rig):
    descriptors = len(os.listdir("/proc/self/fd"))
    first = rig.listen()
    first.close()
    client = rig.connect(first)
    await turns()
    second = rig.listen(first.addresses[0][1])
    await until(lambda: client.ends and second.ends)
    await rig.close()
    assert len(os.listdir("/proc/self/fd")) <= descriptors


@on_network
@in_loop
async def test_a_port_in_use_is_refused_with_the_remedy(rig):
    port = rig.listen().addresses[0][1]
    with pytest.raises(TransportError, match=f"{port}.*already in use; stop the program"):
        rig.listen(port)


@pytest.mark.parametrize(
    "rig", [(transport, "localhost") for transport in NETWORK], ids="-".join, indirect=True
)
@in_loop
async def test_host_names(rig):
    _, client = await rig.pair()
    assert client.association.peer == ("127.0.0.1", rig.endpoints[0].addresses[0][1])
