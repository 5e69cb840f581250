"""`e1ag status` and the page, against a real gateway and against a server that says what we choose."""

import contextlib
import functools
import html
import http.server
import json
import re
import shutil
import signal
import threading
from pathlib import Path

import pytest

import ag.control
from tests.control.test_status_model import everything
from tests.support import browser
from tests.support.process import Process, e1ag, gateway_process

HOSTILE = '<img src=x onerror="document.body.remove()">[/red][bold]'
FILE = """
[[line]]
name = "pbx"
driver = "virtual"
listen = "127.0.0.1:0"
[[isdn]]
line = "pbx"
interface_id = 1
[iua]
transport = "tcp"
listen = "127.0.0.1:0"
[control]
listen = "127.0.0.1:0"
"""


@contextlib.contextmanager
def serving(directory, *answers, trace=(), token=None):
    """Gives each answer to /api/status in turn, and then the last for ever. A number is an HTTP error."""
    shutil.copytree(Path(ag.control.__file__).parent / "page", directory / "page")
    answers = list(answers)

    class Handler(http.server.SimpleHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith("/api/"):
                return super().do_GET()
            if token and self.headers["Authorization"] != f"Bearer {token}":
                return self.send_error(401)
            rows = trace if self.path == "/api/trace" else [answers.pop(0) if answers[1:] else answers[0]]
            if rows and isinstance(rows[0], int):
                return self.send_error(rows[0])
            self.send_response(200)
            self.end_headers()
            self.wfile.write("".join(json.dumps(row) + "\n" for row in rows).encode())
            return None

    handler = functools.partial(Handler, directory=directory / "page")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.fixture
def status():
    status = everything()[1].status()
    status["events"][0]["text"] = HOSTILE + "\x1b[2J"
    status["lines"][0]["name"] = status["backhauls"][0]["asps"][0]["address"] = HOSTILE
    return status


def test_a_real_gateway_without_its_peers_is_critical(tmp_path):
    with gateway_process(tmp_path, FILE) as gateway:
        url = "http://" + gateway.wait_for(r"control: listening on (\S+)")[1]
        text, as_json = e1ag("status", "--url", url), e1ag("status", "--url", url, "--json")
        page = browser.dom(f"{url}/#paused", settle=0.5)
    assert text.returncode == as_json.returncode == 2
    assert text.stdout.startswith("CRITICAL: 0 of 1 lines up")
    assert json.loads(as_json.stdout)["lines"][0]["alarm"] == "LOS"
    assert '<li class="critical">line pbx is down: loss of signal</li>' in page
    assert page.count('title="Timeslot ') == 32


@pytest.mark.parametrize(("state", "code"), [("ok", 0), ("warning", 1)])
def test_exit_codes_and_text_that_stays_text(tmp_path, status, state, code):
    status["health"]["state"] = state
    with serving(tmp_path, status) as url:
        result = e1ag("status", "--url", url)
    assert result.returncode == code
    assert HOSTILE in result.stdout
    assert "\x1b" not in result.stdout


@pytest.mark.parametrize("answer", [401, [], {"health": {"state": "ok"}}])
def test_no_status_is_unreachable(tmp_path, answer):
    with serving(tmp_path, answer) as url:
        result = e1ag("status", "--url", url, "--json")
    assert (result.returncode, result.stderr) == (3, "")
    assert json.loads(result.stdout)["health"]["state"] == "unreachable"


def test_the_page_keeps_text_as_text_and_bounds_the_trace(tmp_path, status):
    entry = {"time": 1, "sender": "MGC", "receiver": "AG", "protocol": "IUA", "place": "p", "text": HOSTILE}
    trace = [entry | {"layer3": f"row {n}"} for n in range(600)]
    trace += [entry | {"layer3": "row 999", "routine": True}, {"dropped": 7}]
    with serving(tmp_path, status, trace=trace) as url:
        page = browser.dom(url, settle=2.5)
    assert "<img" not in page
    assert page.count(html.escape(HOSTILE, quote=False)) == 3 + 500
    assert re.findall(r">row (\d+)<", page) == [str(n) for n in range(599, 99, -1)]
    assert "7 missed" in page


def test_the_page_says_when_it_has_lost_the_gateway(tmp_path, status):
    with serving(tmp_path, status, 502) as url:
        page = browser.dom(url, settle=2.5)
    assert re.search(r'role="alert">Lost the gateway: .* What is shown is from', page)
    assert '<main id="main" class="stale">' in page


def test_the_page_asks_for_the_token(tmp_path):
    with serving(tmp_path, 401) as url:
        page = browser.dom(url, settle=0.5)
    assert '<form id="login" class="card">' in page
    assert "token needed" in page


def use(directory, script, seconds):
    """Have the served page do what a user would, after `seconds`."""
    with (directory / "page/app.js").open("a") as file:
        file.write(f"setTimeout(() => {{ {script} }}, {seconds * 1000});")


def test_the_trace_can_be_filtered_and_paused(tmp_path, status):
    trace = [{"time": 1, "layer3": text} for text in ("SETUP cr 1", "SETUP cr 2", "RELEASE cr 2")]
    with serving(tmp_path, status, trace=trace) as url:
        use(tmp_path, '$("pause").click(); $("filter").value = "2 setup"; $("filter").oninput();', 2)
        page = browser.dom(url, settle=9)  # unpaused, it would have read the trace twice more
    assert re.findall(r'class="layer3">([^<]*)', page) == ["SETUP cr 2"]
    assert ">Resume<" in page


def test_the_page_sends_the_token_that_it_is_given(tmp_path, status):
    with serving(tmp_path, status, token="sesame") as url:
        use(tmp_path, '$("token").value = "sesame"; $("login").requestSubmit();', 0.5)
        page = browser.dom(f"{url}/#paused", settle=2.5)
    assert '<form id="login" class="card" hidden="">' in page
    assert "1 of 1 lines up" in page


def test_watch_outlives_a_bad_answer_and_ends_on_ctrl_c(tmp_path, status):
    with serving(tmp_path, 502, status) as url, Process("status", "--url", url, "--watch") as watching:
        watching.wait_for(r"(?s)UNREACHABLE.*WARNING: 1 of 1 lines up")
        assert watching.stop(signal.SIGINT) == 1
