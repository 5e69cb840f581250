"""Our Q.921 machine's cost per frame beside libpri's. Run: python -m tests.perf.compare_libpri

Each is the network side of a PRI on a SOCK_SEQPACKET socket, and gets I frames one at a time. It reads
each one and writes its RR. The message is not Q.931, so libpri's layer 3 drops it at the first octet.
docs/performance.md says what each figure includes.
"""

import contextlib
import socket
import statistics
import time

import pytest

from ag.datalink import DChannel, Side
from tests.support import libpri

SABME, UA = bytes.fromhex("00017f 0000"), bytes.fromhex("020173 0000")
MESSAGE = bytes.fromhex("40 00000000000000")
FRAMES = [b"\0\1%c\0%b\0\0" % (n << 1, MESSAGE) for n in range(128)]
ACKS = [b"\0\1\1%c" % (n + 1 << 1 & 255) for n in range(128)]
NETWORK, EUROISDN_E1 = 1, 5


def our_machine():
    channel = DChannel(Side.NETWORK)
    channel.set_physical(True, 0)

    def take(frame):
        channel.receive(frame, 0)
        channel.events.clear()
        return channel.pull(0, 4096)

    take(SABME[:-2])
    return take


def ours(sock, _):
    take = our_machine()

    def step():
        for frame in take(sock.recv(1024)[:-2]):
            sock.send(frame + b"\0\0")

    return step


def sockets_alone(sock, _):
    def step():
        sock.send(ACKS[sock.recv(1024)[2] >> 1] + b"\0\0")

    return step


def theirs(sock, far):
    lib = libpri.library()
    pri = lib.pri_new(sock.fileno(), NETWORK, EUROISDN_E1)
    far.recv(1024)  # its SABME
    far.send(UA)
    lib.pri_check_event(pri)
    return lambda: lib.pri_check_event(pri)


def cost(step, far, rounds):
    """Microseconds of CPU a frame, without the far end's share. Every RR is checked."""
    spent = 0
    for _ in range(rounds):
        for frame in FRAMES:
            far.send(frame)
        began = time.thread_time()
        for _ in FRAMES:
            step()
        spent += time.thread_time() - began
        answers = []
        with contextlib.suppress(BlockingIOError):
            while True:
                answers.append(far.recv(1024, socket.MSG_DONTWAIT)[:-2])
        assert [answer for answer in answers if answer[2] == 1] == ACKS, answers[:4]
    return 1e6 * spent / rounds / len(FRAMES)


def machine_cost(rounds):
    take, frames = our_machine(), [frame[:-2] for frame in FRAMES] * rounds
    began = time.thread_time()
    answers = [take(frame) for frame in frames]
    spent = time.thread_time() - began
    assert answers == [[ack] for ack in ACKS] * rounds
    return 1e6 * spent / len(frames)


def compare(rounds=100, runs=9):
    makers = {"libpri, with its read and write": theirs, "ours, with recv and send": ours}
    makers["recv and send alone, from Python"] = sockets_alone
    costs = {name: [] for name in [*makers, "ours, without sockets"]}
    with contextlib.ExitStack() as stack:
        subjects = {}
        for name, make in makers.items():
            near, far = map(stack.enter_context, socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET))
            subjects[name] = make(near, far), far
        for _ in range(runs):
            for name, (step, far) in subjects.items():
                costs[name].append(cost(step, far, rounds))
            costs["ours, without sockets"].append(machine_cost(rounds))
    return {name: statistics.median(values) for name, values in costs.items()}


if __name__ == "__main__":
    try:
        for name, microseconds in compare().items():
            print(f"{name:<36}{microseconds:6.2f} µs an I frame")
    except pytest.skip.Exception as missing:
        raise SystemExit(missing.msg) from None
