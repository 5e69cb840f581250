"""A stand-in for osmo-e1d with one virtual pair: port 0 of interface 0 is wired to port 0 of interface 1.

It shares no code with the driver. It runs on the test's own loop and does not make up for a late tick, so a
loaded machine slows the line down and loses nothing.
"""

import contextlib
import socket
import struct

HEADER = struct.Struct("=HHBBBB")
LOS, AIS, RAI, LOF, SA_BITS = 0x40, 0x42, 0x44, 0x46, 0x7F  # an alarm's event plus 1 clears it
TICK_OCTETS = 80


def message(kind, interface=0, port=0, body=b""):
    return HEADER.pack(0x01E1, HEADER.size + len(body), kind, interface, port, 0) + body


class Port:
    def __init__(self):
        self.mode = 0x20
        self.sa_bits = 0xF1
        self.timeslots = {}
        self.receiving = True

    def take(self, timeslot, count):
        """The next octets to transmit: ones where the client has given none."""
        octets = b""
        with contextlib.suppress(BlockingIOError, KeyError):
            with contextlib.suppress(ConnectionError):
                octets = self.timeslots[timeslot].recv(count)
            if not octets:
                self.timeslots.pop(timeslot).close()
        return octets.ljust(count, b"\xff")

    def give(self, timeslot, octets):
        if self.receiving and timeslot in self.timeslots:
            with contextlib.suppress(OSError):
                self.timeslots[timeslot].send(octets)

    def stop(self):
        while self.timeslots:
            self.timeslots.popitem()[1].close()


class StandIn:
    def __init__(self, loop, path):
        self.loop, self.path = loop, path
        self.clients, self.ports = [], {}
        self.calls = self.ticks = 0
        self.answering = True
        self._listener = None

    def start(self):
        self.ports = {0: Port(), 1: Port()}
        self.path.unlink(missing_ok=True)
        self._listener = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        self._listener.bind(str(self.path))
        self._listener.listen()
        self.loop.add_reader(self._listener, self._accept)
        self._tick()
        return self

    def close(self):
        """The socket file stays, as the daemon's does."""
        if self._listener:
            self._timer.cancel()
            self.loop.remove_reader(self._listener)
            self._listener.close()
            self._listener = None
            for client in list(self.clients):
                self._drop(client)
            for port in self.ports.values():
                port.stop()

    def broadcast(self, packet):
        for client in self.clients:
            with contextlib.suppress(ConnectionError):
                client.send(packet)

    def move(self, count):
        """Carry `count` octets of every timeslot, each way."""
        for interface, port in self.ports.items():
            far = self.ports[1 - interface]
            for timeslot in port.timeslots.keys() | far.timeslots.keys():
                far.give(timeslot, port.take(timeslot, count))

    def _tick(self):
        self._timer = self.loop.call_later(TICK_OCTETS / 8000, self._tick)
        self.ticks += 1
        self.move(TICK_OCTETS)

    def _accept(self):
        client, _ = self._listener.accept()
        self.calls += 1
        self.clients.append(client)
        self.loop.add_reader(client, self._serve, client)

    def _drop(self, client):
        self.loop.remove_reader(client)
        self.clients.remove(client)
        client.close()

    def _serve(self, client):
        try:
            packet = client.recv(4096)
        except ConnectionResetError:
            return  # reported ahead of the client's last packets
        if not packet:
            self._drop(client)
        elif self.answering:
            magic, length, command, interface, number, timeslot = HEADER.unpack_from(packet)
            assert (magic, length) == (0x01E1, len(packet))
            assert (timeslot != 0xFF) == (command == 4)
            body, passed = self._answer(command, interface, number, timeslot, packet[HEADER.size :])
            with contextlib.suppress(ConnectionError):  # a reply names no line, and a refusal is an empty one
                socket.send_fds(client, [message(0x80 | command, body=body)], [s.fileno() for s in passed])
            for sock in passed:
                sock.close()

    def _answer(self, command, interface, number, timeslot, body):
        if command == 0:
            return b"".join(bytes([each, 1]) for each in self.ports), []
        port = self.ports.get(interface)
        if not port or number not in (0, 0xFF):
            return b"", []
        if command == 1:
            return bytes([0, port.mode, 0]), []
        if command == 2:
            return b"".join(bytes([ts, 0x10 * (ts in port.timeslots), 0, 0, 0, 0]) for ts in range(32)), []
        if command == 4:
            assert struct.unpack("=BBH", body) == (0x10, 0, TICK_OCTETS)  # raw, and never by force
            if timeslot in port.timeslots:
                return b"", []
            port.timeslots[timeslot], theirs = socket.socketpair()
            port.timeslots[timeslot].setblocking(False)
            return bytes([timeslot, 0x10, 0, 0, 0, 0xA5]), [theirs]
        assert (command, len(body)) == (5, 1)
        if port.sa_bits != body[0] & 0xF1:
            port.sa_bits = body[0] & 0xF1
            self.broadcast(message(SA_BITS, 1 - interface, body=bytes([port.sa_bits])))
        return b"", []
