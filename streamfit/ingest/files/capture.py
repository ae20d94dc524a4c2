"""Packet captures in the pcap and pcapng formats.

dpkt describes the headers and dissects the packets. Its readers are not used, because they round
times to floats, know one interface only, and cannot tell when a pipe has gone quiet.
"""

import struct
from collections.abc import Iterable, Iterator
from typing import TypeAlias

import dpkt
import numpy as np
from dpkt import pcap, pcapng

from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.packets import LINK_TYPES, FlowFinder
from streamfit.ingest.files.source import Truncated
from streamfit.ingest.formats.units import SECOND
from streamfit.ingest.lines import hash_flows

_Packet: TypeAlias = tuple[int, int, int, bytes]
"""Epoch nanoseconds (-1 for none), bytes on the wire, link type, and the bytes that were kept."""

_SECTION = pcapng.PCAPNG_BT_SHB.to_bytes(4)
_LARGEST_RECORD = 1 << 26
_LATEST = 9 * 10**18


def is_capture(start: bytes) -> bool:
    """Whether a file that starts so is a capture."""
    return start[:4] == _SECTION or int.from_bytes(start[:4]) in pcap.MAGIC_TO_PKT_HDR


def capture_samples(chunks: Iterable[bytes], stream: str, notes: Notes) -> Iterator[Batch]:
    """Each packet's time, size and flow, a batch for each chunk."""
    notes.place = "packet"
    finder, count, links = FlowFinder(), 0, set(LINK_TYPES)
    try:
        for packets in _packets(chunks):
            for number, packet in enumerate(packets, count + 1):
                if not 0 <= packet[0] < _LATEST:
                    notes.skip("no usable time", number, "")
                if packet[2] not in links:
                    links.add(packet[2])
                    notes.say(f"packets of link type {packet[2]} are counted, but have no flows")
            count += len(packets)
            if packets := [packet for packet in packets if 0 <= packet[0] < _LATEST]:
                times, sizes, link_types, frames = zip(*packets, strict=True)
                samples = Samples(stream, "time", np.array(times, np.int64), len(times))
                samples.flows = hash_flows(list(map(finder.five_tuple, link_types, frames)))
                samples.sizes = np.array(sizes, np.float64)
                yield Batch([samples])
    except Truncated as error:
        notes.warn(f"read only the first {count:,} packets of the file: {error}")


def _packets(chunks: Iterable[bytes]) -> Iterator[list[_Packet]]:
    reader: _Pcap | _PcapNg | None = None
    data = b""
    for chunk in chunks:
        data += chunk
        reader = reader or (_PcapNg() if data.startswith(_SECTION) else _Pcap())
        packets: list[_Packet] = []
        try:
            data = data[reader.read(data, packets) :]
        except (dpkt.Error, struct.error, ValueError, LookupError) as error:
            yield packets
            raise Truncated("the next record is damaged") from error
        yield packets
    if data:
        raise Truncated("it ends inside a record")


class _Pcap:
    def __init__(self) -> None:
        self._record: struct.Struct | None = None
        self._tick = 1000
        self._link_type = 0

    def read(self, data: bytes, packets: list[_Packet]) -> int:
        """Append the whole packets in `data`, and return how many bytes were used."""
        at = 0
        if self._record is None:
            at = pcap.FileHdr.__hdr_len__
            if len(data) < at:
                return 0
            record = pcap.MAGIC_TO_PKT_HDR[int.from_bytes(data[:4])].__hdr_fmt__
            header = (pcap.LEFileHdr if record.startswith("<") else pcap.FileHdr)(data[:at])
            self._record = struct.Struct(record)
            self._tick = 1 if header.magic == pcap.TCPDUMP_MAGIC_NANO else 1000
            self._link_type = header.linktype & 0xFFFF
        while (start := at + self._record.size) <= len(data):
            seconds, ticks, kept, size = self._record.unpack_from(data, at)[:4]
            if kept > _LARGEST_RECORD or ticks * self._tick > SECOND:
                raise ValueError(kept)
            if start + kept > len(data):
                break
            at = start + kept
            time = seconds * SECOND + ticks * self._tick
            packets.append((time, size, self._link_type, data[start:at]))
        return at


class _PcapNg:
    def __init__(self) -> None:
        self._order = "<"
        self._interfaces: list[tuple[int, int, int]] = []
        """Link type, ticks a second, and the offset of the clock in nanoseconds."""

    def read(self, data: bytes, packets: list[_Packet]) -> int:
        """Append the whole packets in `data`, and return how many bytes were used."""
        at = 0
        while at + 12 <= len(data):
            if data.startswith(_SECTION, at):
                big = int.from_bytes(data[at + 8 : at + 12]) == pcapng.BYTE_ORDER_MAGIC
                self._order, self._interfaces = ">" if big else "<", []
            kind, length = struct.unpack_from(self._order + "II", data, at)
            if not 12 <= length <= _LARGEST_RECORD or length % 4:
                raise ValueError(length)
            if at + length > len(data):
                break
            block = data[at : at + length]
            if block[4:8] != block[-4:]:
                raise ValueError(length)
            if kind == pcapng.PCAPNG_BT_IDB:
                self._interfaces.append(self._interface(block))
            elif kind in (pcapng.PCAPNG_BT_EPB, pcapng.PCAPNG_BT_PB):
                packets.append(self._packet(block, kind))
            elif kind == pcapng.PCAPNG_BT_SPB:
                packets.append((-1, 0, self._interfaces[0][0], b""))
            at += length
        return at

    def _interface(self, block: bytes) -> tuple[int, int, int]:
        big = self._order == ">"
        parse = pcapng.InterfaceDescriptionBlock if big else pcapng.InterfaceDescriptionBlockLE
        interface = parse(block)
        options = {option.code: option.data for option in interface.opts}
        power = options.get(pcapng.PCAPNG_OPT_IF_TSRESOL, b"\x06")[0]
        offset = options.get(pcapng.PCAPNG_OPT_IF_TSOFFSET, bytes(8))
        ticks = 2 ** (power & 0x7F) if power & 0x80 else 10**power
        return interface.linktype, ticks, struct.unpack(self._order + "q", offset)[0] * SECOND

    def _packet(self, block: bytes, kind: int) -> _Packet:
        fields = "8xIIIII" if kind == pcapng.PCAPNG_BT_EPB else "8xH2xIIII"
        interface, high, low, kept, size = struct.unpack_from(self._order + fields, block)
        link_type, ticks, offset = self._interfaces[interface]
        return (high << 32 | low) * SECOND // ticks + offset, size, link_type, block[28 : 28 + kept]
