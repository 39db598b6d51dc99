"""Two hosts on a wire of their own, so that a multicast reaches nothing but a test's cameras."""

import ctypes
import os
import socket
import subprocess
from contextlib import contextmanager

from tests.support.needs import require

_NETWORK = 0x40000000  # CLONE_NEWNET
_libc = ctypes.CDLL(None, use_errno=True)

INTERFACE, OUR_ADDRESS = "cameras0", "192.0.2.1"
CAMERA_ADDRESSES = [f"192.0.2.{number}" for number in range(9, 14)]


@contextmanager
def _returning():
    with open("/proc/thread-self/ns/net") as before:  # noqa: PTH123
        try:
            yield
        finally:
            if os.readlink("/proc/thread-self/ns/net") != os.readlink(f"/proc/self/fd/{before.fileno()}"):  # noqa: PTH115
                _enter(before.fileno())


def _enter(descriptor):
    assert _libc.setns(descriptor, _NETWORK) == 0, os.strerror(ctypes.get_errno())


def _enter_a_new_one():
    made = _libc.unshare(_NETWORK) == 0
    require(made, f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}")
    _ip("link set lo up")


def _ip(*commands):
    subprocess.run(["ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)


@contextmanager
def private_wire():
    """Moves this thread, and the threads and processes that it starts, to the near host.

    Gives a context manager within which the thread is on the far host, which has CAMERA_ADDRESSES.
    """
    with _returning():
        _enter_a_new_one()
        with open("/proc/thread-self/ns/net") as far:  # noqa: PTH123

            @contextmanager
            def far_host():
                with _returning():
                    _enter(far.fileno())
                    yield

            _enter_a_new_one()
            _ip(
                f"link add {INTERFACE} type veth peer name far0 netns /proc/{os.getpid()}/fd/{far.fileno()}",
                f"address add {OUR_ADDRESS}/24 dev {INTERFACE}",
                f"link set {INTERFACE} up",
            )
            with far_host():
                _ip(*(f"address add {address}/24 dev far0" for address in CAMERA_ADDRESSES), "link set far0 up")
            assert INTERFACE in dict(socket.if_nameindex()).values()
            yield far_host
