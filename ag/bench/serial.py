"""Relays and consoles. Only the ports that the bench file names are ever opened."""

import codecs
import contextlib
import re
import termios
import time
from collections.abc import Iterator

import serial

from ag.bench.serial_settings import ConsoleSettings, PortSettings, RelaySettings, placeholders
from ag.bench.settings import BenchSettings
from ag.config.explain import suggest

MAX_RECEIVED = 65536
"""Characters that one wait reads before it gives up."""
_SHOWN = 1000
_POLL = 0.02
_LCUS_GAP = 0.01


class SerialError(Exception):
    """A serial device cannot be reached, or did not answer as expected."""


class _Port:
    """Opened on first use, and again after a failure, as when a USB adapter was plugged back in."""

    def __init__(self, settings: PortSettings, what: str, levels: dict[str, bool]) -> None:
        self._settings, self._levels = settings, levels
        self._what = f"{what} on {settings.url}"
        self._device: serial.Serial | None = None
        self._decoder = codecs.getincrementaldecoder("utf-8")("backslashreplace")
        self._unread = ""

    @contextlib.contextmanager
    def use(self) -> Iterator[serial.Serial]:
        try:
            yield self._device or self._open()
        except (OSError, ValueError, termios.error) as error:
            self.close()
            raise SerialError(
                f"{self._what}: {error}; check the url and the cable, that no other program has the port, "
                "and that you may use it (often the group dialout)"
            ) from None

    def send(self, octets: bytes) -> None:
        """What came earlier is no answer to this, and is discarded."""
        with self.use() as device:
            device.reset_input_buffer()
            self._unread = ""
            device.write(octets)

    def expect(self, pattern: str, within: float) -> re.Match[str]:
        end = time.monotonic() + within
        while not (match := re.search(pattern, self._unread)):
            full = len(self._unread) >= MAX_RECEIVED
            if full or time.monotonic() >= end:
                text, self._unread = self._unread, ""
                limit = f"{MAX_RECEIVED} characters" if full else f"{within:g} s"
                got = f"{'...' * (len(text) > _SHOWN)}{text[-_SHOWN:]!r}" if text else "nothing"
                raise SerialError(f"{self._what}: expected {pattern!r} within {limit}; received {got}")
            with self.use() as device:
                self._unread += self._decoder.decode(device.read(4096))
        self._unread = self._unread[match.end() :]
        return match

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            with contextlib.suppress(OSError):
                device.close()

    def _open(self) -> serial.Serial:
        url, baud = self._settings.url, self._settings.baud
        device = serial.serial_for_url(url, baud, timeout=_POLL, exclusive=True, do_not_open=True)
        if not url.startswith("rfc2217:"):  # which refuses one
            device.write_timeout = self._settings.timeout
        for signal, level in self._levels.items():  # or pyserial would raise both, and cut a line
            setattr(device, signal, level)
        device.open()
        self._device = device
        return device


class Relay:
    def __init__(self, settings: RelaySettings, port: _Port) -> None:
        self._settings, self._port = settings, port
        self.is_open: bool | None = None
        """Whether it cuts its line. None until a command has gone through."""

    def open(self) -> None:
        """Cut the line."""
        self._switch(True)

    def close(self) -> None:
        self._switch(False)

    @contextlib.contextmanager
    def opened(self) -> Iterator[None]:
        try:
            self.open()
            yield
        finally:
            self.close()

    def _switch(self, cut: bool) -> None:
        settings, port, channel = self._settings, self._port, self._settings.channel or 0
        on, self.is_open = cut == (settings.cut_when == "on"), None
        if settings.kind == "lcus":
            port.send(bytes([0xA0, channel, on, (0xA0 + channel + on) & 0xFF]))
            time.sleep(_LCUS_GAP)
        elif settings.kind == "numato":
            self._switch_numato("on" if on else "off", "0123456789ABCDEFGHIJKLMNOPQRSTUV"[channel])
        else:
            with port.use() as device:
                setattr(device, settings.kind, on)
        time.sleep(settings.settle)
        self.is_open = cut

    def _switch_numato(self, state: str, channel: str) -> None:
        self._port.send(f"relay {state} {channel}\rrelay read {channel}\r".encode())
        # The board echoes, so "on" and "off" also come back as parts of commands.
        answer = self._port.expect(r"(?<!relay )\b(on|off)[\r\n>]", self._settings.timeout)[1]
        if answer != state:
            raise SerialError(f"relay {self._settings.name} is still {answer}; check its channel and supply")


class Console:
    """Its waits are in real time. The bench's lines and peers run on meanwhile."""

    def __init__(self, settings: ConsoleSettings, port: _Port) -> None:
        self._settings, self._port = settings, port

    def send(self, text: str) -> None:
        """One line. Whatever was received before it is discarded."""
        self._port.send((text + self._settings.newline).encode())

    def expect(self, pattern: str, within: float | None = None) -> re.Match[str]:
        """Read up to the end of the first match."""
        return self._port.expect(pattern, self._settings.timeout if within is None else within)

    def run(self, command: str, /, **values: object) -> str:
        """Send a command of the bench file. Returns what came, up to its `expect` or else the prompt."""
        name, commands = self._settings.name, self._settings.commands
        if command not in commands:
            raise ValueError(f"console {name} has no command {command!r}; {suggest(command, commands)}")
        if missing := placeholders(commands[command].send) - values.keys():
            raise ValueError(f"{command} of console {name} names {{{min(missing)}}}; given: {[*values]}")
        self.send(commands[command].send.format(**values))
        pattern = commands[command].expect or self._settings.prompt
        if pattern is None:
            return ""
        match = self.expect(pattern)
        return match.string[: match.end()]


class SerialDevices:
    def __init__(self, settings: BenchSettings) -> None:
        self._settings = settings
        self._ports: dict[str, _Port] = {}
        self._relays = {r.name: Relay(r, self._port(r, f"relay {r.name}")) for r in settings.relay}
        self._consoles = {c.name: Console(c, self._port(c, f"console {c.name}")) for c in settings.console}

    def relay(self, name: str) -> Relay:
        if name not in self._relays:
            raise ValueError(f"the bench has no relay {name!r}; {suggest(name, self._relays)}")
        return self._relays[name]

    def console(self, name: str) -> Console:
        return self._consoles[name]

    def lacks_console(self, name: str, command: str | None = None) -> str | None:
        commands = next((c.commands for c in self._settings.console if c.name == name), None)
        if commands is None:
            return f"the bench has no console {name!r}"
        return None if command in (None, *commands) else f"console {name!r} has no command {command!r}"

    def restore(self) -> None:
        """Close each relay that is not known to be closed. One that fails does not keep the others open."""
        with contextlib.ExitStack() as stack:
            for relay in reversed(self._relays.values()):
                if relay.is_open is not False:
                    stack.callback(relay.close)

    def close(self) -> None:
        with contextlib.ExitStack() as stack:
            for port in self._ports.values():
                stack.callback(port.close)
            self.restore()

    def _port(self, device: PortSettings, what: str) -> _Port:
        sharing = [relay for relay in self._settings.relay if relay.url == device.url]
        levels: dict[str, bool] = {r.kind: r.cut_when == "off" for r in sharing if r.channel is None}
        what = "relay board" if len(sharing) > 1 else what
        return self._ports.setdefault(device.url, _Port(device, what, levels))
