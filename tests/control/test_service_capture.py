import asyncio
import threading

import pytest

from ag.control import service as module
from ag.control.service import Service
from ag.observe.capture import Capture, CaptureError, read_capture
from tests.control.test_service import FILE
from tests.observe.test_capture import SABME


def serve(directory, table, scenario, **options):
    async def main():
        (directory / "g.toml").write_text(FILE + table)
        async with Service(directory / "g.toml", **options) as service:
            await scenario(service)

    asyncio.run(main())


def test_a_capture_starts_and_stops_while_running(tmp_path):
    async def scenario(service):
        assert (service.capture, list(tmp_path.glob("c*"))) == (None, [])
        for count in (1, 2):
            await asyncio.gather(service.start_capture(), service.start_capture())
            for _ in range(count):
                service.gateway.tap.emit(SABME)
            await service.stop_capture()
            assert (service.capture, service.gateway.tap) == (None, [])

    serve(tmp_path, 'capture = { path = "c.pcapng", at_start = false }', scenario)
    assert [len(list(read_capture(tmp_path / name))) for name in ("c.1.pcapng", "c.pcapng")] == [1, 2]


def test_starting_with_no_path_names_the_remedy(tmp_path):
    with pytest.raises(CaptureError, match=r"add \[capture\]"):
        serve(tmp_path, "", Service.start_capture)


def test_a_capture_that_cannot_open_is_a_warning_and_can_be_retried(tmp_path):
    async def scenario(service):
        assert service.capture.stopped == "No such file or directory"
        assert any(r.level == "warning" and "cannot write the capture" in r.text for r in service.recent)
        (tmp_path / "later").mkdir()
        await service.start_capture()
        assert service.capture.stopped is None

    serve(tmp_path, 'capture = { path = "later/c" }', scenario)


def test_a_wrong_path_on_the_command_line_is_fatal(tmp_path):
    with pytest.raises(CaptureError, match="No such file"):
        serve(tmp_path, "", Service.stop_capture, capture_file=tmp_path / "no/c")


def test_a_disk_that_hangs_at_open_does_not_hold_the_loop(tmp_path, monkeypatch):
    disk_moves, closed = threading.Event(), threading.Event()

    class Hanging(Capture):
        def _open(self):
            disk_moves.wait()
            super()._open()

        def close(self):
            super().close()
            closed.set()

    async def scenario(service):
        assert "did not answer" in service.capture.stopped

    monkeypatch.setattr(module, "Capture", Hanging)
    monkeypatch.setattr(module, "DISK_TIMEOUT", 0.01)
    serve(tmp_path, "", scenario, capture_file=tmp_path / "c")
    disk_moves.set()
    assert closed.wait(30)
