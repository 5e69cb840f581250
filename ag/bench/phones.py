"""Someone at a telephone: an emulated subscriber, or commands on the console of real equipment."""

from typing import TYPE_CHECKING, Literal

import pytest

from ag.peers import Call
from ag.settings.numbering import Kind

if TYPE_CHECKING:
    from ag.bench.bench import Bench

PhoneKind = Literal["pstn", "isdn", "pbx"]
_KINDS = {"pstn": Kind.PSTN_PORT, "isdn": Kind.ISDN_PORT, "pbx": Kind.PRI}


class Phone:
    """The nth test telephone of its kind. What it does is judged on the wire, with `bench.expect`."""

    def __init__(self, bench: "Bench", kind: PhoneKind, nth: int) -> None:
        if kind not in _KINDS:
            raise ValueError(f"there is no {kind!r} phone; choose from {', '.join(_KINDS)}")
        self._bench, self._kind = bench, kind
        self._role: Literal["pbx", "an"] = "pbx" if kind == "pbx" else "an"
        self._call: Call | None = None
        self._off_hook = False
        bench.need("pri" if kind == "pbx" else "v5")
        ports: tuple[int, ...] = getattr(bench.file.bench.phones, kind)
        if nth >= len(ports):
            pytest.skip(f"the bench file lists {len(ports)} under phones.{kind}; this needs {nth + 1}")
        self.port = ports[nth]
        if kind != "pbx" and self.port >= getattr(bench.settings.v5[0].peers, f"{kind}_ports"):
            pytest.skip(f"the V5 interface has no {kind.upper()} port {self.port}; set phones.{kind}")
        interface = bench.settings.isdn[0].interface_id if kind == "pbx" else bench.settings.v5[0].name
        self.number = bench.settings.numbering().number(_KINDS[kind], interface, self.port)

    def dial(self, number: str) -> None:
        """Go off hook, and dial."""
        if self._bench.is_real(self._role):
            self._command("dial", number=number)
        elif self._kind == "pbx":
            self._call = self._bench.pbx.dial(number, self.number)
        else:
            an = self._bench.an
            self._call = (an.port if self._kind == "pstn" else an.isdn_port)(self.port).dial(number)

    def answer(self) -> None:
        """Emulated subscribers have answered by themselves, unless a test changed their `rule`."""
        if self._bench.is_real(self._role):
            self._command("off_hook")

    def hang_up(self) -> None:
        if self._call is not None:
            self._call.hang_up()
        elif self._bench.is_real(self._role):
            self._command("on_hook")
        else:
            raise ValueError("this phone has not dialled; clear the call from the one that has")

    def put_down(self) -> None:
        """At the end of the test."""
        if self._off_hook:
            self.hang_up()

    def _command(self, name: str, **values: str) -> None:
        prefix = "isdn_" if self._kind == "isdn" else ""
        self._bench.need(*(f"console.{self._role}.{prefix}{each}" for each in (name, "on_hook")))
        self._off_hook = name != "on_hook"
        self._bench.console(self._role).run(prefix + name, port=self.port, **values)
