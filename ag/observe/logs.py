"""The log: one line a record, whatever a peer put in it, repeats summarised, and never a wait for stderr."""

import contextlib
import copy
import datetime
import json
import logging
import os
import queue
import select
import sys
import threading
from collections import Counter, deque
from collections.abc import Hashable, Iterator
from typing import NamedTuple, TextIO

WINDOW = 10.0
"""Seconds over which repeats are counted."""
REPEATS, SIMILAR = 3, 200
"""Lines shown per window: identical ones, and those that differ only in their details."""
MAX_WAITING = 4096
"""Records that may wait for stderr."""
MAX_TEXT = 4096
"""Characters kept of a message."""
CLOSE_TIMEOUT = 2.0


def printable(text: str) -> str:
    """With control characters escaped, so that it cannot forge a line or steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def _text(record: logging.LogRecord) -> str:
    text = record.getMessage()
    return text if len(text) <= MAX_TEXT else f"{text[:MAX_TEXT]}... ({len(text)} characters)"


class TextFormatter(logging.Formatter):
    default_msec_format = "%s.%03d"

    def format(self, record: logging.LogRecord) -> str:
        rows = [f"{self.formatTime(record)} {record.levelname:<7} {_text(record)}"]
        if record.exc_info:  # indented, since an exception's text may be a peer's
            rows += [f"    | {row}" for row in self.formatException(record.exc_info).split("\n")]
        return "\n".join(map(printable, rows))


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.datetime.fromtimestamp(record.created, datetime.UTC)
        fields = {
            "time": time.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "text": _text(record),
        }
        fields |= {key: getattr(record, key) for key in ("repeats", "dropped") if hasattr(record, key)}
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return json.dumps(fields)


class Summariser(logging.Handler):
    """Passes records to `target`, holding back repeats until the window's end."""

    def __init__(self, target: logging.Handler) -> None:
        super().__init__()
        self._target = target
        self._shown = Counter[Hashable]()
        self._held: dict[Hashable, tuple[int, str, logging.LogRecord]] = {}

    def emit(self, record: logging.LogRecord) -> None:
        kind, text = (record.pathname, record.lineno), _text(record)
        if self._shown[kind] < SIMILAR and self._shown[text] < REPEATS:
            self._shown.update((kind, text))
            self._target.handle(record)
        else:
            key = text if self._shown[text] else kind
            self._held[key] = self._held.get(key, (0,))[0] + 1, text, record

    def flush(self) -> None:
        """End the window."""
        assert self.lock is not None
        with self.lock:
            for count, text, last in sorted(self._held.values(), key=lambda held: held[2].created):
                summary = copy.copy(last)  # other handlers hold the same record
                summary.msg, summary.args = f"{text} (the last of {count} more like this)", ()
                summary.repeats = count
                self._target.handle(summary)
            self._shown.clear()
            self._held.clear()


class Logged(NamedTuple):
    time: float  # Unix
    level: str  # "info", "warning", ...
    text: str


class Recent(logging.Handler):
    """Keeps the last `count` records."""

    def __init__(self, count: int) -> None:
        super().__init__(logging.INFO)
        self.records: deque[Logged] = deque(maxlen=count)

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= self.level:
            self.records.append(Logged(record.created, record.levelname.lower(), printable(_text(record))))


class Log(logging.Handler):
    """Writes to `stream` from a thread of its own, so that whoever logs never waits for the reader."""

    def __init__(self, stream: TextIO) -> None:
        super().__init__()
        self.dropped = 0
        """Records lost because the stream took too little or failed."""
        self._stream = stream
        self._waiting: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._run, name="log", daemon=True)
        self._writer.start()

    def configure(self, level: int | str, format: str) -> None:
        self.setFormatter(JsonFormatter() if format == "json" else TextFormatter())
        for package in ("ag", "e1line"):
            logging.getLogger(package).setLevel(level.upper() if isinstance(level, str) else level)

    def emit(self, record: logging.LogRecord) -> None:
        if self._waiting.qsize() < MAX_WAITING:
            self._waiting.put(self.format(record))
        else:
            self.dropped += 1

    def close(self) -> None:
        self._waiting.put(None)
        self._writer.join(CLOSE_TIMEOUT)
        super().close()

    def _run(self) -> None:
        reported = 0
        while (line := self._waiting.get()) is not None:
            if not self._write(line):
                assert self.lock is not None
                with self.lock:
                    self.dropped += 1
            elif (lost := self.dropped - reported) and self._waiting.qsize() <= 1:
                text = f"log: {lost} records dropped, as stderr did not take them; check what reads it"
                notice = logging.LogRecord(__name__, logging.WARNING, __file__, 0, text, (), None)
                notice.dropped = lost
                reported += lost if self._write(self.format(notice)) else 0

    def _write(self, line: str) -> bool:
        try:
            try:
                fd = self._stream.fileno()
            except OSError:  # not a file
                print(line, file=self._stream, flush=True)
                return True
            # Past the stream's buffer: a thread that is blocked in there aborts the interpreter at exit.
            rest = f"{line}\n".encode(self._stream.encoding, "backslashreplace")
            while rest:
                try:
                    rest = rest[os.write(fd, rest) :]
                except BlockingIOError:
                    select.select([], [fd], [])
        except (OSError, ValueError, AttributeError):  # failed, closed, or never open
            return False
        return True


@contextlib.contextmanager
def summarised(target: logging.Handler) -> Iterator[None]:
    """Give `target` all that is logged, with repeats summarised."""
    summariser, done = Summariser(target), threading.Event()

    def end_windows() -> None:
        while not done.wait(WINDOW):
            summariser.flush()

    threading.Thread(target=end_windows, daemon=True).start()
    logging.root.addHandler(summariser)
    try:
        yield
    finally:
        done.set()
        summariser.flush()
        logging.root.removeHandler(summariser)


@contextlib.contextmanager
def log_to_stderr(level: int | str, format: str = "text") -> Iterator[Log]:
    with contextlib.closing(Log(sys.stderr)) as log, summarised(log):
        log.configure(level, format)
        yield log
