"""Two network namespaces in the guest, joined by two paths."""

import contextlib
import ctypes
import os
import subprocess
from pathlib import Path

NEAR, FAR = ("192.0.2.1", "198.51.100.1"), ("192.0.2.2", "198.51.100.2")  # by path

_libc = ctypes.CDLL(None, use_errno=True)


def _run(command, text=None):
    subprocess.run(command.split(), input=text, text=True, check=True, timeout=60)


def _enter(file):
    if _libc.setns(file.fileno(), 0):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


@contextlib.contextmanager
def inside(name):
    """A socket stays in the namespace where it was made."""
    with open("/proc/thread-self/ns/net") as before, open(f"/run/netns/{name}") as namespace:
        _enter(namespace)
        try:
            yield
        finally:
            _enter(before)


def firewall(name, hook, *rules):
    """Replaces the rules of a namespace."""
    chain = "; ".join([f"type filter hook {hook} priority 0", *rules])
    with inside(name):
        _run("nft -f -", f"flush ruleset\ntable inet test {{\nchain only {{ {chain}; }}\n}}\n")


def cut(path):
    """Silently loses all that crosses this path, and mends the other. `None` mends both."""
    for name in ("near", "far"):
        firewall(name, "input", *([] if path is None else [f"iifname path{path} drop"]))


def sctp_sysctl(name, **values):
    with inside(name):
        for key, value in values.items():
            Path("/proc/sys/net/sctp", key).write_text(str(value))


@contextlib.contextmanager
def two_hosts():
    """Runs its block in `near`."""
    links = [f"link add path{n} netns near type veth peer name path{n} netns far" for n in (0, 1)]
    try:
        _run("ip -batch -", "\n".join(["netns add near", "netns add far", *links]))
        for name, addresses in (("near", NEAR), ("far", FAR)):
            with inside(name):
                for n, address in enumerate(addresses):
                    _run("ip -batch -", f"address add {address}/24 dev path{n}\nlink set path{n} up")
                    _run(f"ethtool -K path{n} tx-checksum-sctp off")  # or veth leaves the CRC out
        with inside("near"):
            yield
    finally:
        _run("ip -force -batch -", "netns delete near\nnetns delete far")
