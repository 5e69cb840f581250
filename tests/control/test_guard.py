import pytest

from ag import config
from ag.control.guard import RefusedError, admit

TOKEN = "0123456789abcdef-secret"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
JSON = {"Content-Type": "application/json; charset=utf-8"}
ACTING = f'actions = true\ntoken = "{TOKEN}"'
OPEN = f'listen = "0.0.0.0:1"\ntoken = "{TOKEN}"'
NAMED = f'hosts = ["Lab.Example"]\ntoken = "{TOKEN}"'
FILE = """
[[line]]
name = "pbx"
driver = "virtual"
listen = "127.0.0.1:0"
[[isdn]]
line = "pbx"
interface_id = 1
[iua]
transport = "tcp"
listen = "127.0.0.1:0"
[control]
"""


def verdict(table, method, headers, page=False):
    try:
        admit(config.loads(FILE + table).control, method, {"Host": "127.0.0.1:1"} | headers, page=page)
    except RefusedError as error:
        return "shows the token" if TOKEN in str(error) else error.cause
    return "ok"


@pytest.mark.parametrize(
    ("table", "method", "headers", "expected"),
    [
        ("", "GET", {}, "ok"),
        *(("", "GET", {"Host": h}, "ok") for h in ("LOCALHOST", "localhost.:9", "[::1]:9", "192.0.2.1")),
        *(("", "GET", {"Host": h}, "host") for h in ("", "x.example", "127.0.0.1.x.example", "a@localhost")),
        (NAMED, "GET", {"Host": "lab.example"}, "token"),
        (NAMED, "GET", {"Host": "lab.example", "Origin": "https://lab.example"} | BEARER, "ok"),
        *(
            ("", "GET", {"Origin": o}, "cross_site")
            for o in ("null", "http://127.0.0.1:2", "http://x.example")
        ),
        *(("", "GET", {"Sec-Fetch-Site": s}, "cross_site") for s in ("cross-site", "same-site")),
        (OPEN, "GET", {}, "token"),
        (OPEN, "GET", BEARER, "ok"),
        (OPEN, "POST", BEARER | JSON, "actions_off"),
        (ACTING, "GET", {}, "ok"),
        (ACTING, "POST", BEARER | JSON, "ok"),
        (ACTING, "POST", BEARER | JSON | {"Origin": "http://x.example"}, "cross_site"),
        (ACTING, "POST", BEARER | {"Content-Type": "text/plain"}, "content_type"),
        *(
            (ACTING, "POST", JSON | {"Authorization": given}, "token")
            for given in ("", "Bearer ", f"Bearer {TOKEN[:-1]}", f"Basic {TOKEN}", "Bearer \udcff\u044f")
        ),
    ],
)
def test_who_is_admitted(table, method, headers, expected):
    assert verdict(table, method, headers) == expected


def test_the_page_needs_no_token_but_a_known_host():
    assert verdict(OPEN, "GET", {"Sec-Fetch-Site": "cross-site"}, page=True) == "ok"
    assert verdict(OPEN, "GET", {"Host": "x.example"}, page=True) == "host"


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("actions = true", "needs a token"),
        ('listen = "0.0.0.0:1"', "beyond loopback"),
        ('listen = "lab.example:1"', "beyond loopback"),
        ('hosts = ["lab.example"]', "needs a token"),
        ('token = "secret"', "16 to 256"),
        ('token = ["secret"]', "16 to 256"),
        (f'tokn = "{TOKEN}"', "did you mean 'token'"),
        (f'token_file = "{TOKEN}"', "cannot read its token_file"),
        (f'token = "{TOKEN}"\ntoken_file = "t"', "keep one"),
    ],
)
def test_an_unsafe_file_is_refused_without_showing_the_token(table, words):
    with pytest.raises(config.ConfigError, match=words) as caught:
        config.loads(FILE + table)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_a_token_file_is_read_as_saved_and_a_new_token_is_a_change(tmp_path, encoding):
    (file := tmp_path / "g.toml").write_text(FILE + 'token_file = "t"')
    (tmp_path / "t").write_text(TOKEN + "\r\n", encoding)
    first = config.load(file)
    assert first.control.secret.get_secret_value() == TOKEN
    assert TOKEN not in repr(first)
    assert config.load(file) == first
    (tmp_path / "t").write_text(TOKEN + "2")
    assert config.load(file).control != first.control
