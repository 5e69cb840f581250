"""libpri as an independent EuroISDN peer, run from an asyncio loop.

It works on any descriptor that frames like DAHDI: one frame a read or write, plus two trailing octets.
"""

import asyncio
import contextlib
import ctypes
import enum
import functools
import os
import select
import time
from ctypes import POINTER, c_char, c_char_p, c_int, c_long, c_void_p
from typing import NamedTuple

from tests.support import needs

NORMAL_CLEARING = 16
_NETWORK, _CPE, _EUROISDN_E1, _SPEECH, _ALAW = 1, 2, 5, 0, 0x23


class Kind(enum.IntEnum):
    """libpri's PRI_EVENT_ numbers. Other events are reported by number."""

    DCHAN_UP = 1
    DCHAN_DOWN = 2
    RESTART = 3
    CONFIG_ERR = 4
    RING = 5
    HANGUP = 6
    RINGING = 7
    ANSWER = 8
    HANGUP_ACK = 9
    PROCEEDING = 13
    HANGUP_REQ = 15


class Event(NamedTuple):
    kind: int
    channel: int | None = None
    called: str | None = None
    cause: int | None = None


def _struct(**fields):
    return type("Struct", (ctypes.Structure,), {"_fields_": list(fields.items())})


# The start of each event structure, as far as we read it.
_TEXT = c_char * 256
_Ring = _struct(
    head=c_int * 5,
    calling=_TEXT * 3,
    plans=c_int * 2,
    called=_TEXT,
    redirecting=_TEXT * 2,
    redirection=c_int * 2,
    user_user=c_char * 260,
    bearer=c_int * 5,
    call=c_void_p,
)
_Hangup = _struct(head=c_int * 2, cause=c_int, reference=c_int, call=c_void_p)
_Answer = _struct(head=c_int * 5, call=c_void_p)
_Proceeding = _struct(head=c_int * 6, call=c_void_p)
_Timeval = _struct(seconds=c_long, microseconds=c_long)
_CALL_EVENTS = {
    Kind.RING: _Ring,
    Kind.PROCEEDING: _Proceeding,
    Kind.RINGING: _Answer,
    Kind.ANSWER: _Answer,
    Kind.HANGUP_REQ: _Hangup,
    Kind.HANGUP: _Hangup,
    Kind.HANGUP_ACK: _Hangup,
}
_SIGNATURES = {  # result, then arguments
    "pri_new": (c_void_p, c_int, c_int, c_int),
    "pri_check_event": (POINTER(c_int), c_void_p),
    "pri_schedule_run": (POINTER(c_int), c_void_p),
    "pri_schedule_next": (POINTER(_Timeval), c_void_p),
    "pri_new_call": (c_void_p, c_void_p),
    "pri_sr_new": (c_void_p,),
    "pri_sr_free": (None, c_void_p),
    "pri_sr_set_channel": (c_int, c_void_p, c_int, c_int, c_int),
    "pri_sr_set_bearer": (c_int, c_void_p, c_int, c_int),
    "pri_sr_set_called": (c_int, c_void_p, c_char_p, c_int, c_int),
    "pri_setup": (c_int, c_void_p, c_void_p, c_void_p),
    "pri_proceeding": (c_int, c_void_p, c_void_p, c_int, c_int),
    "pri_answer": (c_int, c_void_p, c_void_p, c_int, c_int),
    "pri_hangup": (c_int, c_void_p, c_void_p, c_int),
}
_errors = {}  # by controller: libpri has one error callback for the whole process


@ctypes.CFUNCTYPE(None, c_void_p, c_char_p)
def _on_error(pri, text):
    _errors.get(pri, []).append(text.decode(errors="replace").strip())


@functools.cache
def library():
    """Skips the test where libpri is missing."""
    lib = needs.library("libpri.so.1.4", "libpri1.4")
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(lib, name)
        function.restype, function.argtypes = result, arguments
    lib.pri_set_error(_on_error)
    return lib


