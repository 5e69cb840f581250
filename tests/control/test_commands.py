import socket

import pytest
from typer.testing import CliRunner

from ag.cli import app
from ag.control.client import Client, ControlError
from ag.control.injection import KINDS
from tests.control.test_guard import ACTING, FILE, TOKEN
from tests.support.process import Process, gateway_process

TEXT = f"""{FILE}listen = "127.0.0.1:0"
{ACTING}
[capture]
path = "c.pcapng"
at_start = false
[[line]]
name = "spare"
driver = "virtual"
listen = "127.0.0.1:0"
[[isdn]]
line = "spare"
interface_id = 2
"""


@pytest.fixture
def gateway(tmp_path, monkeypatch):
    monkeypatch.delenv("E1AG_TOKEN", raising=False)
    with gateway_process(tmp_path, TEXT) as process:
        process.file = tmp_path / "gateway.toml"
        process.url = process.wait_for(r"control: listening on (\S+)")[1]

        def run(words, code=0):
            result = CliRunner().invoke(app, [*words.split(), str(process.file), "--url", process.url])
            assert result.exit_code == code, (result.output, result.exception)
            return result.output

        process.run = run
        process.status = lambda: Client(process.url).get("/api/status")
        yield process
        assert process.stop() == 0
        assert TOKEN not in process.log
        assert "Traceback" not in process.log


def test_block_capture_and_reload(gateway, tmp_path):
    assert gateway.run("block line pbx") == "line pbx: blocked\n"
    assert [line["blocked"] for line in gateway.status()["lines"]] == [True, False]
    assert gateway.run("unblock line pbx") == "line pbx: unblocked\n"
    assert "did you mean 'pbx'" in gateway.run("block line pbxx", 2)
    assert gateway.run("block asp none --protocol iua") == "IUA ASP none (not up now): blocked\n"
    assert gateway.run("unblock asp 7") == "IUA ASP 7: was not blocked\n"
    assert "capturing to" in gateway.run("capture start")
    assert "stopped" in gateway.run("capture stop")
    assert list(tmp_path.glob("c*.pcapng"))
    assert gateway.run("reload") == "nothing changed\n"
    gateway.file.write_text(TEXT + "timeslot = 99\n")
    assert "timeslot = 99" in gateway.run("reload", 2)
    gateway.file.write_text(TEXT.replace(TOKEN, "x" * 16))
    assert "the token is wrong" in gateway.run("reload", 1)


def test_every_fault_goes_on_and_comes_off(gateway):
    targets = {"cross": "pbx spare", "withhold-ack": "iua asp-up-ack"}
    for kind, (needs, _) in KINDS.items():
        words = f"inject {kind} {targets.get(kind, 'pbx' if 'line' in needs else 'iua')}"
        if kind == "abort":
            assert "aborted" in gateway.run(words)
            continue
        gateway.run(f"{words} --for 600")
        (fault,) = gateway.status()["faults"]
        assert kind in fault["what"]
        assert "removed" in gateway.run("inject clear")
    assert "at most 3600" in gateway.run("inject ais pbx --for 4000", 2)
    gateway.run("inject ais pbx --for 600")
    gateway.stop()
    assert "removed, the control port closes: ais" in gateway.log


def test_trace_follows_with_its_filters_until_the_gateway_goes(gateway):
    assert "no line 'x'" in gateway.run("trace --follow --line x", 2)
    follow = "trace", "--follow", "--url", gateway.url
    with Process(*follow, "--ladder") as ladder, Process(*follow, "--line", "pbx") as frames:
        ladder.wait_for("Following")
        frames.wait_for("Following")
        with socket.create_connection(("127.0.0.1", gateway.ports["iua"])) as asp:
            asp.sendall(bytes.fromhex("0100030100000008"))
            ladder.wait_for(r"(?i)-- IUA: ASP.?UP.?ACK -+>")
        gateway.stop()
        frames.wait_for("the gateway ended the trace")
        assert frames.popen.wait(30) == 1
        assert "IUA" not in frames.log


def test_a_file_that_was_not_named_gives_its_token_to_no_other_address(gateway, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ControlError, match="token is missing"):
        Client.locate(url=gateway.url).post("/api/reload", {})
    monkeypatch.setenv("E1AG_TOKEN", TOKEN)
    assert Client.locate(url=gateway.url).post("/api/reload", {}) == {"done": ["nothing changed"]}


def test_no_gateway_is_explained():
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        with pytest.raises(ControlError, match="refused; check that the gateway runs"):
            Client(f"127.0.0.1:{unheard.getsockname()[1]}").get("/api/status")
