"""Keeps a fault of Debian's gRPC out of the tests' own client."""

import ctypes
import re
from pathlib import Path

import grpc  # noqa: F401


def stop_deadlock_detection():
    """Abseil's detection names the memory that it takes, which many kernels refuse. If that falls
    between gRPC's connect() and its look at errno, the connection fails with "Invalid argument".
    """
    maps = Path("/proc/self/maps").read_text()
    for path in set(re.findall(r"/\S+/libabsl_synchronization\S+", maps)):
        # The function's namespace differs with the release.
        name = re.search(rb"_ZN4absl\w+SetMutexDeadlockDetectionMode\w+", Path(path).read_bytes())
        ctypes.CDLL(path)[name[0].decode()](0)
