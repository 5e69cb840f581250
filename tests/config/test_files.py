from pathlib import Path

import pytest

from ag import config
from ag.transport import Transport

GOOD = """# a comment
[[line]]
name = "pbx"
driver = "frames"
path = "sockets"

[[line]]
name = "an"
driver = "virtual"
listen = "127.0.0.1:2048"

[[isdn]]
line = "pbx"
interface_id = 1

[[v5]]
name = "village"
links = [{ line = "an", link_id = 2, c_channels = [15, 16, 31] }]

[iua]
transport = "sctp"
listen = "127.0.0.1:9900"
profile = "rfc"

[v5ua]
transport = "tcp"
listen = "127.0.0.1:5675"
"""
RUSSIAN = GOOD.replace("a comment", "\u0448\u043b\u044e\u0437")


def load(directory, octets):
    (directory / "gateway.toml").write_bytes(octets)
    return config.load(directory / "gateway.toml")


def problems(text):
    with pytest.raises(config.ConfigError) as caught:
        config.loads(text)
    return caught.value.problems


def test_defaults_and_paths(tmp_path):
    settings = load(tmp_path, GOOD.encode())
    (access,), line = settings.isdn, settings.line[0]
    assert (access.timeslot, access.side, access.tei) == (16, "network", (0,))
    assert (line.path, line.down_after, line.up_after) == (tmp_path / "sockets", 0.1, 0.2)
    assert (settings.iua.t_r, settings.v5ua.transport, settings.line[1].crc4) == (3, Transport.TCP, True)


