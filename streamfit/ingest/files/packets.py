"""The flow to which a captured packet belongs."""

import struct

import dpkt

_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
_VLAN = (b"\x81\x00", b"\x88\xa8", b"\x91\x00", b"\x92\x00")
_MPLS = (b"\x88\x47", b"\x88\x48")
_PPPOE = b"\x88\x64"
_WITH_PORTS = (b"\x06", b"\x11", b"\x21", b"\x84", b"\x88")
"""TCP, UDP, DCCP, SCTP and UDP-Lite."""
_KNOWN_FLOWS = 1 << 18

LINK_TYPES: dict[int, tuple[int | None, int]] = {
    1: (12, 14),  # Ethernet
    113: (14, 16),  # Linux cooked
    276: (0, 20),  # Linux cooked, version 2
    104: (2, 4),  # Cisco HDLC
    **dict.fromkeys((0, 108, 9, 50), (None, 4)),  # BSD loopback and PPP
    **dict.fromkeys((12, 14, 101, 228, 229), (None, 0)),  # bare IP
}
"""Where a link header holds the EtherType, if it has one, and where the header ends."""


class FlowFinder:
    """Gives each packet's 5-tuple. Dissection is slow, so a flow's plain headers get it once."""

    def __init__(self) -> None:
        self._known: dict[bytes, bytes] = {}

    def five_tuple(self, link_type: int, frame: bytes) -> bytes:
        """Protocol, addresses and ports; empty where the frame holds no IP header."""
        packet = _ip_packet(link_type, frame)
        if len(packet) < 20:
            return b""
        if packet[0] == 0x45 and not (packet[6] & 0x1F or packet[7]):
            key = packet[9:10] + packet[12:24]
        elif packet[0] >> 4 == 6:
            key = packet[6:7] + packet[8:44]
        else:
            key = b""
        if key[:1] not in _WITH_PORTS:
            return _dissect(packet)
        if key not in self._known:
            if len(self._known) >= _KNOWN_FLOWS:
                self._known.clear()
            self._known[key] = _dissect(packet)
        return self._known[key]


def _ip_packet(link_type: int, frame: bytes) -> bytes:
    """What follows the link header, and any number of VLAN tags and MPLS labels."""
    if link_type not in LINK_TYPES:
        return b""
    type_at, start = LINK_TYPES[link_type]
    ether_type = _IPV4 if type_at is None else frame[type_at : type_at + 2]
    while ether_type in _VLAN:
        ether_type = frame[start + 2 : start + 4]
        start += 4
    if ether_type in _MPLS:
        while start + 4 < len(frame) and not frame[start + 2] & 1:
            start += 4
        return frame[start + 4 :]
    if ether_type == _PPPOE:
        return frame[start + 8 :]
    return frame[start:] if ether_type in (_IPV4, _IPV6) else b""


def _dissect(packet: bytes) -> bytes:
    version = packet[0] >> 4
    if version not in (4, 6):
        return b""
    try:
        ip = (dpkt.ip.IP if version == 4 else dpkt.ip6.IP6)(packet)
    except (dpkt.Error, struct.error, AttributeError, IndexError, RecursionError):
        return b""
    protocol = bytes([getattr(ip, "p", 0)])
    fragment = ip if version == 4 else ip.extension_hdrs.get(dpkt.ip.IP_PROTO_FRAGMENT)
    is_later_fragment = getattr(fragment, "offset", 0) or getattr(fragment, "frag_off", 0)
    ports = b""
    if protocol in _WITH_PORTS and not is_later_fragment:
        # dpkt leaves a header that the snap length cut short as bytes.
        cut = isinstance(ip.data, bytes)
        ports = ip.data[:4] if cut else struct.pack(">HH", ip.data.sport, ip.data.dport)
    return bytes(protocol + ip.src + ip.dst + ports)
