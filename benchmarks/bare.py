"""The baseline of the daemon's rates: an asyncio server that reads each line and splits it."""

import asyncio
import multiprocessing
import os
import socket
import time
from multiprocessing.connection import Connection
from pathlib import Path

SECONDS = 4


def _serve(pipe: Connection, separator: bytes | None, in_chunks: bool) -> None:
    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if in_chunks:
            rest = b""
            while chunk := await reader.read(1 << 16):
                *lines, rest = (rest + chunk).split(b"\n")
                for line in lines:
                    line.split(separator)
        elif separator:
            while line := await reader.readline():
                line.split(separator)
        else:
            while line := await reader.readline():
                float(line.split()[2])
        writer.close()

    async def main() -> None:
        server = await asyncio.start_server(handle, "127.0.0.1", 0)
        pipe.send(server.sockets[0].getsockname())
        await server.serve_forever()

    asyncio.run(main())


def cpu_of(pids: list[int]) -> float:
    """The seconds of CPU that these processes have used."""
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(f[11]) + int(f[12]) for f in fields) / os.sysconf("SC_CLK_TCK")


def bare_rates(
    data: bytes, separator: bytes | None = None, in_chunks: bool = False
) -> tuple[float, float]:
    """Lines a second, and a second of CPU.

    Without a separator the lines are the daemon's own, and their first value is made a float too.
    It awaits each line, unless it reads `in_chunks`.
    """
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=_serve, args=[theirs, separator, in_chunks])
    process.start()
    try:
        address, lines, sent = ours.recv(), data.count(b"\n"), 0
        start, cpu = time.perf_counter(), cpu_of([process.pid])
        with socket.create_connection(address) as connection:
            while time.perf_counter() - start < SECONDS:
                connection.sendall(data)
                sent += lines
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)
        return sent / (time.perf_counter() - start), sent / (cpu_of([process.pid]) - cpu)
    finally:
        process.kill()
        process.join()