@pytest.mark.parametrize(
    "octets",
    [
        *(RUSSIAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1251")),
        b"\xfe\xff" + RUSSIAN.encode("utf-16-be"),
        GOOD.replace("\n", "\r\n").encode(),
        GOOD.replace("\n", "\r").encode(),
        GOOD.replace('"tcp"', '"TCP"').replace('"rfc"', '"RFC"').replace('"virtual"', '"Virtual"').encode(),
    ],
    ids=range(10),
)
def test_files_as_people_save_them(tmp_path, octets):
    assert load(tmp_path, octets) == load(tmp_path, GOOD.encode())


@pytest.mark.parametrize(
    ("octets", "cause"),
    [
        (GOOD.replace("village", "\u0441\u0435\u043b\u043e").encode("cp1251"), "save the file as UTF-8"),
        (GOOD.replace('"tcp"', "\u201ctcp\u201d").encode(), 'use plain " quotes'),
        (GOOD.replace('"tcp"', "tcp").encode(), "line 26.*text needs quotes"),
        (GOOD.encode("utf-16")[:-1], "not valid utf-16"),
        (b"#" * (2**20 + 1), "larger than the limit"),
        (b"a = " + b"[" * 5000, "too deeply nested"),
        (b"", "nothing to backhaul"),
    ],
    ids=range(7),
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, octets, cause):
    with pytest.raises(config.ConfigError, match=cause):
        load(tmp_path, octets)


LINKS = ", ".join(f'{{ line = "an", link_id = {n} }}' for n in range(3, 19))
MISTAKES = [
    ("profile =", "profil =", "iua.profil = \"rfc\" is not a known key; did you mean 'profile'?"),
    ("path =", "crc4 = true\npath =", "line[1].crc4 = true is not a known key; choose from 'name', "),
    ('"virtual"', '"virtaul"', "line[2].driver = \"virtaul\" is not known; did you mean 'virtual'?"),
    ('"tcp"', '"udp"', "v5ua.transport = \"udp\" is not known; choose from 'sctp', "),
    ('line = "pbx"', 'line = "pbz"', 'isdn[1].line = "pbz" names no [[line]]; '),
    ("interface_id = 1", "interface_id = 1\ntimeslot = 32", "isdn[1].timeslot = 32 must be at most 31"),
    (
        "interface_id = 1",
        "interface_id = 1\ntimeslot = true",
        "isdn[1].timeslot = true must be a whole number",
    ),
    ("interface_id = 1", 'interface_id = "1"', 'isdn[1].interface_id = "1" is a number in quotes'),
    ("interface_id = 1", "", "isdn[1].interface_id is missing"),
    ("[15, 16, 31]", "[16, 17]", "v5[1].links[1].c_channels[2] = 17 must be 15, 16 or 31"),
    ("[15, 16, 31]", "[16, 16]", "c_channels[2] = 16 is already used by v5[1].links[1].c_channels[1]"),
    ("[15, 16, 31]", "[]", "v5[1] has no C-channel"),
    ('line = "pbx"', 'line = "an"', "c_channels[2] = 16 is already used by isdn[1].timeslot"),
    ("31] }", f"31] }}, {LINKS}", "v5[1].links has 17 entries; the most is 16"),
    ("31] }", '31] }, { line = "pbx", link_id = 2 }', "links[2].link_id = 2 is already used by"),
    ("[[v5]]", '[[isdn]]\nline = "an"\ninterface_id = 1\n[[v5]]', "isdn[2].interface_id = 1 is already used"),
    (":9900", "", 'iua.listen = "127.0.0.1" must be "host:port"'),
    (":9900", ":99000", "has a port above 65535"),
    ("127.0.0.1:9900", "127.0.0.256:9900", "neither an IP address nor a host name"),
    ("127.0.0.1:9900", "::1:9900", 'needs brackets around an IPv6 address: "[::1]:9900"'),
    (":5675", ":2048", 'v5ua.listen = "127.0.0.1:2048" is already used by line[2].listen'),
    (
        '"127.0.0.1:5675"',
        '["127.0.0.1:1", "127.0.0.2:1"]',
        "v5ua has several addresses, which needs transport",
    ),
    ('profile = "rfc"', 'connect = "127.0.0.1:1"', "iua needs either listen"),
    ('profile = "rfc"', "t_r = nan", "iua.t_r = NaN must be"),
    ('profile = "rfc"', '[[iua.as]]\nname = "a"\ninterfaces = [7]', "names no [[isdn]] interface_id"),
    ("[[isdn]]", "[isdn]", "isdn must be a list; a table that may repeat has double brackets"),
    ("[iua]", "[iau]", "iau is not a known key; did you mean 'iua'?"),
    ("[iua]", "[uia]", "[[isdn]] needs an [iua] table"),
    ("127.0.0.1:5675", "localhost:2048", 'v5ua.listen = "localhost:2048" is already used by line[2].listen'),
    ("127.0.0.1:5675", "0.0.0.0:2048", 'v5ua.listen = "0.0.0.0:2048" is already used by line[2].listen'),
    ("[15, 16, 31]", "[16.0, 16]", "v5[1].links[1].c_channels[1] = 16.0 must be a whole number"),
    (
        'profile = "rfc"',
        'allowed_asp_ids = [1]\nas = [{ name = "a", interfaces = [1], asp_ids = [2] }]',
        "iua lets no ASP join the AS 'a'; add one of its asp_ids to allowed_asp_ids",
    ),
]


@pytest.mark.parametrize(("old", "new", "expected"), MISTAKES, ids=range(len(MISTAKES)))
def test_each_mistake_is_named_with_its_key_and_value(old, new, expected):
    assert expected in "\n".join(problems(GOOD.replace(old, new)))


@pytest.mark.parametrize("host", ["127.0.0.2", "[::1]"])
def test_another_address_may_have_the_same_port(host):
    assert config.loads(GOOD.replace("127.0.0.1:5675", f"{host}:2048")).v5ua.listen[0][1] == 2048


def test_all_mistakes_come_at_once_and_each_only_once():
    text = GOOD
    for old, new, _ in (MISTAKES[n] for n in (0, 2, 4, 5, 9, 16)):
        text = text.replace(old, new)
    assert len(problems(text)) == 6


@pytest.mark.parametrize(
    "value", ["1", '"x"', "[1]", "[[]]", "{ a = 1 }", "[{ a = [] }]", "1979-05-27", "1.5"]
)
def test_no_value_of_the_wrong_kind_escapes_as_another_exception(value):
    rows = GOOD.splitlines()
    refused = 0
    for n, row in enumerate(rows):
        if " = " in row:
            try:
                config.loads("\n".join([*rows[:n], f"{row.split(' = ')[0]} = {value}", *rows[n + 1 :]]))
            except config.ConfigError:
                refused += 1
    assert refused >= 12


@pytest.mark.parametrize("example", sorted(Path(__file__).parents[2].glob("examples/*.toml")), ids=str)
def test_the_examples_are_valid(example):
    assert config.load(example).line


@pytest.mark.parametrize(
    "rest", ['token = "hunter2hunter2hunter2"', "[control]\ntoken = hunter2hunter2hunter2"]
)
def test_a_token_is_never_quoted_back(rest):
    text = "\n".join(problems(GOOD + rest))
    assert "token" in text
    assert "hunter2" not in text


@pytest.mark.parametrize("text", ['["line 99"]\n["line 99"]\n', "a." * 1500 + "a = 1"], ids=["key", "deep"])
def test_odd_keys_are_refused_without_a_traceback(text):
    assert len(problems(text)) == 1


def test_one_directory_in_two_spellings_is_one_directory():
    text = "".join(f'[[line]]\nname = "{p}"\ndriver = "frames"\npath = "{p}"\n' for p in ("a", "./a/"))
    assert any("its own directory" in problem for problem in problems(text))
