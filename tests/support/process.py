"""e1ag as its own process."""

import contextlib
import re
import signal
import subprocess
import sys
import threading

E1AG = [sys.executable, "-m", "ag"]


def e1ag(*arguments, **options):
    return subprocess.run(
        [*E1AG, *map(str, arguments)], capture_output=True, text=True, timeout=100, **options
    )


class Process:
    def __init__(self, *arguments, env=None):
        self.popen = subprocess.Popen(
            [*E1AG, *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=env,
        )
        self.log = ""
        self._ended = False
        self._changed = threading.Condition()
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def _read(self):
        with self.popen.stdout as output:
            for line in output:
                with self._changed:
                    self.log += line
                    self._changed.notify_all()
        with self._changed:
            self._ended = True
            self._changed.notify_all()

    def wait_for(self, pattern, within=60):
        with self._changed:
            self._changed.wait_for(lambda: self._ended or re.search(pattern, self.log), within)
        match = re.search(pattern, self.log)
        assert match, f"no {pattern!r} in:\n{self.log}"
        return match

    @property
    def ports(self):
        found = re.findall(r"(IUA|V5UA|control): .*listening on \S+:(\d+)", self.log)
        return {name.lower(): int(port) for name, port in found}

    def stop(self, number=signal.SIGTERM):
        self.popen.send_signal(number)
        code = self.popen.wait(30)
        self._reader.join(30)
        return code

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)


@contextlib.contextmanager
def gateway_process(directory, text, *arguments, env=None):
    file = directory / "gateway.toml"
    file.write_text(text)
    with Process("run", file, *arguments, env=env) as process:
        process.wait_for("is running")
        yield process
