"""Has Scapy read Ethernet frames, one a line in hex, and prints what it finds in each as JSON."""

import json
import sys
import time

from scapy.contrib.mpls import MPLS
from scapy.contrib.stamp import STAMPSessionSenderTestUnauthenticated as Stamp
from scapy.layers.inet import UDP
from scapy.layers.inet6 import IPv6ExtHdrSegmentRouting as SRH
from scapy.layers.l2 import Ether
from scapy.packet import Packet

SECONDS_TO_1970 = 2_208_988_800


def has_right_checksum(frame: Packet) -> bool:
    again = frame.copy()
    again[UDP].chksum = None
    return bool(Ether(bytes(again))[UDP].chksum == frame[UDP].chksum)


def describe(frame: Packet) -> dict[str, object]:
    # A loopback probe is not for the reflector's port, by which Scapy would know it.
    stamp = Stamp(bytes(frame[UDP].payload), _parent=frame[UDP])
    layers = list(frame.iterpayloads())
    return {
        "labels": [layer.label for layer in layers if isinstance(layer, MPLS)],
        "segments": [layer.addresses for layer in layers if isinstance(layer, SRH)],
        "port": frame[UDP].dport,
        "has_right_checksum": has_right_checksum(frame),
        "sequence": stamp.seq,
        "age": time.time() + SECONDS_TO_1970 - float(stamp.ts),
        "ssid": stamp.ssid,
        "must_be_zero": stamp.mbz,
        "multiplier": stamp.err_estimate.multiplier,
    }


if __name__ == "__main__":
    print(json.dumps([describe(Ether(bytes.fromhex(line))) for line in sys.stdin]))
