"""Binding a socket by host name, over IPv4 or IPv6."""

import asyncio
import socket


async def bind(host: str, port: int, kind: socket.SocketKind) -> socket.socket:
    """A socket bound to the host's first usable address; "::" also takes IPv4.

    A name with addresses of both families, such as "localhost", is bound on IPv4, which is what
    most agents send to.
    """
    found = await asyncio.get_running_loop().getaddrinfo(
        host or None, port, type=kind, flags=socket.AI_PASSIVE
    )
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    bound = socket.socket(family, kind)
    try:
        if kind == socket.SOCK_STREAM:
            # On UDP this option would let a second daemon silently take the traffic.
            bound.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, True)
        if family == socket.AF_INET6:
            bound.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, False)
        bound.bind(address)
    except OSError:
        bound.close()
        raise
    return bound
