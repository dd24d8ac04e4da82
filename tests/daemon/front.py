"""Puts OpenSSL's TLS, or the kernel's TCP-MD5, in front of a test's plain PCE.

It prints the port that it listens on, and then a line for each TLS handshake that succeeds: the
version and the common name of the PCC's certificate.
"""

import argparse
import contextlib
import select
import socket
import ssl
import struct
import threading
from typing import Any

START_TLS = bytes([0x20, 13, 0, 4])
TCP_MD5SIG = 14


def require_md5(listener: socket.socket, key: str) -> None:
    """The PCC comes from the address that we listen on."""
    address = socket.inet_pton(listener.family, listener.getsockname()[0])
    before_address = 2 if listener.family == socket.AF_INET else 6
    peer = struct.pack("H", listener.family) + bytes(before_address) + address
    option = struct.pack("128s2xH4x80s", peer, len(key), key.encode())
    listener.setsockopt(socket.IPPROTO_TCP, TCP_MD5SIG, option)


def secure(pcc: socket.socket, options: argparse.Namespace) -> ssl.SSLSocket:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    # Refusing a weak certificate is left to the PCC.
    context.set_ciphers("DEFAULT:@SECLEVEL=0")
    context.load_cert_chain(f"{options.identity}.pem", f"{options.identity}.key")
    context.load_verify_locations("ca.pem")
    context.verify_mode = ssl.CERT_REQUIRED
    if options.tls_1_2:
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        # The one suite that RFC 8253 3.4 requires.
        context.set_ciphers("ECDHE-ECDSA-AES128-GCM-SHA256")
    pcc.sendall(START_TLS)
    if pcc.recv(len(START_TLS), socket.MSG_WAITALL) != START_TLS:
        raise ConnectionError("the PCC's first message is not StartTLS")
    secured = context.wrap_socket(pcc, server_side=True)
    certificate: Any = secured.getpeercert()
    print(secured.version(), certificate["subject"][0][0][1], flush=True)
    return secured


def relay(one: socket.socket, other: socket.socket) -> None:
    """One thread serves both directions, since OpenSSL's connection is not for two."""
    ways = [(one, other), (other, one)]
    unsent = {one: b"", other: b""}
    one.setblocking(False)
    other.setblocking(False)
    while True:
        has_moved = False
        for source, sink in ways:
            with contextlib.suppress(BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError):
                unsent[sink] = unsent[sink] or source.recv(1 << 16)
                if not unsent[sink]:
                    return
                unsent[sink] = unsent[sink][sink.send(unsent[sink]) :]
                has_moved = True
        if not has_moved:
            sources = [source for source, sink in ways if not unsent[sink]]
            select.select(sources, [sink for sink in unsent if unsent[sink]], [])


def serve(pcc: socket.socket, options: argparse.Namespace) -> None:
    with contextlib.suppress(OSError), pcc:
        front = secure(pcc, options) if options.identity else pcc
        with front, socket.create_connection(("127.0.0.1", options.pce_port)) as pce:
            relay(front, pce)


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("pce_port", type=int)
    parser.add_argument("--ipv6", action="store_true")
    parser.add_argument("--identity", help="speak TLS with IDENTITY.pem, IDENTITY.key and ca.pem")
    parser.add_argument("--tls-1-2", action="store_true")
    parser.add_argument("--md5-key")
    options = parser.parse_args()

    family, host = (socket.AF_INET6, "::1") if options.ipv6 else (socket.AF_INET, "127.0.0.1")
    listener = socket.create_server((host, 0), family=family)
    if options.md5_key:
        require_md5(listener, options.md5_key)
    print(listener.getsockname()[1], flush=True)
    while True:
        threading.Thread(target=serve, args=(listener.accept()[0], options), daemon=True).start()


if __name__ == "__main__":
    main()
