"""Throughput against peers. Each server has one core; wrk and Redis share the other."""

from __future__ import annotations

import argparse
import contextlib
import json
import statistics
import subprocess
import urllib.request
from dataclasses import dataclass
from pathlib import Path

import chart
import rig

HERE = Path(__file__).resolve().parent
SMALL = "hello world"
# Prose with a line break every 80 bytes, so that JSON has something to escape.
LARGE = (("The quick brown fox jumps over the lazy dog, and then it runs back to do it again"[:79] + "\n") * 205)[:16384]

RULES = """rule = [
  { match = '^kv/([^/]+)$', command = "GET $1" },
  { match = '^kv/([^/]+)$', method = "PUT", command = "SET $1 %{DATA}" },
  { match = '^cached/(.+)$', as_is = { content_key = "page:$1", cache = true } },
  { match = '^uncached/(.+)$', as_is.content_key = "page:$1" },
]"""
MANY_RULES = "".join(f"[[rule]]\nmatch = '^api/v1/things{n}/([^/]+)$'\ncommand = 'GET $1'\n" for n in range(1000))

NGINX = "sendfile on; tcp_nopush on; server { listen 127.0.0.1:PORT; root .; location = /fixed { return 200 'hello world'; } }"
LUA_MODULES = "".join(f"load_module /usr/lib/nginx/modules/{name}_module.so;" for name in ["ndk_http", "ngx_http_lua"])
LUA = """server { listen 127.0.0.1:PORT; default_type application/json; location /kv/ { content_by_lua_block {
  local redis = require("nginx.redis"):new()
  assert(redis:connect("127.0.0.1", %d))
  local body = '{"string":"' .. assert(redis:get(ngx.var.uri:sub(5))) .. '"}'
  redis:set_keepalive(60000, 100)
  ngx.header.content_length = #body
  ngx.print(body)
} } }"""


@dataclass
class Row:
    """Each side is a server's name and a path."""

    work: str
    ours: tuple[str, str]
    peer: tuple[str, str]
    must: float = 0
    expect: str = SMALL
    depth: int = 1
    pause_ms: int = 0
    body: str = ""


GET, WEBDIS_GET, PAGE = ("keygate", "/kv/small.json"), ("Webdis", "/GET/small"), ("nginx", "/a.html")
ROWS = [
    Row("small GET as JSON, command rule", GET, WEBDIS_GET, 1.6),
    Row("the same through a Webdis URL", ("keygate as Webdis", "/GET/small"), WEBDIS_GET, 1.4),
    Row("16 requests pipelined", GET, WEBDIS_GET, 3, depth=16),
    Row("a 16 KiB value as JSON", ("keygate", "/kv/large.json"), ("Webdis", "/GET/large"), 4, LARGE[:70]),
    Row("a 16 KiB as-is page, cached", ("keygate", "/cached/a.html"), PAGE, 0.9, LARGE),
    Row("the last of 1,000 rules", ("the last", "/api/v1/things999/small.json"), ("the first", "/api/v1/things0/small.json"), 0.9),
    Row("a small write", ("keygate", "/kv/written.json"), ("Webdis", "/SET/written"), expect="OK", body=SMALL),
    Row("a 16 KiB as-is page, uncached", ("keygate", "/uncached/a.html"), PAGE, expect=LARGE),
    Row("small GET as JSON", GET, ("nginx with Lua", "/kv/small")),
    Row("small GET at equal load", GET, WEBDIS_GET, pause_ms=5),
    Row("for scale: nginx with a fixed reply, and no Redis", ("nginx", "/fixed"), WEBDIS_GET),
]


@dataclass
class Run:
    rate: float
    p99_ms: float
    cpu_us: float


def load(server: rig.Server, path: str, row: Row, seconds: int) -> Run:
    argv = ["wrk", "-t1", "-c64", f"-d{seconds}s", "-s", str(HERE / "wrk.lua"), server.url(path)]
    before = server.cpu_seconds()
    argv += ["--", str(row.depth), str(row.pause_ms), row.body]
    totals = json.loads(subprocess.check_output(rig.pinned(rig.LOAD_CORE, argv), text=True).splitlines()[-1])
    if totals["errors"]:
        raise SystemExit(f"{totals['errors']} requests for {path} failed in: {row.work}")
    cpu = (server.cpu_seconds() - before) / totals["requests"]
    return Run(totals["requests"] / totals["microseconds"] * 1e6, totals["p99"] / 1000, cpu * 1e6)


