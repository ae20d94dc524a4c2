"""A real nginx in front of a pool of servers, and open-loop load, all on loopback."""

import asyncio
import contextlib
import json
import shutil
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from support.daemon import wait_for
from support.needs import missing

CONFIG = """
daemon off;
master_process off;
pid nginx.pid;
events {{ worker_connections 1000; }}
http {{
    {temporary}
    log_format timed '{{"time": $msec, "request_time": $request_time, "status": $status}}';
    server {{
        listen unix:{folder}/nginx.sock;
        access_log {log} timed;
        location / {{ proxy_pass http://127.0.0.1:{port}; }}
    }}
}}
"""
FIT_FLAGS = ("--column", "time", "--took-column", "request_time", "--time-marks", "end")


def schedule(seconds, rate, service, burst=1, seed=0):
    """When each request is sent, and the lognormal time for which it keeps a server."""
    rng, bursts = np.random.default_rng(seed), round(seconds * rate / burst)
    times = np.sort(rng.uniform(0, seconds, bursts)).repeat(burst)
    work = rng.lognormal(0, 0.5, len(times))
    return times, work * (service / work.mean())


def _work(listener):
    """Like a synchronous application server: one request at a time, from the shared backlog."""
    while True:
        try:
            connection, _ = listener.accept()
        except OSError:
            return
        with connection, contextlib.suppress(OSError, IndexError):
            time.sleep(float(connection.recv(4096).split()[1][1:]))
            connection.sendall(b"HTTP/1.0 200 OK\r\nContent-Length: 0\r\n\r\n")


async def _send(path, times, work):
    async def request(seconds):
        reader, writer = await asyncio.open_unix_connection(path)
        writer.write(f"GET /{seconds:.6f} HTTP/1.0\r\n\r\n".encode())
        await reader.read()
        writer.close()

    start = time.monotonic()
    async with asyncio.timeout(times[-1] + 60), asyncio.TaskGroup() as group:
        for due, seconds in zip(times, work, strict=True):
            await asyncio.sleep(start + due - time.monotonic())
            group.create_task(request(seconds))


def run(servers, load, log):
    """Put the load through nginx and so many servers. Returns the latencies in nginx's log."""
    nginx = shutil.which("nginx") or shutil.which("/usr/sbin/nginx") or missing("no nginx")
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    with (
        tempfile.TemporaryDirectory(prefix="nginx-") as folder,
        socket.create_server(("127.0.0.1", 0), backlog=1024) as listener,
    ):
        temporary = " ".join(f"{kind}_temp_path {kind};" for kind in kinds)
        config, path = Path(folder, "nginx.conf"), Path(folder, "nginx.sock")
        port = listener.getsockname()[1]
        config.write_text(CONFIG.format(temporary=temporary, folder=folder, log=log, port=port))
        pool = [threading.Thread(target=_work, args=(listener,)) for _ in range(servers)]
        with subprocess.Popen([nginx, "-p", folder, "-c", config, "-e", "stderr"]) as process:
            for server in pool:
                server.start()
            try:
                wait_for(lambda: Path(folder, "nginx.pid").exists() or process.poll() is not None)
                asyncio.run(_send(path, *load))
            finally:
                process.terminate()
                listener.shutdown(socket.SHUT_RDWR)
                for server in pool:
                    server.join()
    entries = [json.loads(line) for line in Path(log).read_text().splitlines()]
    assert [entry["status"] for entry in entries] == [200] * len(load[0])
    return np.array([entry["request_time"] for entry in entries])
