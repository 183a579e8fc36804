"""Holds 5,000 subscribers on one core, publishes bursts, and checks that each gets every message in order."""

from __future__ import annotations

import re
import selectors
import socket
import time

import rig

SUBSCRIBERS, CHANNELS, MESSAGES = 5000, 50, 200
RULES = 'rule = [{ prefix = "", webdis = true, acl = [{ enabled = ["SUBSCRIBE"] }] }]'
BURST = "for i = 1, ARGV[1] do for c = 0, ARGV[2] - 1 do redis.call('PUBLISH', 'c' .. c, 'm' .. i) end end"


def subscribe(server: rig.Server, channel: int) -> socket.socket:
    connection = socket.create_connection((rig.HOST, server.port), timeout=30)
    connection.sendall(b"GET /SUBSCRIBE/c%d HTTP/1.1\r\nHost: localhost\r\n\r\n" % channel)
    heard = b""
    while not heard.endswith(b",1]}\r\n"):
        heard += connection.recv(4096) or exit_with("a subscription was refused")
    return connection


def exit_with(message: str) -> bytes:
    raise SystemExit(message)


def main() -> None:
    rig.raise_file_limit()
    with rig.redis() as store, rig.keygate(store, RULES) as server, selectors.DefaultSelector() as waiting:
        heard = {subscribe(server, number % CHANNELS): bytearray() for number in range(SUBSCRIBERS)}
        for connection, text in heard.items():
            waiting.register(connection, selectors.EVENT_READ, (connection, text))
        started = time.monotonic()
        rig.ask(store, "EVAL", BURST, "0", str(MESSAGES), str(CHANNELS))
        while waiting.get_map() and time.monotonic() < started + 60:
            for key, _ in waiting.select(1):
                connection, text = key.data
                text += connection.recv(1 << 16) or exit_with("a subscriber was cut off")
                if text.endswith(b'"m%d"]}\r\n' % MESSAGES):
                    waiting.unregister(connection)
        seconds = time.monotonic() - started
        expected = [b"%d" % number for number in range(1, MESSAGES + 1)]
        whole = sum(re.findall(rb'"m(\d+)"', text) == expected for text in heard.values())
        links, peak = rig.redis_connections(store), server.megabytes("VmHWM")
        for connection in heard:
            connection.close()
    print(
        f"{whole:,} of {SUBSCRIBERS:,} subscribers got all {MESSAGES} messages in order, in {seconds:.1f} s, "
        f"over {links} Redis connections; peak memory {peak:.0f} MB"
    )
    if whole < SUBSCRIBERS or links > 4 or peak >= 200:
        raise SystemExit("below target")


if __name__ == "__main__":
    main()
