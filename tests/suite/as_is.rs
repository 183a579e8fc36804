//! Stored content: validators, ranges and header hashes.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::assert_contains;
use crate::support::*;

const RULES: &str = "rule = [{ match = '^(.+)$', as_is = true, headers = { X-Rule = 'rule', X-Own = 'rule' } }]";
const DATE: &str = "Tue, 01 Sep 2026 10:00:00 GMT";

#[test]
fn preconditions_and_ranges() {
    let (keygate, redis) = serve(RULES);
    redis.run("SET k 0123456789");
    redis.words::<()>(&["HSET", "k.headers", "ETag", "a,b", "Last-Modified", DATE]);
    let (since, if_range) = (format!("If-Modified-Since: {DATE}"), format!("If-Range: {DATE}"));
    for (headers, status, body) in [
        (&["Range: bytes=-3"][..], 206, "789"),
        (&["Range: bytes=-99"], 206, "0123456789"),
        (&["Range: bytes=8-99999999999999999999999"], 206, "89"),
        (&["Range: bytes=-0"], 416, ""),
        (&["Range: bytes=10-12"], 416, ""),
        (&["Range: bytes=5-2"], 200, "0123456789"),
        (&["Range: bytes=0-1,4-5"], 200, "0123456789"),
        (&["Range: bytes=0-1", "If-Range: \"a,b\""], 206, "01"),
        (&["Range: bytes=0-1", &if_range], 206, "01"),
        (&["Range: bytes=0-1", "If-Range: W/\"a,b\""], 200, "0123456789"),
        (&["If-None-Match: \"x\", \"a,b\"", "Range: bytes=0-1"], 304, ""),
        (&["If-None-Match: *"], 304, ""),
        (&["If-None-Match: \"x\"", &since], 200, "0123456789"),
        (&["If-Modified-Since: yesterday"], 200, "0123456789"),
        (&["If-Match: \"x\""], 412, ""),
    ] {
        let response = keygate.send("GET /k", headers, "");
        assert_eq!((response.status, response.text().as_str()), (status, body), "{headers:?}");
    }
}

#[test]
fn a_computed_etag_follows_the_body() {
    let (keygate, redis) = serve(RULES);
    redis.run("SET k one");
    let known = format!("If-None-Match: {}", keygate.get("/k").header("etag").unwrap());
    assert_eq!(keygate.send("GET /k", &[&known], "").status, 304);
    redis.run("SET k two");
    assert_eq!(keygate.send("GET /k", &[&known], "").text(), "two");
}

#[test]
fn bad_headers_are_skipped_and_logged() {
    let (keygate, redis) = serve(RULES);
    redis.run("MSET a 1 b 2 b.headers no-hash");
    redis.words::<()>(&["HSET", "a.headers", "x-own", "own", "bad\nname", "1"]);
    let page = keygate.get("/a");
    assert_eq!((page.header("x-rule"), page.header("x-own")), (Some("rule"), Some("own")));
    assert_eq!(page.header("content-type"), Some("application/octet-stream"));
    assert_eq!(keygate.get("/b").text(), "2");
    assert_contains!(keygate.log(), r"bad\nname", "b.headers");
}

#[test]
fn a_key_from_a_header_is_declared_in_vary() {
    let (keygate, redis) = serve("rule = [{ match = '', as_is.content_key = '${HEADER:Lang:-en}' }]");
    redis.run("SET en hello");
    assert_eq!(keygate.get("/").header("vary"), Some("Lang"));
}

#[test]
fn a_full_redis_still_serves_pages() {
    let (keygate, redis) = serve(RULES);
    redis.run("SET k v");
    redis.run("CONFIG SET maxmemory 1");
    assert_eq!(keygate.get("/k").text(), "v");
}

#[test]
fn a_writers_transaction_never_shows_half_done() {
    let (keygate, redis) = serve(RULES);
    let write = |connection: &mut redis::Connection, version: u32| {
        redis::pipe().atomic().set("k", version).hset("k.headers", "X-V", version).exec(connection).unwrap();
    };
    write(&mut redis.connect(), 0);
    let done = AtomicBool::new(false);
    in_parallel(2, |role| {
        if role == 0 {
            let mut connection = redis.connect();
            return (1..100_000)
                .take_while(|_| !done.load(Relaxed))
                .for_each(|version| write(&mut connection, version));
        }
        let mut client = keygate.connect();
        for page in (0..500).map(|_| client.get("/k")) {
            assert_eq!(page.header("x-v"), Some(page.text().as_str()));
        }
        done.store(true, Relaxed);
    });
}
