"""Runs pytest in a QEMU guest that has DAHDI and kernel SCTP. See docs/testing.md."""

import compileall
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.kernel.image import BuildError, build

CHECKOUT = Path(__file__).resolve().parents[2]
TESTS = "tests/kernel tests/transport/test_contract.py tests/transport/test_kernel.py"
SECOND_GUEST = "test_bench.py and lines"
QEMU = "qemu-system-x86_64"
LIMIT = float(os.environ.get("GUEST_TIMEOUT", 900))
GUEST_FAILED = 70  # none of pytest's exit codes


def job(image, command):
    """The shell functions that `init` calls."""
    python = [sys.executable, sys.prefix, sys.base_prefix, *filter(os.path.isdir, sys.path)]
    needed = {
        form(path) for path in [CHECKOUT, image, *python] for form in (os.path.abspath, os.path.realpath)
    }
    hidden = {match[0] for path in needed if (match := re.match(r"/(tmp|run)/[^/]+", path))}
    closed = {up for path in needed for up in [Path(path), *Path(path).parents] if not up.stat().st_mode & 1}
    prepare = [["keep", path] for path in hidden]
    prepare += [
        ["chroot", "/new", "/bin/chmod", "o+rx", str(path)] for path in closed
    ]  # for tests that drop root
    environment = {
        "PATH": f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin",
        "HOME": "/tmp",
        "LANG": "C.UTF-8",
        "COLUMNS": str(shutil.get_terminal_size((110, 24)).columns),
        "E1AG_GUEST": "1",
        "DAHDI_INCLUDE": str(image / "include"),
        **{name: os.environ[name] for name in ("CI", "LD_LIBRARY_PATH") if name in os.environ},
    }
    steps = [
        ["cd", str(CHECKOUT)],
        ["export", *(f"{name}={value}" for name, value in environment.items())],
        ["/sbin/modprobe", "-a", "sctp", "dahdi_dynamic_loc"],
        ["exec", *command],
    ]
    return "".join(
        f"{name}() {{\n{' && '.join(map(shlex.join, commands)) or ':'}\n}}\n"
        for name, commands in (("prepare", prepare), ("job", steps))
    )


def pack(image, command, scratch):
    tree = shutil.copytree(image / "initramfs", scratch / "initramfs")
    shutil.copy(Path(__file__).with_name("init"), tree)
    (tree / "job").write_text(job(image, command))
    script = "./busybox find . | ./busybox cpio -o -H newc >../initrd"
    subprocess.run(script, shell=True, cwd=tree, check=True, capture_output=True)


def boot(image, command):
    """Runs a command in a new guest, and returns its exit status."""
    share = "local,security_model=none,readonly=on,multidevs=remap"
    kvm = os.environ.get("GUEST_KVM") == "1"
    with tempfile.TemporaryDirectory() as directory:
        scratch = Path(directory)
        pack(image, command, scratch)
        console = scratch / "console"
        console.touch()
        qemu = [
            *(QEMU, "-nodefaults", "-no-user-config", "-display", "none", "-nic", "none", "-no-reboot"),
            *(("-accel", "kvm", "-cpu", "host") if kvm else ("-accel", "tcg")),
            *("-m", "1024", "-kernel", image / "vmlinuz", "-initrd", "initrd"),
            *("-append", "console=ttyS0 quiet panic=-1 oops=panic mitigations=off cryptomgr.notests"),
            *("-serial", "file:console", "-serial", "stdio"),
            *("-virtfs", f"{share},mount_tag=host,path=/"),
            *("-virtfs", f"{share},mount_tag=packages,path={str(image / 'root').replace(',', ',,')}"),
        ]
        # Through a pipe, which blocks: QEMU drops what a slow terminal cannot take.
        with (
            subprocess.Popen(["cat"], stdin=subprocess.PIPE) as output,
            subprocess.Popen(qemu, cwd=scratch, stdin=subprocess.DEVNULL, stdout=output.stdin) as guest,
        ):
            try:
                guest.wait(LIMIT)
                problem = "stopped before the tests ended"
            except subprocess.TimeoutExpired:
                problem = f"was still running after {LIMIT:g} s (GUEST_TIMEOUT)"
            finally:
                guest.kill()
        log = console.read_text(errors="replace")
    if status := re.search(r"guest exit status (\d+)\.", log):
        return int(status[1])
    print(f"\nThe guest's console ended with:\n{log[-6000:]}\nFAILED: the guest {problem}", file=sys.stderr)
    return GUEST_FAILED


def main(arguments):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))  # so that QEMU ends with us
    if not shutil.which(QEMU):
        sys.exit(f"{QEMU} is missing: sudo apt-get install qemu-system-x86")
    try:
        image = build(CHECKOUT / ".cache/kernel")
    except BuildError as error:
        sys.exit(f"Cannot build the guest, which needs Debian 12 on x86-64 and its package mirror: {error}")
    pytest = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "-o", f"testpaths={TESTS}"]

    # Compiling is slow under emulation, and the guest can keep no bytecode. Collecting compiles the tests.
    sys.dont_write_bytecode = False
    for package in ("ag", "drivers", "tests"):
        compileall.compile_dir(CHECKOUT / package, quiet=2)
    writing = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    subprocess.run([*pytest, "--collect-only"], cwd=CHECKOUT, env=writing, capture_output=True)

    pytest.append(f"--color={'yes' if sys.stdout.isatty() else 'no'}")
    if arguments:
        return boot(image, [*pytest, *arguments])
    # A second guest takes the longer half of the HIL suite, and its output follows the first's.
    with tempfile.TemporaryFile("w+", errors="replace") as output:
        own = [sys.executable, "-m", __spec__.name, "tests/kernel/test_bench.py", "-k", SECOND_GUEST]
        with subprocess.Popen(own, cwd=CHECKOUT, stdout=output, stderr=output) as second:
            try:
                status = boot(image, [*pytest, "-k", f"not ({SECOND_GUEST})"])
                second.wait()
            finally:
                second.terminate()
        output.seek(0)
        print(output.read(), end="")
    return status or second.returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
