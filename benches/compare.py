"""Sends the same generated requests to keygate and to Debian's Webdis, each with its own Redis, and compares answers.

Every difference must be of a kind that docs/webdis.md explains.
"""

from __future__ import annotations

import argparse
import contextlib
import http.client
import json
import random
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

import rig

# In a command, K is a key of the type that the line is listed under, V a value, F a field and N a small number.
COMMANDS = {
    "string": "SET K V,SET K N,GET K,GET K,APPEND K V,STRLEN K,INCR K,INCRBY K N,INCRBYFLOAT K 0.5,GETRANGE K 0 N,"
    "MGET K K,SETNX K V,GETSET K V,BITCOUNT K,TYPE K,EXISTS K,DEL K,TTL K,RENAME K K,ECHO V,PING,NOPE N,GET",
    "list": "RPUSH K V V,LPUSH K V,LPOP K,LRANGE K 0 -1,LRANGE K 0 N,LLEN K,LINDEX K N,LSET K N V,LTRIM K 0 5,RPOP K N",
    "hash": "HSET K F V,HGET K F,HGETALL K,HGETALL K,HKEYS K,HVALS K,HMGET K F F,HDEL K F,HINCRBY K F N,HSCAN K 0",
    "set": "SADD K N N,SREM K N,SMEMBERS K,SISMEMBER K N,SCARD K,SMISMEMBER K N N,SORT K,SSCAN K 0",
    "zset": "ZADD K N F,ZRANGE K 0 -1 WITHSCORES,ZSCORE K F,ZRANK K F,ZINCRBY K 1.5 F,ZPOPMIN K,ZCOUNT K -inf +inf",
    "stream": "XADD K ID F V,XRANGE K - + COUNT 3,XREVRANGE K + - COUNT 2,XLEN K,XREAD COUNT 2 STREAMS K 0,"
    "XGROUP CREATE K g 0,XREADGROUP GROUP g c COUNT 1 STREAMS K >,XPENDING K g,XCLAIM K g d 0 1-1",
    "geo": "GEOADD K N N F,GEOPOS K F,GEODIST K F F,GEORADIUS K 1 1 900 km WITHDIST WITHCOORD ASC,GEORADIUS K 1 1 900 km",
    "hll": "PFADD K V,PFCOUNT K",
}
VALUES = [b"", b"a", b"two words", b"a/b", b"a.txt", b"1+1=2&", b'"\\\n\t\x01\x7f', "é日本😀".encode(), b"x" * 60, b"<b>"]
AWKWARD_VALUES = [b"\xff\xfe", b"a\0b"]
SUFFIXES = ["", "", "", ".json", ".raw", ".raw", ".txt", ".html", ".xml", ".xhtml", ".png", ".jpg", ".jpeg", ".bin", ".css", ".js"]
QUERIES = ["", "", "", "", "?sep=,", "?type=a/b", "?jsonp=f", "?callback=a.b", "?filename=a.txt"]
HEADERS = ["Content-Type", "ETag", "Content-Disposition", "Access-Control-Allow-Origin", "Access-Control-Allow-Methods"]


@dataclass
class Request:
    words: list[bytes]
    method: str
    db: str
    suffix: str
    query: str

    def send(self, server: rig.Server) -> Answer:
        in_line = self.words[:-1] if self.method == "PUT" else self.words
        line = self.db + "/".join(quote(word, safe="").replace(".", "%2E") for word in in_line) + self.suffix
        body = {"GET": None, "PUT": self.words[-1], "POST": line.encode()}[self.method]
        with contextlib.closing(http.client.HTTPConnection(rig.HOST, server.port, timeout=5)) as connection:
            connection.request(self.method, "/" + ("" if self.method == "POST" else line) + self.query, body)
            response = connection.getresponse()
            return Answer(response.status, {name: response.getheader(name) for name in HEADERS}, response.read())


@dataclass
class Answer:
    status: int
    headers: dict[str, str | None]
    body: bytes


