"""Our structs and numbers against DAHDI's header, as the compiler sees it."""

import ctypes
import os
import subprocess

from e1line.dahdi import abi

STRUCTS = {"bufferinfo": abi.BufferInfo, "maintinfo": abi.MaintInfo, "spaninfo": abi.SpanInfo}
PREFIXES = {"": abi.Ioctl, "EVENT_": abi.Event, "ALARM_": abi.AlarmBit, "MAINT_": abi.Maint}


def claims():
    for name, value in vars(abi).items():
        if type(value) is int and not name.startswith("_"):
            yield name if name == "ELAST" else f"DAHDI_{name}", value
    for prefix, members in PREFIXES.items():
        for member in members:
            yield f"DAHDI_{prefix}{member.name}", member.value
    for name, struct in STRUCTS.items():
        yield f"sizeof(struct dahdi_{name})", ctypes.sizeof(struct)
        for field, _ in struct._fields_:
            yield f"__builtin_offsetof(struct dahdi_{name}, {field})", getattr(struct, field).offset
            yield f"sizeof(((struct dahdi_{name} *)0)->{field})", getattr(struct, field).size


def test_the_compiler_agrees_with_every_size_offset_and_number():
    source = "#include <dahdi/user.h>\n" + "".join(
        f'_Static_assert({expression} == {value}u, "{expression}");\n'
        for expression, value in [*claims(), ("DAHDI_CODE", 0)]  # the last is wrong, to show that it looks
    )
    command = ["gcc", "-fsyntax-only", "-I", os.environ["DAHDI_INCLUDE"], "-x", "c", "-"]
    output = subprocess.run(command, input=source, capture_output=True, text=True).stderr
    errors = [line.partition("error: ")[2] for line in output.splitlines() if "error: " in line]
    assert errors == ['static assertion failed: "DAHDI_CODE"']
