"""TCP and UDP sources and senders, on real loopback sockets."""

import asyncio
import collections
import contextlib
import socket
import ssl
import struct
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfit_connectors import datagrams, udp
from streamfit_connectors.framing import LineFramer
from streamfit_connectors.senders import TcpSender, UdpSender, cut_lines
from streamfit_connectors.tcp import TcpLimits, TcpSource
from streamfit_connectors.udp import UdpSource
from support.certificates import Certificates
from support.connectors import until
from support.needs import program

MANY = b"".join(b"stream gap %d\n" % i for i in range(300_000))


class Bucket:
    """A sink that is full when the test says so."""

    def __init__(self):
        self.data = bytearray()
        self.rejected = collections.Counter()
        self.room = asyncio.Event()
        self.room.set()

    @property
    def full(self):
        return not self.room.is_set()

    @property
    def lines(self):
        return [line for line in bytes(self.data).split(b"\n") if line]

    def put(self, lines):
        assert type(lines) is bytes and lines.endswith(b"\n")
        self.data += lines

    async def wait_for_room(self):
        await self.room.wait()

    def reject(self, reason, count=1):
        self.rejected[reason] += count


@pytest.fixture
def sink():
    return Bucket()


@pytest.fixture
async def listen(sink):
    async with contextlib.AsyncExitStack() as stack:

        async def start(kind, host="127.0.0.1", **options):
            source = kind(host, 0, sink, **options)
            await source.start()
            stack.push_async_callback(source.stop)
            return source

        yield start


@pytest.fixture
def connect():
    with contextlib.ExitStack() as stack:
        yield lambda source: stack.enter_context(socket.create_connection(source.address))


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    program("openssl")
    return Certificates(tmp_path_factory.mktemp("tls"))


@pytest.fixture(params=["bulk", "portable"])
def receiver(request, monkeypatch):
    if request.param == "portable":
        monkeypatch.setattr(udp, "make_receiver", datagrams.PortableReceiver)


async def send(kind, address, lines, *options):
    def run():
        with contextlib.closing(kind(*address, *options)) as sender:
            sender.send([("stream", lines)])
            sender.confirm()

    await asyncio.to_thread(run)


def send_datagrams(address, payloads):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for payload in payloads:
            sender.sendto(payload, address)


@given(st.lists(st.text("ab\n", max_size=12).map(str.encode)))
def test_framing_loses_no_short_line_wherever_reads_end(reads):
    sink = Bucket()
    framer = LineFramer(sink)
    for read in reads:
        framer.feed(bytearray(read + b"left\nover"), len(read), line_bytes=5)
        assert framer.held <= 6
    framer.finish()
    sent = [line for line in b"".join(reads).split(b"\n") if line]
    assert [line for line in sink.lines if len(line) <= 6] == [s for s in sent if len(s) <= 6]
    assert set(sink.lines) <= set(sent)
    assert len(sink.lines) + sink.rejected["too_long"] == len(sent)


@given(st.text("ab\n").map(str.encode), st.integers(1, 9))
def test_pieces_are_whole_lines_and_only_a_single_line_is_oversize(lines, size):
    pieces = list(cut_lines(lines, size))
    assert b"".join(pieces) == lines
    assert all(piece.endswith(b"\n") for piece in pieces[:-1])
    assert all(len(piece) <= size or b"\n" not in piece[:-1] for piece in pieces)


async def test_a_last_line_without_newline_arrives_on_a_clean_close(listen, sink):
    source = await listen(TcpSource)
    await send(TcpSender, source.address, MANY + b"last gap 1")
    assert sink.data == MANY + b"last gap 1\n"


@pytest.mark.parametrize("tls", [False, True])
async def test_a_line_cut_by_a_reset_is_counted_and_not_delivered(
    listen, sink, connect, certificates, tls
):
    peer = connect(await listen(TcpSource, ssl_context=tls and certificates.server_context()))
    if tls:
        wrap = certificates.client_context().wrap_socket
        peer = await asyncio.to_thread(wrap, peer, server_hostname="localhost")
    peer.sendall(b"a gap 1\na gap 12")
    await until(lambda: sink.data)
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()
    await until(lambda: sink.rejected == {"unfinished_line": 1})
    assert sink.data == b"a gap 1\n"


async def test_an_endless_line_counts_once_and_its_connection_goes_on(listen, sink):
    source = await listen(TcpSource)
    await send(TcpSender, source.address, b"before\n" + b"x" * 20_000_000 + b"\nafter\n")
    assert sink.data == b"before\nafter\n"
    assert sink.rejected == {"too_long": 1}


async def test_too_many_unfinished_bytes_cost_the_longest_line_only(listen, sink, connect):
    source = await listen(TcpSource, limits=TcpLimits(unfinished_bytes=1000))
    greedy, modest = connect(source), connect(source)
    greedy.sendall(b"x" * 998)
    await until(lambda: source.bytes_received == 998)
    modest.sendall(b"a gap")
    await until(lambda: sink.rejected == {"too_long": 1})
    modest.sendall(b" 1\n")
    greedy.sendall(b"xx\nb gap 2\n")
    await until(lambda: sorted(sink.lines) == [b"a gap 1", b"b gap 2"])


