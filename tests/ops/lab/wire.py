"""Blocking proxy clients on bare sockets, which share no code with the lab or with Outgate."""

import base64
import http.client
import ipaddress
import json
import socket
import ssl
from urllib.parse import urlsplit

TIMEOUT = 10


class Refused(Exception):
    """The proxy said no. The argument is its HTTP status or SOCKS code."""


def connect(server):
    return socket.create_connection((server.host, server.port), TIMEOUT)


def secure(sock, name, ca_file):
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    return context.wrap_socket(sock, server_hostname=name)


def read(sock, size):
    data = b""
    while len(data) < size:
        if not (more := sock.recv(size - len(data))):
            raise EOFError(data)
        data += more
    return data


def read_until(sock, end):
    data = b""
    while not data.endswith(end):
        data += read(sock, 1)
    return data


def read_all(sock):
    return b"".join(iter(lambda: sock.recv(65_536), b""))


def basic(username, password):
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def request(sock, url, method="GET", body=None, headers=None):
    """Send one request and read the head of its reply. The socket stays open."""
    connection = http.client.HTTPConnection("localhost")
    connection.sock = sock
    connection.request(method, url, body, headers or {})
    response = http.client.HTTPResponse(sock, method=method)
    try:
        response.begin()
    except BaseException:
        response.close()
        raise
    return response


def fetch(proxy, url, **options):
    """The status and body of an http:// URL, through any kind of proxy."""
    parts = urlsplit(url)
    sock = connect(proxy) if proxy.protocol == "http" else tunnel(proxy, parts.hostname, parts.port)
    with sock, request(sock, url, **options) as response:
        return response.status, response.read()


def verdict(proxy, url, **options):
    status, body = fetch(proxy, url, **options)
    assert status == 200
    return json.loads(body)


def tunnel(proxy, host, port, username="", password="", sock=None):
    sock = sock or connect(proxy)
    handshake = {"http": _http, "socks4": _socks4, "socks5": _socks5}[proxy.protocol]
    try:
        handshake(sock, host, port, username, password)
    except BaseException:
        sock.close()
        raise
    return sock


def _http(sock, host, port, username, password):
    target = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    credentials = f"Proxy-Authorization: {basic(username, password)}\r\n" if username else ""
    sock.sendall(f"CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n{credentials}\r\n".encode())
    _expect(int(read_until(sock, b"\r\n\r\n").split()[1]), 200)


def _socks4(sock, host, port, username, password):
    try:
        address, name = ipaddress.IPv4Address(host).packed, b""
    except ValueError:
        address, name = b"\0\0\0\1", host.encode() + b"\0"
    sock.sendall(b"\4\1" + port.to_bytes(2) + address + username.encode() + b"\0" + name)
    _expect(read(sock, 8)[1], 0x5A)


def _socks5(sock, host, port, username, password):
    method = 2 if username else 0
    sock.sendall(bytes([5, 1, method]))
    _expect(read(sock, 2)[1], method)
    if username:
        sock.sendall(b"\1" + _counted(username) + _counted(password))
        _expect(read(sock, 2)[1], 0)
    try:
        ip = ipaddress.ip_address(host)
        address = (b"\1" if ip.version == 4 else b"\4") + ip.packed
    except ValueError:
        address = b"\3" + _counted(host)
    sock.sendall(b"\5\1\0" + address + port.to_bytes(2))
    _expect(read(sock, 10)[1], 0)


def _counted(text):
    return bytes([len(text.encode())]) + text.encode()


def _expect(code, wanted):
    if code != wanted:
        raise Refused(code)
