"""The `[control]` table."""

import ipaddress
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, PlainValidator, PrivateAttr, SecretStr, model_validator

from ag.settings.values import Address, FilePath, Flag, Table

DEFAULT_ADDRESS = ("127.0.0.1", 8642)
MIN_TOKEN, MAX_TOKEN = 16, 256
_MAKE_ONE = "`openssl rand -hex 16` makes one"


def check_token(text: str) -> str:
    """The error never quotes it."""
    if not re.fullmatch(f"[!-~]{{{MIN_TOKEN},{MAX_TOKEN}}}", text):
        raise ValueError(
            f"needs a token of {MIN_TOKEN} to {MAX_TOKEN} ASCII characters, without spaces; {_MAKE_ONE}"
        )
    return text


def read_token(path: Path) -> str:
    try:
        if path.exists() and not path.is_file():  # a pipe would block the gateway's loop
            raise ValueError("has a token_file that is no plain file; name a file that holds the token")
        with path.open("rb") as file:
            octets = file.read(4096)
    except OSError as error:
        # Not the path: it may be the token itself, under the wrong key.
        raise ValueError(f"cannot read its token_file: {error.strerror}; check its path and owner") from None
    encoding = "utf-16" if octets[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return check_token(octets.decode(encoding, "replace").strip())


def _host(value: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,253}", value, re.ASCII):
        raise ValueError('must be a host name without a port, such as "lab.example.org"')
    return value.lower().removesuffix(".")


# It never fails, as a field's error would quote the value. The table's own check does.
_Secret = Annotated[SecretStr, PlainValidator(lambda v: SecretStr(v if isinstance(v, str) else ""))]


class ControlSettings(Table):
    listen: Address = DEFAULT_ADDRESS
    actions: Flag = False
    token: _Secret | None = None
    token_file: FilePath | None = None
    hosts: tuple[Annotated[str, AfterValidator(_host)], ...] = ()
    _secret: SecretStr | None = PrivateAttr(None)

    @property
    def secret(self) -> SecretStr | None:
        """The token, from either key. Settings whose token files differ in content are unequal."""
        return self._secret

    @property
    def private(self) -> bool:
        """Whether only this machine is meant to reach the port."""
        try:
            return ipaddress.ip_address(self.listen[0]).is_loopback
        except ValueError:
            return self.listen[0].lower() == "localhost"

    @model_validator(mode="before")
    @classmethod
    def _hide_unknown(cls, table: Any) -> Any:
        """A misspelt key may hold the token."""
        if isinstance(table, dict):
            return {key: value if key in cls.model_fields else "..." for key, value in table.items()}
        return table

    @model_validator(mode="after")
    def _find_token(self) -> Self:
        remedy = f'add token_file = "PATH", a file with a token ({_MAKE_ONE})'
        if self.token is not None and self.token_file:
            raise ValueError("has both token and token_file; keep one")
        if self.token is not None:
            self._secret = SecretStr(check_token(self.token.get_secret_value()))
        elif self.token_file:
            self._secret = SecretStr(read_token(self.token_file))
        elif self.actions:
            raise ValueError(f"has actions = true, which needs a token; {remedy}")
        elif not self.private:
            raise ValueError(f"listens beyond loopback, where reading needs a token too; {remedy}")
        elif self.hosts:
            raise ValueError(f"has hosts, by which others reach it, so reading needs a token; {remedy}")
        return self