def generate(chance: random.Random, serial: int) -> Request:
    kind = chance.choice(list(COMMANDS))

    def word(template: str) -> bytes:
        if template == "K":
            return f"{kind if chance.random() < 0.97 else 'list'}{chance.randrange(4)}".encode()
        if template == "V":
            return chance.choice(VALUES if chance.random() < 0.98 else AWKWARD_VALUES)
        fixed = {"F": chance.choice(["a", "b", "c d", "é"]), "N": str(chance.randrange(6)), "ID": f"{serial}-1"}
        return fixed.get(template, template).encode()

    words = [word(template) for template in chance.choice(COMMANDS[kind].split(",")).split()]
    words[0] = words[0].lower() if chance.random() < 0.1 else words[0]
    # Webdis drops some uploads (see the docs), after which the two databases would differ for good.
    method = chance.choice(["GET", "GET", "POST", "PUT" if len(words) > 2 and all(words[-2:]) else "GET"])
    return Request(words, method, chance.choice(["", "", "", "3/"]), chance.choice(SUFFIXES), chance.choice(QUERIES))


def parsed(body: bytes) -> object:
    """The value in {"CMD":value}, with or without a JSONP call around it."""
    return next(iter(json.loads(body[body.index(b"{") : body.rindex(b"}") + 1]).values()), None)


def explain(request: Request, ours: Answer, theirs: Answer) -> str | None:
    """The row of docs/webdis.md that accounts for a difference."""
    differing = {name for name in HEADERS if ours.headers[name] != theirs.headers[name]}
    same_body = ours.body == theirs.body and ours.status == theirs.status
    is_bare = "type=" in request.query or request.suffix not in ("", ".json", ".js", ".raw")
    if same_body and differing == {"Content-Type"}:
        if ours.headers["Content-Type"] == "application/javascript" and re.search("jsonp|callback", request.query):
            return "JSONP's content type"
    if not is_bare and request.suffix != ".raw":
        if b'{"base64":' in ours.body or b"\\u0000" in ours.body:
            return "binary values in JSON"
        value, old_value = parsed(ours.body), parsed(theirs.body)
        if isinstance(value, list) and isinstance(old_value, list) and value != old_value:
            if old_value == [None if isinstance(item, list) else item for item in value]:
                return "nested arrays in JSON"
        has_objects = isinstance(value, dict) or (isinstance(value, list) and any(isinstance(it, dict) for it in value))
        if has_objects and isinstance(old_value, list) and request.words[0].upper().startswith((b"X", b"GEORADIUS")):
            return "stream and geo entries in JSON"
    if request.suffix == ".raw" and not is_bare and re.match(rb"\*[1-9]", ours.body):
        if re.search(rb"\r\n(\*\d+|\$-1)\r\n", ours.body):
            return "nested and nil items in .raw"
        if re.sub(rb":(\d)\r\n", rb"$1\r\n\1\r\n", ours.body) == theirs.body:
            return "integers in a .raw array"
    if is_bare and "sep=" in request.query and ours.body.strip(b",") == theirs.body.strip(b",\0"):
        return "separators beside items that are not strings"
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=6000)
    options = parser.parse_args()
    chance, tally = random.Random(options.seed), Counter[str]()
    with rig.redis(None) as our_redis, rig.redis(None) as their_redis:
        config = json.dumps({"verbosity": 0})
        with rig.keygate(our_redis, config, None, "webdis.json") as keygate, rig.webdis(their_redis, None) as webdis:
            for serial in range(1, options.count + 1):
                if serial % 500 == 0:
                    rig.ask(our_redis, "FLUSHALL")
                    rig.ask(their_redis, "FLUSHALL")
                request = generate(chance, serial % 500 + 1)
                ours, theirs = request.send(keygate), request.send(webdis)
                verdict = "the same" if ours == theirs else explain(request, ours, theirs) or "unexplained"
                tally[verdict] += 1
                if verdict == "unexplained" and tally[verdict] <= 10:
                    print(f"{request}\n  keygate: {ours!r:.500}\n  Webdis:  {theirs!r:.500}")
    page = (Path(__file__).resolve().parent.parent / "docs/webdis.md").read_text().replace("`", "")
    for verdict, count in tally.most_common():
        print(f"{count:6} {verdict}")
    if any(f"| {verdict} |" not in page for verdict in tally if verdict != "the same"):
        raise SystemExit("docs/webdis.md does not explain every difference")


if __name__ == "__main__":
    main()
