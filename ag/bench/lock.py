"""One run at a time on a bench, and a clean end to a run that is told to stop."""

import contextlib
import fcntl
import getpass
import os
import signal
import stat
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

from ag.bench.settings import BenchFile
from ag.settings.lines import VirtualLineSettings


class LockError(Exception):
    pass


def lock_path(file: BenchFile) -> Path | None:
    """None if the bench has nothing that two runs could share."""
    bench = file.bench
    lines = [*file.gateway().line, *(cable.far for cable in bench.cable if cable.far)]
    virtual = all(isinstance(line, VirtualLineSettings) for line in lines)
    if bench.lock or (virtual and not (bench.real or bench.relay or bench.console)):
        return bench.lock
    directory = Path("/run/lock")  # every user must come to the same place, so neither access() nor TMPDIR
    if not (directory.is_dir() and directory.stat().st_mode & stat.S_IWOTH):
        directory = Path("/tmp")
    return directory / f"e1ag-{quote(bench.name, safe='')[:200]}.lock"


def _open(path: Path) -> int:
    flags = os.O_NOFOLLOW | os.O_NONBLOCK
    try:
        descriptor = os.open(path, flags | os.O_RDWR | os.O_CREAT | os.O_EXCL)
    except FileExistsError:  # with O_CREAT, fs.protected_regular would refuse another user's file
        return os.open(path, flags | os.O_RDWR)
    os.fchmod(descriptor, 0o666)
    return descriptor


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return f"user {os.getuid()}"


@contextlib.contextmanager
def locked(file: BenchFile) -> Iterator[None]:
    """The kernel lets go when the process ends, however it ends. The file stays."""
    path = lock_path(file)
    if path is None:
        yield
        return
    try:
        descriptor = _open(path)
    except OSError as error:
        raise LockError(f'cannot open {path}: {error.strerror}; set lock = "FILE" for the bench') from None
    try:
        note = os.pread(descriptor, 500, 0)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            holder = repr(note.decode(errors="replace").strip())[1:-1] or "another run"
            raise LockError(
                f"the bench {file.bench.name!r} is in use by {holder} ({path}); "
                "wait for that run, or give this bench its own name if it is another one"
            ) from None
        if note and b", process " not in note:
            raise LockError(f'{path} holds something else; set lock = "FILE" to a file of its own')
        os.ftruncate(descriptor, 0)
        os.write(descriptor, f"{_user()}, process {os.getpid()}, since {time.strftime('%F %T')}\n".encode())
        yield
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def stopping_cleanly() -> Iterator[None]:
    """SIGTERM and SIGHUP act as Ctrl-C does, after which pytest tears its fixtures down."""

    def interrupt(number: int, _: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # timeout(1) sends two, and the second would stop the teardown
        raise KeyboardInterrupt

    with contextlib.ExitStack() as stack:
        for number in (signal.SIGTERM, signal.SIGHUP):
            if threading.current_thread() is threading.main_thread() and not signal.getsignal(number):
                stack.callback(signal.signal, number, signal.signal(number, interrupt))
        yield