class Libpri:
    """One D channel. Calls are known by their B channel; clearing from the far end completes by itself.

    Make it inside a running loop. The descriptor stays the caller's, to close after `close()`.
    """

    def __init__(self, fd, *, network=False):
        self.events = []
        self.errors = []
        self.calls = {}
        self._lib, self._fd, self._loop = library(), fd, asyncio.get_running_loop()
        self._changed, self._timer = asyncio.Event(), None
        self._hung_up = select.poll()
        self._hung_up.register(fd, select.POLLHUP)
        os.set_blocking(fd, False)
        self._pri = self._lib.pri_new(fd, _NETWORK if network else _CPE, _EUROISDN_E1)
        assert self._pri, "pri_new failed"
        _errors[self._pri] = self.errors
        self._loop.add_reader(fd, self._read)
        self._schedule()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        """libpri cannot free a controller; it is just never run again."""
        self._loop.remove_reader(self._fd)
        _errors.pop(self._pri, None)
        if self._timer:
            self._timer.cancel()

    def dial(self, channel, number):
        lib, digits = self._lib, number.encode()
        self.calls[channel] = call = lib.pri_new_call(self._pri)
        request = lib.pri_sr_new()
        lib.pri_sr_set_channel(request, channel, True, False)
        lib.pri_sr_set_bearer(request, _SPEECH, _ALAW)
        lib.pri_sr_set_called(request, digits, 0, True)
        self._do(lib.pri_setup, call, request)
        lib.pri_sr_free(request)

    def answer(self, channel):
        self._do(self._lib.pri_proceeding, self.calls[channel], channel, False)
        self._do(self._lib.pri_answer, self.calls[channel], channel, False)

    def clear(self, channel, cause=NORMAL_CLEARING):
        self._do(self._lib.pri_hangup, self.calls[channel], cause)

    async def expect(self, kind, count=1, timeout=30):
        """Wait for `count` events of a kind, and take them out of `events`."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while sum(event.kind == kind for event in self.events) < count:
                    self._changed.clear()
                    await self._changed.wait()
        found = [event for event in self.events if event.kind == kind][:count]
        assert len(found) == count, f"no {count} of {kind!r} in {self.events}; libpri said {self.errors}"
        for event in found:
            self.events.remove(event)
        return found

    def _do(self, function, *arguments):
        result = function(self._pri, *arguments)
        assert result == 0, f"{function.__name__} failed: {self.errors}"
        self._schedule()

    def _read(self):
        if self._hung_up.poll(0):
            self.close()
        else:
            self._run(self._lib.pri_check_event)

    def _run(self, step):
        if event := step(self._pri):
            self.events.append(self._handle(event))
            self._changed.set()
        self._schedule()

    def _handle(self, pointer):
        kind = next((known for known in Kind if known == pointer[0]), pointer[0])
        if kind not in _CALL_EVENTS:
            return Event(kind)
        body = ctypes.cast(pointer, POINTER(_CALL_EVENTS[kind])).contents
        if kind is Kind.RING:
            channel = body.head[1] & 0xFF
            self.calls[channel] = body.call
            return Event(kind, channel, called=body.called.decode())
        channel = next((channel for channel, call in self.calls.items() if call == body.call), None)
        event = Event(kind, channel, cause=getattr(body, "cause", None))
        if kind in (Kind.HANGUP_REQ, Kind.HANGUP):
            self._lib.pri_hangup(self._pri, body.call, body.cause)
        if kind in (Kind.HANGUP, Kind.HANGUP_ACK):
            self.calls.pop(channel, None)
        return event

    def _schedule(self):
        if self._timer:
            self._timer.cancel()
        if due := self._lib.pri_schedule_next(self._pri):
            delay = due[0].seconds + due[0].microseconds / 1e6 - time.time()
            self._timer = self._loop.call_later(delay, self._run, self._lib.pri_schedule_run)
