"""Who may ask what of the control port."""

import hmac
import ipaddress
import re
from collections.abc import Mapping

from ag.settings.control import ControlSettings

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
    "Server": "e1ag",
}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::[0-9]{1,5})?", re.ASCII)


class RefusedError(Exception):
    """The text names the cause and the remedy. `cause` is one of a few words, to count by."""

    def __init__(self, text: str, status: int = 400, cause: str = "bad_request") -> None:
        super().__init__(text)
        self.status, self.cause = status, cause


def admit(settings: ControlSettings, method: str, headers: Mapping[str, str], *, page: bool) -> None:
    """Raises `RefusedError`. The `page` holds no data, so it needs no token, and any site may link to it."""
    host = headers.get("Host", "").lower()
    if not _is_ours(host, settings):
        raise RefusedError(
            "the gateway is not known by that host name; use its IP address, or add the name to "
            "hosts in [control]",
            *(403, "host"),
        )
    if page and method == "GET":
        return
    same_origin = headers.get("Origin", f"http://{host}").lower() in (f"http://{host}", f"https://{host}")
    if not same_origin or headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        raise RefusedError("the request comes from another site; open the gateway's page", 403, "cross_site")
    acting = method != "GET"
    if acting and not settings.actions:
        raise RefusedError(
            "actions are off; set actions = true and a token_file in [control], then send the gateway SIGHUP",
            *(403, "actions_off"),
        )
    if acting or not settings.private or settings.hosts:
        _check_token(headers.get("Authorization", ""), settings)
    if acting and headers.get("Content-Type", "").partition(";")[0].strip().lower() != "application/json":
        raise RefusedError("an action is JSON; send Content-Type: application/json", 415, "content_type")


def _is_ours(host: str, settings: ControlSettings) -> bool:
    """DNS rebinding needs a name that the attacker owns, so every IP address passes."""
    if not (match := _HOST.fullmatch(host)):
        return False
    name = match[1] or match[2]
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return name in ("localhost", settings.listen[0].lower().removesuffix("."), *settings.hosts)
    return True


def _check_token(header: str, settings: ControlSettings) -> None:
    scheme, _, given = header.partition(" ")
    secret = settings.secret.get_secret_value() if settings.secret else ""
    right = hmac.compare_digest(given.strip().encode(errors="replace"), secret.encode())
    if not (secret and right and scheme.lower() == "bearer"):
        raise RefusedError(
            f"the token is {'wrong' if header else 'missing'}; name the gateway's file, set E1AG_TOKEN, "
            "or send Authorization: Bearer TOKEN",
            *(401, "token"),
        )
