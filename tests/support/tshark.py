"""tshark as an independent decoder. A run costs about a second, so decode many packets at once."""

import json
import os
import subprocess

from ag.observe.capture import Capture
from tests.support import needs

IUA_PREFERENCES = ("iua.support_ig:TRUE", "iua.use_gsm_sapi_values:FALSE")
"""Without these, Wireshark reads IUA by RFC 3057 and takes SAPI 0 for GSM."""


def write_capture(path, events, epoch=0.0):
    capture = Capture(path, epoch=epoch)
    for event in events:
        capture(event)
    capture.close()
    assert capture.dropped == 0
    return path


def decode(path, fields, preferences=()):
    """A dict per packet of those `fields` that it has. Repeats are joined by commas; numbers are ints."""
    command = [needs.program("tshark", "tshark"), "-n", "-r", str(path), "-T", "json"]
    command += [f"-e{field}" for field in sorted(set(fields))] + [f"-o{p}" for p in preferences]
    no_user_preferences = os.environ | {"WIRESHARK_CONFIG_DIR": str(path.parent)}
    result = subprocess.run(command, capture_output=True, text=True, env=no_user_preferences)
    assert result.returncode == 0, result.stderr
    return [
        {field: _value(",".join(values)) for field, values in packet["_source"]["layers"].items()}
        for packet in json.loads(result.stdout)
    ]


def _value(text):
    try:
        return int(text, 0)
    except ValueError:
        return {"True": 1, "False": 0}.get(text, text)  # newer versions spell booleans out
