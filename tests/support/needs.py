"""Independent peers that a test needs: a skip where one is missing, a failure in CI."""

import ctypes
import os
import shutil

import pytest


def missing(what):
    if os.environ.get("CI"):
        pytest.fail(f"CI must have {what}")
    pytest.skip(f"needs {what}")


def program(name, package):
    return shutil.which(name) or missing(f"{name} (apt-get install {package})")


def library(soname, package):
    try:
        return ctypes.CDLL(soname)
    except OSError:
        return missing(f"{soname} (apt-get install {package})")
