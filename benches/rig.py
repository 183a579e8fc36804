"""Starts servers on loopback, pinned to cores, and reads what they use. Linux only."""

from __future__ import annotations

import contextlib
import json
import os
import resource
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

HOST = "127.0.0.1"
KEYGATE = os.environ.get("KEYGATE", str(Path(__file__).resolve().parent.parent / "target/release/keygate"))
CORES = sorted(os.sched_getaffinity(0))
SERVER_CORE, LOAD_CORE = CORES[0], CORES[-1]


@dataclass
class Server:
    port: int
    pid: int

    def url(self, path: str) -> str:
        return f"http://{HOST}:{self.port}{path}"

    def pids(self) -> list[int]:
        children = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().split()
        return [self.pid, *map(int, children)]

    def megabytes(self, field: str = "VmRSS") -> float:
        """Resident memory, or with VmHWM its peak, of the process and its children."""
        lines = (line for pid in self.pids() for line in Path(f"/proc/{pid}/status").read_text().splitlines())
        return sum(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6

    def cpu_seconds(self) -> float:
        stats = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in self.pids())
        return sum(int(stat[11]) + int(stat[12]) for stat in stats) / os.sysconf("SC_CLK_TCK")

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.pid}/fd"))


def raise_file_limit() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 1 << 20), most))


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def pinned(core: int | None, argv: list[str]) -> list[str]:
    program = shutil.which(argv[0], path=os.environ["PATH"] + ":/usr/sbin") or argv[0]
    return ([] if core is None else ["taskset", "-c", str(core)]) + [program, *argv[1:]]


@contextlib.contextmanager
def running(argv: list[str], port: int, core: int | None, files: dict[str, str]) -> Iterator[Server]:
    """Runs argv in a scratch folder that holds the files, and yields once it listens."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        os.chmod(folder, 0o755)
        for name, text in files.items():
            Path(folder, name).write_text(text)
        child = subprocess.Popen(pinned(core, argv), cwd=folder, stdout=log, stderr=log)
        try:
            for _ in range(500):
                with contextlib.suppress(OSError), socket.create_connection((HOST, port)):
                    break
                time.sleep(0.02)
            else:
                log.seek(0)
                raise SystemExit(f"{argv[0]} did not start: {log.read().decode()}")
            yield Server(port, child.pid)
        finally:
            child.terminate()
            child.wait()


@contextlib.contextmanager
def awake(core: int) -> Iterator[None]:
    """Spins whenever nothing else wants the core. A virtual core that halts must wait for its host to run it again."""
    spinner = subprocess.Popen(pinned(core, ["timeout", "3600", "chrt", "--idle", "0", "sh", "-c", "while :; do :; done"]))
    try:
        yield
    finally:
        spinner.terminate()
        spinner.wait()


def redis(core: int | None = LOAD_CORE) -> contextlib.AbstractContextManager[Server]:
    port = free_port()
    program = "redis-server" if shutil.which("redis-server") else "valkey-server"
    return running([program, "--bind", HOST, "--port", str(port), "--save", ""], port, core, {})


def keygate(
    store: Server, config: str, core: int | None = SERVER_CORE, name: str = "rules.toml"
) -> contextlib.AbstractContextManager[Server]:
    port = free_port()
    argv = [KEYGATE, name, "--listen", f"{HOST}:{port}", "--redis", f"redis://{HOST}:{store.port}"]
    return running(argv, port, core, {name: config})


def webdis(store: Server, core: int | None = SERVER_CORE) -> contextlib.AbstractContextManager[Server]:
    port = free_port()
    config = {"redis_host": HOST, "redis_port": store.port, "http_host": HOST, "http_port": port, "threads": 1}
    return running(["webdis", "webdis.json"], port, core, {"webdis.json": json.dumps(config | {"verbosity": 0})})


def nginx(
    http: str, core: int | None = SERVER_CORE, modules: str = "", files: dict[str, str] | None = None
) -> contextlib.AbstractContextManager[Server]:
    """One worker. `http` is the inside of the http block, with PORT for the port."""
    port = free_port()
    folders = "".join(f"{kind}_temp_path {kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
    config = f"""{modules} daemon off; worker_processes 1; pid nginx.pid; events {{ worker_connections 1024; }}
        http {{ access_log off; keepalive_requests 100000000; {folders} {http.replace("PORT", str(port))} }}"""
    argv = ["nginx", "-p", ".", "-e", "stderr", "-c", "nginx.conf"]
    return running(argv, port, core, {"nginx.conf": config} | (files or {}))


def packed(*words: str | bytes) -> bytes:
    encoded = [word.encode() if isinstance(word, str) else word for word in words]
    return b"*%d\r\n" % len(encoded) + b"".join(b"$%d\r\n%s\r\n" % (len(word), word) for word in encoded)


def ask(store: Server, *words: str | bytes) -> bytes:
    """Runs a command whose reply is one line or one string."""
    with socket.create_connection((HOST, store.port)) as connection, connection.makefile("rb") as replies:
        connection.sendall(packed(*words))
        line = replies.readline().rstrip()
        if line.startswith(b"-"):
            raise SystemExit(f"Redis refused {words[0]!r}: {line.decode()}")
        return replies.read(max(0, int(line[1:]))) if line.startswith(b"$") else line[1:]


def redis_connections(store: Server) -> int:
    """Not counting the one that asks."""
    return len(ask(store, "CLIENT", "LIST").splitlines()) - 1
