"""Mixed traffic with abrupt disconnects, directly and through nginx; idle connections; large values. All bounded."""

from __future__ import annotations

import argparse
import contextlib
import http.client
import json
import random
import socket
import statistics
import struct
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import rig

RULES = """
limits.header_timeout = "5m"
rule = [
  { match = '^kv/([^/]+)$', command = "GET $1" },
  { match = '^kv/([^/]+)$', method = "PUT", command = "SET $1 %{DATA}" },
  { match = '^list/([^/]+)$', command = "LRANGE $1 0 -1" },
  { match = '^page/(.+)$', as_is = true },
  { prefix = "", webdis.websockets = true, acl = [{ enabled = ["*"] }] },
]
"""
PROXY = """
upstream gateway { server 127.0.0.1:%d; keepalive 8; keepalive_timeout 1s; }
map $http_upgrade $upgrading { default upgrade; "" ""; }
server {
  listen 127.0.0.1:PORT;
  location / {
    proxy_pass http://gateway; proxy_http_version 1.1; proxy_request_buffering off;
    proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $upgrading;
  }
}
"""
UPGRADE = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n"


@dataclass
class Usage:
    megabytes: float
    descriptors: int
    links: int

    def __str__(self) -> str:
        return f"{self.megabytes:.0f} MB, {self.descriptors} descriptors, {self.links} Redis connections"


def fetch(connection: http.client.HTTPConnection, method: str, path: str, body: bytes | None = None) -> bytes:
    connection.request(method, path, body)
    response = connection.getresponse()
    answer = response.read()
    if response.status != 200:
        raise SystemExit(f"{method} {path}: {response.status} {answer[:200]!r}")
    return answer


def vanish(port: int, chance: random.Random) -> None:
    """Starts something that takes a while, and leaves in the middle: with a reset, or with an ordinary close."""
    command = json.dumps(chance.choice([["SUBSCRIBE", "news"], ["BLPOP", "never", 0], ["GET", "large"]])).encode()
    start, headers, then = chance.choice(
        [
            (f"GET /SUBSCRIBE/news/c{chance.randrange(1000)}", "", b""),
            ("GET /BLPOP/never/0", "", b""),
            ("GET /page/large", "", b""),
            ("PUT /kv/partial", "Content-Length: 500000\r\n", b"x" * 20_000),
            ("GET /.json", UPGRADE, bytes([0x81, 0x80 | len(command), 0, 0, 0, 0]) + command),
        ]
    )
    with socket.create_connection((rig.HOST, port), timeout=10) as connection:
        connection.sendall(f"{start} HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n".encode())
        if headers == UPGRADE:
            connection.recv(1000)
        connection.sendall(then)
        time.sleep(chance.random() / 100)
        if chance.random() < 0.5:
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


def mixed(port: int, seed: int, seconds: float) -> int:
    chance, deadline = random.Random(seed), time.monotonic() + seconds
    with contextlib.closing(http.client.HTTPConnection(rig.HOST, port, timeout=10)) as connection:
        for rounds in range(200_000):
            if time.monotonic() > deadline:
                break
            value = chance.randbytes(chance.choice([10, 1000, 50_000]))
            fetch(connection, "PUT", f"/kv/k{seed}", value)
            if fetch(connection, "GET", f"/page/k{seed}") != value:
                raise SystemExit("a caller got a value that is not its own")
            fetch(connection, "GET", f"/PUBLISH/news/{rounds}")
            vanish(port, chance)
    return 4 * rounds


def soak(seconds: float) -> list[str]:
    with rig.redis(None) as store, rig.keygate(store, RULES, None) as server:
        rig.ask(store, "SETRANGE", "large", "1000000", "x")
        with rig.nginx(PROXY % server.port, None) as proxy, ThreadPoolExecutor(8) as pool:
            usages = []
            for name, port in [("directly", server.port), ("through nginx", proxy.port)] * 3:
                requests = sum(pool.map(lambda seed: mixed(port, seed, seconds / 6), range(8)))
                time.sleep(3)
                usages.append(Usage(server.megabytes(), server.descriptors(), rig.redis_connections(store)))
                print(f"after {requests:,} requests {name}: {usages[-1]}", flush=True)
        warm, last = max(usages[:2], key=lambda usage: usage.megabytes), usages[-1]
        is_flat = last.megabytes <= warm.megabytes + 5 and (last.descriptors, last.links) == (warm.descriptors, warm.links)
        return [] if is_flat and rig.ask(store, "EXISTS", "partial") == b"0" else ["the soak did not end flat"]


def idle() -> list[str]:
    with rig.redis(None) as store, rig.keygate(store, RULES, None) as server, contextlib.ExitStack() as stack:
        for _ in range(10_000):
            connection = stack.enter_context(contextlib.closing(http.client.HTTPConnection(rig.HOST, server.port)))
            fetch(connection, "GET", "/PING")
        megabytes, open_now = server.megabytes(), server.descriptors()
    print(f"10,000 idle connections, each after one request: {megabytes:.0f} MB", flush=True)
    return [] if megabytes < 200 and open_now > 10_000 else ["idle connections take too much"]


def cost(fill: Callable[[rig.Server], object], method: str, path: str, body: bytes | None) -> tuple[float, float]:
    """The median time of five requests, and how far they raise a fresh keygate's peak memory."""
    with rig.redis(None) as store, rig.keygate(store, RULES, None) as server:
        fill(store)
        before, times = server.megabytes("VmHWM"), []
        with contextlib.closing(http.client.HTTPConnection(rig.HOST, server.port)) as connection:
            for _ in range(5):
                started = time.monotonic()
                fetch(connection, method, path, body)
                times.append(time.monotonic() - started)
        return statistics.median(times), server.megabytes("VmHWM") - before


def scaling() -> list[str]:
    push = "for i = 1, ARGV[1] do redis.call('RPUSH', 'l', i) end"
    works: dict[str, Callable[[int], tuple[float, float]]] = {
        "PUT of 5 and 50 MB": lambda n: cost(lambda _: None, "PUT", "/kv/k", b"x" * 50 * n),
        "GET of 5 and 50 MB as JSON": lambda n: cost(lambda it: rig.ask(it, "SET", "k", b"x" * 50 * n), "GET", "/kv/k.json", None),
        "100,000 and 1,000,000 items as JSON": lambda n: cost(lambda it: rig.ask(it, "EVAL", push, "0", str(n)), "GET", "/list/l.json", None),
    }
    problems = []
    for name, work in works.items():
        (short, little), (long, much) = work(100_000), work(1_000_000)
        print(f"{name}: {short * 1000:.0f} and {long * 1000:.0f} ms, {little:.0f} and {much:.0f} MB", flush=True)
        # Ten times the size costing a hundred times as much would be quadratic.
        problems += [f"not linear: {name}"] if long > 25 * short or much > 20 * little else []
    return problems


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=150, help="of mixed traffic")
    options = parser.parse_args()
    rig.raise_file_limit()
    if problems := soak(options.seconds) + idle() + scaling():
        raise SystemExit("; ".join(problems))


if __name__ == "__main__":
    main()
