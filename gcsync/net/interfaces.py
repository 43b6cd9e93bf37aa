"""This machine's own addresses, so that a server can say how to reach it."""

import contextlib
import fcntl
import socket
import struct
import sys

_SIOCGIFADDR = 0xC0206921 if sys.platform == "darwin" else 0x8915
_REQUEST = struct.Struct("16s4x4s16x")  # struct ifreq: a name, then a struct sockaddr_in


def reachable_hosts(bound: str) -> list[str]:
    """Names for a server that listens on the address `bound`, which may be a wildcard."""
    if bound not in ("::", "0.0.0.0"):
        return [bound]
    return [*_interface_addresses(), socket.gethostname()]


def _interface_addresses() -> list[str]:
    """The IPv4 address of each network interface that has one, loopback aside."""
    addresses = []
    with contextlib.suppress(OSError), socket.socket(type=socket.SOCK_DGRAM) as handle:
        for _, name in socket.if_nameindex():
            with contextlib.suppress(OSError):
                reply = fcntl.ioctl(handle, _SIOCGIFADDR, _REQUEST.pack(name.encode(), b""))
                addresses.append(socket.inet_ntoa(_REQUEST.unpack(reply)[1]))
    return [address for address in addresses if not address.startswith("127.")]
