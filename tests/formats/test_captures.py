import functools
import io
import struct

import dpkt
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from streamfit.errors import InputError
from streamfit.ingest.files import source
from support.files import read_content, same_flows

START = 1_706_702_400_123_456_789


@pytest.fixture
def read(tmp_path):
    return functools.partial(read_content, tmp_path)


def ipv4(port=1, **fields):
    segment = dpkt.tcp.TCP(sport=port, dport=80, data=b"x" * 30)
    return bytes(dpkt.ip.IP(src=b"\1\2\3\4", dst=b"\5\6\7\1", p=6, data=segment, **fields))


def ipv6(port=1, hop_by_hop=False):
    payload = (b"\x11" + bytes(7)) * hop_by_hop + struct.pack(">HHHH", port, 53, 8, 0)
    header = struct.pack(">IHBB", 6 << 28, len(payload), 0 if hop_by_hop else 17, 64)
    return header + b"\1" * 16 + b"\2" * 16 + payload


def ethernet(packet, types="0800"):
    return bytes(12) + bytes.fromhex(types) + packet


def pcap(frames, link=1, order="<"):
    return struct.pack(order + "IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, link) + b"".join(
        struct.pack(order + "IIII", *divmod(START + i, 10**9), len(frame), 1500) + frame
        for i, frame in enumerate(frames)
    )


def block(kind, body, order):
    body += bytes(-len(body) % 4)
    length = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + length + body + length


def pcapng(interfaces, packets, order="<"):
    """Interfaces are (link type, resolution), and packets are (interface, ticks, frame)."""
    blocks = [(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
    for link, resolution in interfaces:
        blocks.append((1, struct.pack(order + "HHIHHB3xI", link, 0, 0, 9, 1, resolution, 0)))
    for interface, ticks, frame in packets:
        header = struct.pack(order + "5I", interface, *divmod(ticks, 2**32), len(frame), 1500)
        blocks.append((6, header + frame))
    return b"".join(block(kind, body, order) for kind, body in blocks)


@pytest.mark.parametrize("order", "<>")
def test_nanosecond_stamps_are_exact_and_sizes_are_those_on_the_wire(read, order):
    found = read(pcap([ethernet(ipv4())] * 3, order=order))
    assert (found.values, found.sizes) == ([START, START + 1, START + 2], [1500] * 3)


def test_a_capture_that_dpkt_wrote_is_read(read):
    for module in (dpkt.pcap, dpkt.pcapng):
        buffer = io.BytesIO()
        module.Writer(buffer).writepkts([(1706702400.25, ethernet(ipv4()))])
        assert read(buffer.getvalue()).values == [1706702400_250000000]


def test_tags_labels_options_and_a_short_snap_length_leave_the_flow_alone(read):
    frames = [
        ethernet(ipv4()),
        ethernet(ipv4(), "8100 0005 0800"),
        ethernet(ipv4(), "88a8 0001 8100 0002 8100 0003 0800"),
        ethernet(ipv4(), "8847 00010040 00020140"),
        ethernet(ipv4(), "8100 0005 8847 00020140"),
        ethernet(ipv4(hl=6, opts=b"\1\1\1\1")),
        ethernet(ipv4(hl=6, opts=b"\1\1\1\1"))[:42],
        ethernet(ipv4(port=2)),
        ethernet(ipv6(), "86dd"),
        ethernet(ipv6(hop_by_hop=True), "8847 00020140"),
        ethernet(ipv6(port=2), "86dd"),
        ethernet(bytes(28), "0806"),
        bytes(5),
    ]
    assert same_flows(read(pcap(frames)).flows) == [1] * 7 + [2, 3, 3, 4, 0, 0]


@pytest.mark.parametrize(
    ("link", "header"),
    [(113, bytes(14) + b"\x08\0"), (276, b"\x08\0" + bytes(18)), (101, b""), (0, b"\2\0\0\0")],
)
def test_other_link_types_give_the_flow_that_ethernet_does(read, link, header):
    assert read(pcap([header + ipv4()], link)).flows == read(pcap([ethernet(ipv4())])).flows


def test_each_interface_and_section_has_its_own_clock_and_link(read, monkeypatch):
    monkeypatch.setattr(source, "CHUNK", 50)
    first = pcapng([(1, 9), (101, 3)], [(0, START, ethernet(ipv4())), (1, 1706702401_500, ipv4())])
    second = pcapng([(101, 0x80 | 10)], [(0, 1706702402 * 1024 + 256, ipv4())], ">")
    found = read(first + second)
    assert found.values == [START, 1706702401_500000000, 1706702402_250000000]
    assert same_flows(found.flows) == [1, 1, 1]


def test_a_capture_that_was_cut_gives_its_whole_packets_and_says_so(read):
    found = read(pcap([ethernet(ipv4())] * 3)[:-5])
    assert len(found.values) == 2
    assert "only the first 2 packets" in found.said


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.booleans(), st.lists(st.tuples(st.integers(4, 250), st.integers(0, 255)), max_size=6))
def test_a_damaged_capture_never_crashes(read, newer, damage):
    frames = [ethernet(ipv4(hl=6, opts=bytes(4))), ethernet(ipv6(hop_by_hop=True), "86dd")] * 2
    data = bytearray(pcapng([(1, 9)], [(0, START, f) for f in frames]) if newer else pcap(frames))
    for position, byte in damage:
        data[position] = byte
    try:
        assert min(read(bytes(data)).values) >= 0
    except InputError as error:
        assert "no samples" in str(error)
