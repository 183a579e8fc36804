"""Throughput against peers. Each server has one core; wrk and Redis share the other."""

from __future__ import annotations

import argparse
import contextlib
import json
import statistics
import subprocess
import sys
import urllib.request
from dataclasses import dataclass
from pathlib import Path

import rig

HERE = Path(__file__).resolve().parent
SMALL = "hello world"

RULES = """
[[rule]]
match = '^kv/([^/]+)$'
command = "GET $1"
"""


@dataclass
class Side:
    server: str
    path: str


@dataclass
class Row:
    work: str
    ours: Side
    peer: Side
    must: float | None
    expect: str = SMALL
    depth: int = 1


ROWS = [
    Row("small GET as JSON, command rule", Side("keygate", "/kv/small.json"), Side("Webdis", "/GET/small"), 1.3),
]


@dataclass
class Run:
    rate: float
    p99_ms: float
    cpu_us: float


def load(server: rig.Server, side: Side, row: Row, seconds: int) -> Run:
    argv = ["wrk", "-t1", "-c64", f"-d{seconds}s", "-s", str(HERE / "wrk.lua"), server.url(side.path)]
    before = server.cpu_seconds()
    output = subprocess.check_output(rig.pinned(rig.LOAD_CORE, [*argv, "--", str(row.depth)]), text=True)
    totals = json.loads(output.splitlines()[-1])
    if totals["errors"]:
        raise SystemExit(f"{side.server} failed {totals['errors']} requests in: {row.work}")
    cpu = (server.cpu_seconds() - before) / totals["requests"]
    return Run(totals["requests"] / totals["microseconds"] * 1e6, totals["p99"] / 1000, cpu * 1e6)


def measure(row: Row, servers: dict[str, rig.Server], rounds: int, seconds: int) -> bool:
    sides = [(servers[side.server], side) for side in (row.ours, row.peer)]
    for server, side in sides:
        with urllib.request.urlopen(server.url(side.path)) as response:
            if row.expect not in response.read().decode():
                raise SystemExit(f"{side.server} gives a wrong answer in: {row.work}")
    pairs = [[load(server, side, row, seconds) for server, side in sides] for _ in range(rounds)]
    ratios = [ours.rate / peer.rate for ours, peer in pairs]
    ratio = statistics.median(ratios)

    def both(field: str, style: str) -> str:
        return " / ".join(format(statistics.median(getattr(run, field) for run in runs), style) for runs in zip(*pairs))

    memory = " / ".join(f"{server.megabytes():.0f}" for server, _ in sides)
    cells = [row.work, row.peer.server, f"**{ratio:.2f}x** ({min(ratios):.2f} to {max(ratios):.2f})"]
    print("|", " | ".join([*cells, both("rate", ",.0f"), both("p99_ms", ".2f"), both("cpu_us", ".1f"), memory]), "|")
    sys.stdout.flush()
    return row.must is None or ratio >= row.must


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--only", default="", help="only the rows whose name holds this")
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        store = stack.enter_context(rig.redis())
        rig.ask(store, "SET", "small", SMALL)
        servers = {
            "keygate": stack.enter_context(rig.keygate(store, RULES)),
            "Webdis": stack.enter_context(rig.webdis(store)),
        }
        idle = servers["keygate"].megabytes()
        print(f"idle memory: {idle:.1f} MB\n\nPairs are keygate / peer.\n")
        print("| work | peer | ratio (range) | requests/s | p99, ms | CPU, µs/request | memory, MB |")
        print("| --- | --- | --- | --- | --- | --- | --- |")
        rows = [row for row in ROWS if options.only in row.work]
        missed = [row.work for row in rows if not measure(row, servers, options.rounds, options.seconds)]
    if missed or idle >= 15:
        raise SystemExit(f"below target: {', '.join(missed) or 'idle memory'}")


if __name__ == "__main__":
    main()
