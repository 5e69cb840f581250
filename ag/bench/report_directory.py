"""A report's directory. A list of the files that a run wrote tells the next run which to remove."""

import fcntl
import re
from pathlib import Path

import pytest

PAGE, JUNIT, MANIFEST = "index.html", "junit.xml", ".e1ag-report"
_OURS = re.compile(r"index\.html|junit\.xml|captures/[\w.-]+\.pcapng")


class ReportDirectory:
    """Held by one run at a time, and rid of the last run's files. Raises `pytest.UsageError`."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        try:
            (self.path / "captures").mkdir(parents=True, exist_ok=True)
            self._manifest = (self.path / MANIFEST).open("a+", encoding="ascii", errors="replace")
            try:
                self._clear()
            except BaseException:
                self.close()
                raise
        except OSError as error:
            cause = "another run is writing there" if isinstance(error, BlockingIOError) else error.strerror
            raise pytest.UsageError(
                f"cannot write the report to {path}: {cause}; choose another directory"
            ) from None

    def _clear(self) -> None:
        fcntl.flock(self._manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
        self._manifest.seek(0)
        for name in filter(_OURS.fullmatch, self._manifest.read().splitlines()):
            (self.path / name).unlink(missing_ok=True)
        self._manifest.truncate(0)
        for name in (PAGE, JUNIT):
            if (self.path / name).exists():
                raise FileExistsError(0, f"it holds a file {name} that e1ag did not write")

    def claim(self, name: str) -> Path:
        """Listed before it is written, so that the files of a killed run are known too."""
        print(name, file=self._manifest, flush=True)
        return self.path / name

    def claim_capture(self, number: int, test: str) -> Path:
        stem = f"captures/{number:03}-" + re.sub(r"[^\w-]+", "-", test, flags=re.ASCII)[:100].strip("-")
        while (self.path / f"{stem}.pcapng").exists():  # the user's
            stem += "_"
        return self.claim(f"{stem}.pcapng")

    def close(self) -> None:
        self._manifest.close()
