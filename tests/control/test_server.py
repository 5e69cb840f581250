import asyncio
import contextlib
import json
import logging
import socket

import pytest

from ag.control import server as module
from ag.control.service import Service
from ag.peers import until
from ag.transport import TransportError
from tests.control.test_guard import ACTING, FILE, TOKEN

POST = f"Authorization: Bearer {TOKEN}\r\nContent-Type: application/json\r\n"


@pytest.fixture
def serve(tmp_path):
    def run(scenario):
        async def main():
            (file := tmp_path / "g.toml").write_text(f'{FILE}listen = "127.0.0.1:0"\n{ACTING}\n')
            async with asyncio.timeout(60), Service(file) as service, contextlib.AsyncExitStack() as stack:

                async def connect(text=""):
                    reader, writer = await asyncio.open_connection(*service.control.address)
                    stack.callback(writer.close)
                    writer.write(text.encode())
                    return reader, writer

                await scenario(service, connect)

        asyncio.run(main())

    return run


def request(path, headers="", body=None):
    start = "GET" if body is None else "POST"
    headers += "" if body is None else f"Content-Length: {len(body)}\r\n"
    return f"{start} {path} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n{body or ''}"


async def ask(connect, *arguments):
    reader, _ = await connect(request(*arguments))
    head, _, body = (await reader.read()).decode().partition("\r\n\r\n")
    return int(head.split()[1]), head, body


def test_every_route_answers_with_the_guarding_headers(serve):
    async def scenario(service, connect):
        for arguments, expected in [
            *(((path,), 200) for path in ("/", "/app.js", "/style.css", "/api/status", "/metrics")),
            (("/health",), 503),  # the line has no far end
            (("/../g.toml",), 404),
            (("/api/reload",), 405),
            (("/api/status", "Origin: http://x.example\r\n"), 403),
            (("/api/reload", "", "{}"), 401),
            (("/api/reload", POST, "{}"), 200),
            (("/api/reload", POST, "[" * 4000), 400),
            (("/api/reload", POST, " " * 5000), 413),
            (("/api/capture/start", POST, "{}"), 409),
        ]:
            status, head, body = await ask(connect, *arguments)
            assert status == expected, body
            assert "default-src 'none'" in head
            assert "nosniff" in head
            assert "Access-Control" not in head
            assert TOKEN not in body

    serve(scenario)


def test_a_malformed_request_leaves_no_token_in_the_log(serve, caplog):
    async def scenario(service, connect):
        assert (await ask(connect, "/", f"Authorization : Bearer {TOKEN}\r\n"))[0] == 400

    with caplog.at_level(logging.DEBUG):
        serve(scenario)
    assert TOKEN not in caplog.text


def test_connections_are_bounded_and_silent_ones_are_cut(serve, monkeypatch):
    monkeypatch.setattr(module, "PATIENCE", 100)

    async def scenario(service, connect):
        server = service.control
        for _ in range(module.MAX_CONNECTIONS + 3):
            await connect("GET / HT")
        await until(lambda: server.refused["max_connections"] == 3)
        for connection in server.connections:
            connection.allow(0)
        await until(lambda: not server.connections)
        assert (await ask(connect, "/api/status"))[0] == 200
        monkeypatch.setattr(module, "PATIENCE", 0.05)
        await connect()
        await connect(request("/api/reload", POST, "{}")[:-1])
        await until(lambda: server.refused["too_slow"] == module.MAX_CONNECTIONS + 2)

    serve(scenario)


def test_trace_readers_are_bounded_and_leave_the_tap_empty(serve):
    async def scenario(service, connect):
        readers = [await connect(request("/api/trace")) for _ in range(module.MAX_READERS)]
        for reader, _ in readers:
            await reader.readuntil(b'{"dropped": 0}\n')
        assert len(service.gateway.tap) == 1
        assert (await ask(connect, "/api/trace"))[0] == 503
        for _, writer in readers:
            writer.close()
        await until(lambda: not service.gateway.tap)

    serve(scenario)


def test_a_reload_that_replaces_the_server_is_still_answered(serve):
    async def scenario(service, connect):
        old = service.control
        service.path.write_text(service.path.read_text().replace(TOKEN, TOKEN + "2"))
        _, _, body = await ask(connect, "/api/reload", POST, "{}")
        assert json.loads(body) == {"done": ["[control] changed"]}
        await until(lambda: service.control is not old)
        assert (await ask(connect, "/api/reload", POST, "{}"))[0] == 401

    serve(scenario)


def test_a_refused_reload_that_adds_control_leaves_nothing_sampling(tmp_path):
    async def main():
        (file := tmp_path / "g.toml").write_text(FILE.replace("[control]", ""))
        async with Service(file) as service:
            with socket.create_server(("127.0.0.1", 0)) as taken:
                file.write_text(f'{FILE}listen = "127.0.0.1:{taken.getsockname()[1]}"')
                with pytest.raises(TransportError):
                    await service.reload()
            assert (service.control, service.monitor) == (None, None)

    asyncio.run(main())


def test_a_port_in_use_is_explained(serve):
    async def scenario(service, connect):
        settings = service.control.settings.model_copy(update={"listen": service.control.address})
        with pytest.raises(TransportError, match=r"already in use; .* change listen"):
            await module.ControlServer(service, service.monitor, settings).start()

    serve(scenario)
