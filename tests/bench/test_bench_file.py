import shutil
from pathlib import Path

import pytest

from ag.bench.settings import load_bench
from ag.config import ConfigError
from tests.support.process import e1ag

EXAMPLES = Path(__file__).parents[2] / "examples/bench"
RELAY = '[[relay]]\nname = "a"\nurl = "/dev/x"\n'
CONSOLE = '[[console]]\nname = "a"\nurl = "/dev/x"\n'


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("patiense = 3", "did you mean 'patience'"),
        ('real = ["mgc"]', 'needs gateway = "FILE"'),
        ('real = "mcg"', "is not known"),
        ('gateway = "none.toml"', "none.toml"),
        ('cable = [{ line = "prj" }]', "names no [[line]]"),
        ('cable = [{ line = "pri", relay = "a" }]', "names no [[relay]]"),
        ('phones = { answering = "9x" }', "must be 1 to 20 digits"),
        (RELAY + 'kind = "lcus"\nchannel = 0', "needs a channel from 1 to 255"),
        (RELAY + 'kind = "numato"', "needs a channel from 0 to 31"),
        (RELAY + 'kind = "dtr"\nchannel = 1', "does not take"),
        (2 * (RELAY + 'kind = "lcus"\nchannel = 1\n'), "need a channel each"),
        (CONSOLE.replace("/dev/x", "ttyUSB0"), "must be a device"),
        (CONSOLE + 'prompt = "("', "is no regular expression"),
        (CONSOLE + 'commands = { a = "{" }', "double a brace"),
        (CONSOLE + 'commands = { a = { send = "x", expcet = "y" } }', "did you mean 'expect'"),
    ],
)
def test_mistake_is_explained(tmp_path, text, wanted):
    (tmp_path / "bench.toml").write_text(text)
    with pytest.raises(ConfigError) as caught:
        load_bench(tmp_path / "bench.toml")
    assert wanted in str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_saved_on_windows(tmp_path, encoding):
    path = shutil.copytree(EXAMPLES, tmp_path / "b") / "bench.toml"
    plain = load_bench(path)
    path.write_text(path.read_text().replace('"lcus"', '"LCUS"'), encoding, newline="\r\n")
    assert load_bench(path) == plain


def test_check_takes_a_bench_file():
    assert "relay primary: lcus" in e1ag("check", "--bench", EXAMPLES / "bench.toml").stdout
    wrong = e1ag("check", "--bench", EXAMPLES / "gateway.toml")
    assert (wrong.returncode, "is not a known key" in wrong.stderr) == (2, True)
