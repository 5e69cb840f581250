"""Builds what the guest boots from Debian's packages, which are unpacked and never installed."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
from pathlib import Path

# Laid over the host's files in the guest. Installing some of these would rebuild the host's initramfs.
TOOLS = """
    dahdi libtonezone2.0 kmod libkmod2 udev libudev1 iproute2 libbpf1 libmnl0 ethtool
    nftables libnftables1 libnftnl11 libxtables12 libjansson4 libedit2 libbsd0
""".split()  # noqa: SIM905
MODULES = """
    crypto lib net drivers/virtio drivers/net/veth.ko drivers/net/dummy.ko drivers/net/wan/hdlc.ko
    fs/9p fs/netfs fs/fscache fs/overlayfs
""".split()  # noqa: SIM905
BOOT_MODULES = ["virtio_pci", "9pnet_virtio", "9p", "overlay"]
KBUILD = """
obj-m := dahdi.o dahdi_dynamic.o dahdi_dynamic_loc.o
dahdi-objs := dahdi-base.o dahdi-sysfs.o dahdi-sysfs-chan.o dahdi-version.o
ccflags-y := -I$(src)/../../include -I$(src)
"""
MODPROBE = "options dahdi auto_assign_spans=1\nsoftdep libcrc32c pre: crc32c_generic\n"


class BuildError(Exception):
    pass


def _run(*command, **options):
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=400, **options)
    except (OSError, subprocess.TimeoutExpired) as error:
        raise BuildError(error) from None
    if done.returncode:
        raise BuildError(f"{' '.join(map(str, command))} failed:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done.stdout


class _Apt:
    """With package lists of its own: the host's may be missing or stale, and only root can renew them."""

    def __init__(self, work):
        self.work = work
        (work / "lists/partial").mkdir(parents=True)
        self.options = [f"-oDir::State::Lists={work}/lists", f"-oDir::Cache={work}", "-oAcquire::Retries=3"]
        _run("apt-get", *self.options, "update", "--error-on=any")

    def depends(self, package):
        return re.findall(r"Depends: (linux-\S+)", _run("apt-cache", *self.options, "depends", package))

    def download(self, *packages):
        _run("apt-get", *self.options, "download", *packages, cwd=self.work)

    def unpack(self, package, target, *members):
        [deb] = self.work.glob(f"{package}_*.deb")
        script = 'dpkg-deb --fsys-tarfile "$0" | tar -x --keep-directory-symlink "$@"'
        _run("bash", "-o", "pipefail", "-c", script, deb, "-C", target, *members)


def _merged_usr(root):
    for name in ("bin", "sbin", "lib"):
        (root / "usr" / name).mkdir(parents=True)
        (root / name).symlink_to(f"usr/{name}")
    return root


def _build(image):
    work = image / "work"
    apt = _Apt(work)
    root, source = _merged_usr(image / "root"), _merged_usr(work / "source")
    [kernel] = apt.depends("linux-image-amd64")
    release = kernel.removeprefix("linux-image-")
    headers = f"linux-headers-{release}"
    sources = [headers, *apt.depends(headers), "dahdi-dkms", "busybox-static"]
    apt.download(kernel, *sources, *TOOLS)
    for package in sources:
        apt.unpack(package, source)
    for package in TOOLS:
        apt.unpack(package, root)
    modules = f"lib/modules/{release}"
    wanted = [f"./{modules}/kernel/{name}" for name in MODULES]
    apt.unpack(kernel, root, "--wildcards", "./boot/vmlinuz-*", f"./{modules}/modules.*", *wanted)
    (root / f"boot/vmlinuz-{release}").rename(image / "vmlinuz")

    [dahdi] = source.glob("usr/src/dahdi-*")
    [common] = source.glob("usr/src/linux-headers-*-common")
    drivers = dahdi / "drivers/dahdi"
    (drivers / "Kbuild").write_text(KBUILD)
    objects = source / "usr/src" / headers
    make = ["make", f"-j{os.cpu_count()}", "-C", common, f"O={objects}", f"M={drivers}", "modules"]
    _run(*make, env={"PATH": os.environ["PATH"]})  # without the variables of the make that runs us
    for module in drivers.glob("*.ko"):
        _run("strip", "--strip-debug", "-o", root / modules / module.name, module)
    shutil.copytree(dahdi / "include", image / "include")
    (root / "etc/modprobe.d/guest.conf").write_text(MODPROBE)
    kmod = root / "bin/kmod"
    _run("depmod", "-b", root, release, executable=kmod)

    initramfs = work / "initramfs"
    (initramfs / "modules").mkdir(parents=True)
    shutil.copy(source / "bin/busybox", initramfs)
    show = ["modprobe", "-C", os.devnull, "-d", root, "-S", release, "--show-depends", "-a", *BOOT_MODULES]
    in_order = dict.fromkeys(re.findall(r"insmod (.*\.ko)", _run(*show, executable=kmod)))
    for place, module in enumerate(in_order):
        shutil.copy(module, initramfs / f"modules/{place:02}.ko")
    initramfs.rename(image / "initramfs")
    shutil.rmtree(work)


def build(cache: Path) -> Path:
    """The directory that holds `vmlinuz`, `initramfs`, `root` and `include`; built once for each recipe."""
    image = cache / hashlib.sha256(Path(__file__).read_bytes()).hexdigest()[:12]
    cache.mkdir(parents=True, exist_ok=True)
    with open(cache / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (image / "done").exists():
            print(f"Building the guest's kernel and DAHDI in {image}", flush=True)
            shutil.rmtree(image, ignore_errors=True)
            _build(image)
            (image / "done").touch()
    return image
