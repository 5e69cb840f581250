import logging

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
