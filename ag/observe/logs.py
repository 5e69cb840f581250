"""The log: one line a record, whatever a peer put in it, and repeats summarised."""

import contextlib
import logging
import sys
import threading
from collections import Counter
from collections.abc import Hashable, Iterator

WINDOW = 10.0
"""Seconds over which repeats are counted."""
REPEATS, SIMILAR = 3, 200
"""Lines shown per window: identical ones, and those that differ only in their details."""


def printable(text: str) -> str:
    """With control characters escaped, so that it cannot forge a line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


class TextFormatter(logging.Formatter):
    default_msec_format = "%s.%03d"

    def formatMessage(self, record: logging.LogRecord) -> str:
        return f"{self.formatTime(record)} {record.levelname:<7} {printable(record.message)}"


class Summariser(logging.Handler):
    """Passes records to `target`, holding back repeats until the window's end."""

    def __init__(self, target: logging.Handler) -> None:
        super().__init__()
        self._target = target
        self._shown = Counter[Hashable]()
        self._held: dict[Hashable, tuple[int, logging.LogRecord]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        kind, text = (record.pathname, record.lineno), record.getMessage()
        if self._shown[kind] < SIMILAR and self._shown[text] < REPEATS:
            self._shown.update((kind, text))
            self._target.handle(record)
        else:
            key = text if self._shown[text] else kind
            self._held[key] = self._held.get(key, (0,))[0] + 1, record

    def flush(self) -> None:
        """End the window."""
        assert self.lock is not None
        with self.lock:
            for count, last in sorted(self._held.values(), key=lambda held: held[1].created):
                last.msg, last.args = f"{last.getMessage()} (the last of {count} more like this)", ()
                self._target.handle(last)
            self._shown.clear()
            self._held.clear()


@contextlib.contextmanager
def log_to_stderr(level: int) -> Iterator[None]:
    stream = logging.StreamHandler(sys.stderr)
    stream.setFormatter(TextFormatter())
    summariser, done = Summariser(stream), threading.Event()

    def end_windows() -> None:
        while not done.wait(WINDOW):
            summariser.flush()

    threading.Thread(target=end_windows, daemon=True).start()
    logging.root.addHandler(summariser)
    for package in ("ag", "e1line"):
        logging.getLogger(package).setLevel(level)
    try:
        yield
    finally:
        done.set()
        summariser.flush()
        logging.root.removeHandler(summariser)