def measure(row: Row, servers: dict[str, rig.Server], rounds: int, seconds: int) -> tuple[float, bool]:
    """Prints the row. Returns the median ratio, and whether the row meets its target."""
    sides = [(servers[name], path) for name, path in (row.ours, row.peer)]
    for server, path in sides:
        request = urllib.request.Request(server.url(path), row.body.encode() or None, method="PUT" if row.body else "GET")
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            if row.expect not in response.read().decode():
                raise SystemExit(f"{path} gives a wrong answer in: {row.work}")
    pairs = [[load(server, path, row, seconds) for server, path in sides] for _ in range(rounds)]
    ratios = [ours.rate / peer.rate for ours, peer in pairs]
    ratio = statistics.median(ratios)

    def medians(field: str) -> list[float]:
        return [statistics.median(getattr(run, field) for run in runs) for runs in zip(*pairs)]

    figures = [(medians("rate"), ",.0f"), (medians("p99_ms"), ".2f"), (medians("cpu_us"), ".1f")]
    figures.append(([server.megabytes() for server, _ in sides], ".0f"))
    cells = [row.work, row.peer[0], f"**{ratio:.2f}x** ({min(ratios):.2f} to {max(ratios):.2f})"]
    cells += [" / ".join(format(value, style) for value in values) for values, style in figures]
    print("|", " | ".join(cells), "|", flush=True)
    our_p99, their_p99 = medians("p99_ms")
    return ratio, ratio >= row.must and (not row.pause_ms or our_p99 <= their_p99)


def cpu_ticks() -> list[int]:
    """The machine's time by kind. The eighth is stolen time, which makes every figure here noisier."""
    return [int(ticks) for ticks in Path("/proc/stat").read_text().split()[1:9]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--seconds", type=int, default=1)
    parser.add_argument("--only", nargs="*", type=int, help="the numbers of the rows to run, from 1")
    parser.add_argument("--chart", type=Path, help="where to write an SVG of the ratios")
    parser.add_argument("--awake", action="store_true", help="keep both cores from halting, for a virtual machine")
    options = parser.parse_args()
    with contextlib.ExitStack() as stack:
        for core in {rig.SERVER_CORE, rig.LOAD_CORE} if options.awake else ():
            stack.enter_context(rig.awake(core))
        store = stack.enter_context(rig.redis())
        rig.ask(store, "MSET", "small", SMALL, "large", LARGE, "page:a.html", LARGE)
        starts = {
            "keygate": rig.keygate(store, RULES),
            "keygate as Webdis": rig.keygate(store, "{}", name="webdis.json"),
            "the last": rig.keygate(store, MANY_RULES),
            "Webdis": rig.webdis(store),
            "nginx": rig.nginx(NGINX, files={"a.html": LARGE}),
            "nginx with Lua": rig.nginx(LUA % store.port, modules=LUA_MODULES),
        }
        servers = {name: stack.enter_context(start) for name, start in starts.items()}
        servers["the first"] = servers["the last"]
        idle = servers["keygate"].megabytes()
        print(f"idle memory: {idle:.1f} MB\n")
        print("| work | against | ratio (range) | requests/s | p99, ms | CPU, µs a request | memory, MB |")
        print("| --- | --- | --- | --- | --- | --- | --- |")
        rows = [row for number, row in enumerate(ROWS, 1) if not options.only or number in options.only]
        ticks = cpu_ticks()
        results = [(row, *measure(row, servers, options.rounds, options.seconds)) for row in rows]
    spent = [after - before for before, after in zip(ticks, cpu_ticks())]
    print(f"\nthe hypervisor took {spent[7] / sum(spent):.0%} of the cores' time for other machines")
    if options.chart:
        options.chart.write_text(chart.svg([(row.work, row.peer[0], ratio) for row, ratio, _ in results if not row.pause_ms and row.ours[0] != "nginx"]))
    if missed := [row.work for row, _, is_met in results if not is_met] + ["idle memory"] * (idle >= 15):
        raise SystemExit(f"below target: {'; '.join(missed)}")


if __name__ == "__main__":
    main()
