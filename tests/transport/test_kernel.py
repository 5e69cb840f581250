"""What only the kernel's SCTP does. Nothing is collected on a kernel without it."""

import socket
import struct

import pytest

from ag.transport import SctpTuning
from ag.transport.kernel import kernel_has_sctp
from tests.transport.rig import HOSTS, Rig, in_loop, message, until

if kernel_has_sctp():
    import sctp

    @pytest.fixture
    def rig():
        return Rig("sctp")

    def pysctp_view(end):
        sock = end.association._channel._sock
        return sctp.sctpsocket_tcp(sock.family, sock)

    @pytest.mark.parametrize("second", ["127.0.0.2", *HOSTS[1:]])
    @in_loop
    async def test_multihoming(rig, second):
        server, client = await rig.pair(rig.make(listen=(("127.0.0.1", 0), (second, 0))))
        assert {host for host, _ in pysctp_view(client).getpaddrs()} == {"127.0.0.1", second}
        client.send(message())
        await until(lambda: server.got)

    @in_loop
    async def test_tuning_reaches_both_ends(rig):
        for end in await rig.pair(tuning=SctpTuning(0.7, 0.3, 1.5, 4.0, 3, 7)):
            view = pysctp_view(end)
            rto, path = view.get_rtoinfo(), view.get_paddrparams(0, end.association.peer)
            assert (rto.initial, rto.min, rto.max) == (700, 300, 1500)
            assert (path.hbinterval, path.pathmaxrxt, view.get_assocparams().assocmaxrxt) == (4000, 3, 7)

    @in_loop
    async def test_the_ppid_is_in_network_order(rig):
        listener = rig.listen(ppid=6)
        with socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_SCTP) as peer:
            sctp.sctpsocket_tcp(peer.family, peer).events.data_io = True
            peer.connect(listener.addresses[0])
            await until(lambda: listener.ends)
            listener.ends[0].send(message(), 3)
            data, [(_, _, info)], _, _ = peer.recvmsg(100, 64)
        assert (data, *struct.unpack_from("=H6x4s", info)) == (message(), 3, b"\0\0\0\6")