async def test_connections_past_the_limit_are_refused_until_one_leaves(listen, sink, connect):
    source = await listen(TcpSource, limits=TcpLimits(connections=2))
    first, _, _ = (connect(source) for _ in range(3))
    await until(lambda: sink.rejected == {"too_many_connections": 1})
    first.close()
    await until(lambda: source.connections == 1)
    await send(TcpSender, source.address, b"in\n")
    assert sink.data == b"in\n"


async def test_an_idle_connection_is_closed_but_not_one_that_we_hold_back(listen, sink, connect):
    source = await listen(TcpSource, limits=TcpLimits(idle_seconds=0.3))
    sink.room.clear()
    connect(source).sendall(b"waiting\n")
    await until(lambda: source.connections == 1)
    connect(source)
    await until(lambda: sink.rejected == {"idle_connection": 1})
    assert source.connections == 1 and not sink.data
    sink.room.set()
    await until(lambda: sink.data == b"waiting\n")


async def test_a_busy_connection_does_not_starve_a_quiet_one_when_room_is_scarce(
    listen, sink, connect
):
    source = await listen(TcpSource)
    put = sink.put
    sink.put = lambda lines: (put(lines), sink.room.clear())
    busy, quiet = connect(source), connect(source)
    await until(lambda: source.connections == 2)
    sink.room.clear()
    quiet.sendall(b"quiet\n")
    for _ in range(3):
        busy.sendall(b"busy\n")
        await asyncio.sleep(0.01)
        sink.room.set()
        await until(lambda: sink.full)
    assert b"quiet" in sink.lines


async def test_stop_hands_over_what_the_kernel_holds_even_to_a_full_sink(listen, sink, connect):
    source = await listen(TcpSource)
    sink.room.clear()
    peer = connect(source)
    peer.setblocking(False)
    taken = MANY[: peer.send(MANY)]
    await source.stop()
    assert sink.data == taken[: taken.rindex(b"\n") + 1]


async def test_tls_carries_everything_even_if_the_sender_just_closes(listen, sink, certificates):
    source = await listen(TcpSource, ssl_context=certificates.server_context())

    def send_and_close():
        plain = socket.create_connection(source.address)
        with certificates.client_context().wrap_socket(plain, server_hostname="localhost") as peer:
            peer.sendall(MANY + b"last")

    await asyncio.to_thread(send_and_close)
    await until(lambda: sink.data.endswith(b"last\n"), timeout=20)
    assert sink.data == MANY + b"last\n"


async def test_tls_refuses_plain_text_and_a_sender_without_certificate(listen, sink, certificates):
    source = await listen(TcpSource, ssl_context=certificates.server_context(verify_clients=True))
    for context in (None, certificates.client_context()):
        with pytest.raises(OSError):
            await send(TcpSender, source.address, b"stranger gap 1\n", context)
    with pytest.raises(ssl.SSLCertVerificationError):
        await send(TcpSender, source.address, b"", ssl.create_default_context())
    await send(TcpSender, source.address, b"friend\n", certificates.client_context(True))
    assert sink.data == b"friend\n"
    assert sink.rejected == {"tls_handshake": 3}


@pytest.mark.parametrize("kind, sender", [(TcpSource, TcpSender), (UdpSource, UdpSender)])
async def test_ipv6(listen, sink, kind, sender):
    try:
        source = await listen(kind, "::1")
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    await send(sender, source.address, b"six\n")
    await until(lambda: sink.lines == [b"six"])


@pytest.mark.parametrize("kind", [TcpSource, UdpSource])
async def test_a_port_in_use_is_an_error(listen, sink, kind):
    with pytest.raises(OSError, match="in use"):
        await kind(*(await listen(kind)).address, sink).start()


async def test_datagrams_of_any_size_stay_apart_and_stop_hands_them_over(listen, sink, receiver):
    source = await listen(UdpSource)
    sink.room.clear()
    big = b"x" * (65_507 if sys.platform == "linux" else 9000)
    send_datagrams(source.address, [b"a gap 1", b"", big, b"b gap 2\nc gap 3\n", b"d gap 4"])
    await source.stop()
    assert sink.lines == [b"a gap 1", big, b"b gap 2", b"c gap 3", b"d gap 4"]
    assert source.bytes_received == len(big) + 30


async def test_the_udp_sender_splits_no_line(listen, sink, receiver):
    source = await listen(UdpSource)
    lines = MANY[: MANY.index(b"\n", 100_000) + 1]
    await send(UdpSender, source.address, lines)
    await until(lambda: sink.lines == lines.splitlines())


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts the kernel's drops")
async def test_every_datagram_of_a_flood_is_delivered_or_counted(listen, sink, monkeypatch):
    monkeypatch.setattr(udp, "_RECEIVE_BUFFER_BYTES", 4096)
    source = await listen(UdpSource, backlog_bytes=100)
    sink.room.clear()
    sent = 0
    while not (source.kernel_drops and sink.rejected) and sent < 1_000_000:
        send_datagrams(source.address, [b"a gap 1"] * 5000)
        sent += 5000
        await asyncio.sleep(0)
    await source.stop()
    assert source.kernel_drops and sink.rejected["queue_full"]
    assert len(sink.lines) + sink.rejected["queue_full"] + source.kernel_drops == sent
