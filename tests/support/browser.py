"""Headless Chromium, to see a page as a user would. A run costs a second or two."""

import os
import subprocess
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from tests.support import needs

FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


def dom(page, *, settle=0.0):
    """The document after its scripts have had `settle` seconds. `page` is a Path or a loopback URL."""
    return _run(page, settle, "--dump-dom")


def screenshot(page, png, *, size=(1400, 1000), settle=0.0):
    _run(page, settle, f"--screenshot={png}", "--window-size={},{}".format(*size))
    return png


def _run(page, settle, *flags):
    if isinstance(page, Path):
        page = page.resolve(strict=True).as_uri()
    elif urlsplit(page).hostname not in ("127.0.0.1", "::1", "localhost"):
        raise ValueError(f"{page} is neither a Path nor a loopback URL")
    command = [needs.program("chromium", "chromium"), *FLAGS, *flags]
    if os.geteuid() == 0:
        command.append("--no-sandbox")  # Chromium will not start as root without it
    if settle:
        command.append(f"--virtual-time-budget={round(settle * 1000)}")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command += [f"--user-data-dir={profile}", page]
        result = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=100)
    assert result.returncode == 0, result.stderr
    return result.stdout
