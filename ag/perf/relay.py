"""The baseline: a bare asyncio relay with the gateway's socket calls and none of its logic.

It has no timer, window, state, check or counter. Run as `relay.py PORT IID=PATH...`.
"""

import asyncio
import socket
import sys

_DATA_INDICATION = bytes.fromhex("01000e02 00000024 00010008")
_PSTN_DLCI_AND_DATA = bytes.fromhex("00810008 fce11ff0 000e000c")
_COMMAND, _RR = bytes.fromhex("fce1 fee1"), bytes.fromhex("fce1 fce1 01")
_SIZE = 36  # of every message


class Mgc:
    def __init__(self, sock: socket.socket, loop: asyncio.AbstractEventLoop) -> None:
        self.sock, self.loop = sock, loop
        self.channels: dict[bytes, Channel] = {}
        self.out, self.rest = bytearray(), b""
        sock.setblocking(False)
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        loop.add_reader(sock, self.read)

    def read(self) -> None:
        if not (data := self.sock.recv(65536)):
            sys.exit()
        data = self.rest + data
        end = len(data) - len(data) % _SIZE
        self.rest = data[end:]
        for at in range(0, end, _SIZE):
            channel = self.channels[data[at + 12 : at + 16]]
            channel.out.append(data[at + 28 : at + _SIZE])
            if not channel.due:
                channel.due = True
                self.loop.call_soon(channel.flush)

    def flush(self) -> None:
        try:
            del self.out[: self.sock.send(self.out)]
        except BlockingIOError:
            self.loop.call_later(0.001, self.flush)
        else:
            if self.out:
                self.loop.call_soon(self.flush)


class Channel:
    def __init__(self, iid: bytes, sock: socket.socket, mgc: Mgc) -> None:
        self.sock, self.mgc, self.loop = sock, mgc, mgc.loop
        self.prefix = _DATA_INDICATION + iid + _PSTN_DLCI_AND_DATA
        self.out: list[bytes] = []
        self.vs = self.vr = 0  # doubled, as in the control field
        self.due = False
        mgc.channels[iid] = self
        sock.setblocking(False)
        self.loop.add_reader(sock, self.read)

    def read(self) -> None:
        mgc = self.mgc
        while True:
            try:
                packet = self.sock.recv(1024)
            except BlockingIOError:
                return
            if not packet:
                sys.exit()
            if not packet[4] & 1:
                self.vr = packet[4] + 2 & 255
                if not self.due:
                    self.due = True
                    self.loop.call_soon(self.flush)
                if not mgc.out:
                    self.loop.call_soon(mgc.flush)
                mgc.out += self.prefix + packet[6:-2]

    def flush(self) -> None:
        self.due = False
        if not self.out:
            self.sock.send(b"%b%c\0\0" % (_RR, self.vr))
        for data in self.out:
            self.sock.send(b"%b%c%c%b\0\0" % (_COMMAND, self.vs, self.vr, data))
            self.vs = self.vs + 2 & 255
        self.out.clear()


def main(port: str, *channels: str) -> None:
    listeners = {}
    for channel in channels:
        iid, path = channel.split("=", 1)
        listener = listeners[int(iid).to_bytes(4)] = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        listener.bind(path)
        listener.listen()
    server = socket.create_server(("127.0.0.1", int(port)))
    print("relay is running", flush=True)
    mgc = Mgc(server.accept()[0], asyncio.new_event_loop())
    for key, listener in listeners.items():
        Channel(key, listener.accept()[0], mgc)
    mgc.loop.run_forever()


if __name__ == "__main__":
    main(*sys.argv[1:])
