"""The ceiling for checking: ask a judge through each proxy, and neither read the answer nor store a thing."""

import asyncio
import json
import socket
import sys
from urllib.parse import SplitResult, urlsplit

import uvloop


async def works(proxy: SplitResult, judge: SplitResult) -> bool:
    address, port = socket.inet_aton(judge.hostname or ""), (judge.port or 80).to_bytes(2)
    try:
        reader, writer = await asyncio.open_connection(proxy.hostname, proxy.port)
    except OSError:
        return False
    if proxy.scheme == "socks5":
        writer.write(b"\5\1\0")
        await reader.readexactly(2)
        writer.write(b"\5\1\0\1" + address + port)
        await reader.readexactly(10)
    elif proxy.scheme == "socks4":
        writer.write(b"\4\1" + port + address + b"\0")
        await reader.readexactly(8)
    target = judge.geturl() if proxy.scheme == "http" else judge.path
    writer.write(f"GET {target} HTTP/1.1\r\nHost: {judge.netloc}\r\nConnection: close\r\n\r\n".encode())
    reply = await reader.read()
    writer.close()
    return reply.startswith(b"HTTP/1.1 200")


async def count_working(urls: list[str], judge_url: str, concurrency: int) -> int:
    proxies, judge = map(urlsplit, urls), urlsplit(judge_url)

    async def work() -> int:
        return sum([await works(proxy, judge) for proxy in proxies])

    return sum(await asyncio.gather(*(work() for _ in range(concurrency))))


print(uvloop.run(count_working(**json.load(sys.stdin))))
