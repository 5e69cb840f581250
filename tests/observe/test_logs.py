import io
import json
import logging
import threading

from ag.observe import logs
from ag.observe.logs import log_to_stderr

log = logging.getLogger("ag.test")


def test_a_peers_text_cannot_forge_a_line_or_steer_the_terminal(capsys):
    with log_to_stderr(logging.INFO):
        log.info("said %s", "a\nb\x1b[2J")
    assert capsys.readouterr().err.endswith("INFO    said a\\nb\\x1b[2J\n")


def test_repeats_are_summarised(capsys):
    with log_to_stderr(logging.INFO):
        for n in range(1000):
            log.warning("the same")
            log.warning("number %d", n)
    rows = [row.split("WARNING ")[1] for row in capsys.readouterr().err.splitlines()]
    assert len(rows) == 3 + 200 + 2
    assert rows[-2:] == [
        "the same (the last of 997 more like this)",
        "number 999 (the last of 800 more like this)",
    ]


def test_json_is_one_ascii_object_a_line_with_repeats_counted(capsys):
    with log_to_stderr("info", "json"):
        for _ in range(10):
            log.warning("said %s", 'a"\n\x1b\x9b\u2028')
    text = capsys.readouterr().err
    assert text.isascii()
    rows = [json.loads(row) for row in text.splitlines()]
    assert [row.get("repeats") for row in rows] == [None, None, None, 7]
    assert (rows[0]["level"], rows[0]["text"]) == ("warning", 'said a"\n\x1b\x9b\u2028')


def test_a_traceback_cannot_forge_a_line_either(capsys):
    with log_to_stderr(logging.INFO):
        log.error("fault", exc_info=ValueError("a\nforged\x1b"))
    assert capsys.readouterr().err.splitlines()[1:] == ["    | ValueError: a", "    | forged\\x1b"]


def test_what_a_blocked_stream_cannot_take_is_counted_and_reported(monkeypatch):
    moves = threading.Event()

    class Blocked(io.StringIO):
        def write(self, text):
            moves.wait()
            return super().write(text)

    monkeypatch.setattr(logs, "MAX_WAITING", 10)
    monkeypatch.setattr(logs, "CLOSE_TIMEOUT", 60)
    monkeypatch.setattr("sys.stderr", stream := Blocked())
    with log_to_stderr(logging.INFO, "json") as handler:
        for n in range(100):
            log.info("number %d", n)
        moves.set()
    rows = [json.loads(row) for row in stream.getvalue().splitlines()]
    assert handler.dropped in (89, 90)
    assert [row["dropped"] for row in rows if "dropped" in row] == [handler.dropped]
    assert len(rows) - 1 + handler.dropped == 100
