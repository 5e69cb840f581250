import asyncio
import errno
import socket
import struct

import pytest

from ag.transport import base
from tests.transport.rig import Rig, in_loop, message, turns, until


@pytest.fixture
def rig():
    return Rig()


async def bare_peer(rig):
    listener = rig.listen()
    sock = socket.create_connection(listener.addresses[0])
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    await until(lambda: listener.ends)
    return sock, listener.ends[0]


@pytest.mark.parametrize("padded", [True, False])
@pytest.mark.parametrize("piece", [1, 5, 1000])
@in_loop
async def test_iua_02_a_length_without_the_last_padding(rig, padded, piece):
    sock, end = await bare_peer(rig)
    sent = [message(size, 0) for size in (13, 14, 15, 16, 13)]
    stream = b"".join(data + bytes(-len(data) % 4 * padded) for data in sent)
    with sock:
        for at in range(0, len(stream), piece):
            sock.sendall(stream[at : at + piece])
            await turns(3)
        await until(lambda: len(end.got) == len(sent))
    await until(lambda: end.causes)
    assert (end.got, end.causes) == (sent, ["closed by the peer"])


@pytest.mark.parametrize("length", [0, 7, 65537, 2**32 - 1])
@in_loop
async def test_an_impossible_length_closes_the_association(rig, length):
    sock, end = await bare_peer(rig)
    with sock:
        sock.sendall(message() + struct.pack("!II", 0x01000303, length) + message())
    await until(lambda: end.causes)
    assert end.got == [message()]
    assert f"length of {length}," in end.causes[0]


@in_loop
async def test_close_aborts_a_peer_that_does_not_finish(rig, monkeypatch):
    monkeypatch.setattr(base, "CLOSE_TIMEOUT", 0.01)
    sock, end = await bare_peer(rig)
    with sock:
        end.association.close()
        await until(lambda: end.causes)
    assert "did not finish" in end.causes[0]


@in_loop
async def test_the_writes_of_one_turn_make_one_system_call(rig, monkeypatch):
    server, client = await rig.pair()
    sizes, send = [], socket.socket.send
    monkeypatch.setattr(socket.socket, "send", lambda *a: sizes.append(len(a[1])) or send(*a))
    for _ in range(100):
        client.send(message())
    await until(lambda: len(server.got) == 100)
    assert sizes == [800]


@in_loop
async def test_running_out_of_descriptors_rests_and_recovers(rig, monkeypatch, caplog):
    tries = []

    def accept(_):
        tries.append(asyncio.get_running_loop().time())
        raise OSError(errno.EMFILE, "Too many open files")

    listener = rig.listen()
    monkeypatch.setattr(socket.socket, "accept", accept)
    with socket.create_connection(listener.addresses[0]):
        await until(lambda: len(tries) >= 2)
        monkeypatch.undo()
        await until(lambda: listener.ends)
    assert tries[1] - tries[0] > 0.4
    assert caplog.text.count("ulimit -n") == 1
