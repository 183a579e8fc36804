//! Matching, templates and replies, beyond the conformance cases.

use crate::assert_contains;
use crate::support::*;

#[test]
fn templates() {
    let (keygate, _redis) = serve(
        r#"[[rule]]
        match = '^(a)?(?<b>b)$'
        command = '''EVAL "return ARGV" 0 [$1] ${b}$2 $ $.path $$1 "" "say \"hi\"" {"a":1} ${QSA:q:-{two words}} 50%'''"#,
    );
    let arguments = |target| -> Vec<_> {
        keygate.get(target).json()["array"].as_array().unwrap().iter().map(|item| item["string"].clone()).collect()
    };
    assert_eq!(
        arguments("/b.json"),
        ["[]", "bb", "$", "$.path", "$1", "", "say \"hi\"", "{\"a\":1}", "{two words}", "50%"]
    );
    assert_eq!(arguments("/b.json?q=1&q=a+$1%2B")[8], "a $1+");
    assert_eq!(arguments("/b.json?q")[8], "");
}

#[test]
fn paths() {
    let (keygate, _redis) = serve("server.mount = 'a b/c/'\nrule = [{ match = '^(.*)$', command = 'ECHO $1' }]");
    for (target, capture) in
        [("/.json", ""), ("/%252F.json", "%2F"), ("/../x%0A.json", "../x\n"), ("//.xml.json", "/.xml")]
    {
        assert_eq!(keygate.get(&format!("/a%20b/c{target}")).json()["string"], capture);
    }
    assert_eq!(keygate.get("/a%20b/c").status, 200);
    assert_eq!(keygate.get("/a%20b/cd").error(), (404, "no-rule"));
    assert_eq!(keygate.get("/a%20b%2Fc/x").error(), (404, "no-rule"));
}

#[test]
fn methods() {
    let (keygate, redis) = serve(
        r#"rule = [
            { match = '^n$', command = "INCR n" },
            { match = '^k$', method = ["patch", "Put"], command = "SET k %{DATA}" },
            { match = '^.$', command = "GET k" },
        ]"#,
    );
    assert_eq!(keygate.send("PATCH /k", &[], "v").status, 200);
    assert_eq!(keygate.send("POST /k", &[], "").header("allow"), Some("GET, HEAD, PATCH, PUT"));
    let head = keygate.send("HEAD /n", &[], "");
    assert_eq!((head.status, head.header("allow")), (405, Some("GET")));
    assert!(!redis.ask::<bool>("EXISTS n"));
}

#[test]
fn defaults_statuses_headers_and_databases() {
    let (keygate, redis) = serve(
        r#"defaults = { format = "json", status.nil = 404, headers = { X-A = "1", x-b = "1" }, db = 2 }
        rule = [
            { match = '^get$', command = "GET k", headers = { X-B = "2", Content-Type = "text/html" } },
            { match = '^list$', command = "LRANGE l 0 -1", status.empty = 410 },
            { match = '^set$', command = "SET k v", status.ok = 201, db = 0 },
            { match = '^nowhere$', command = "GET k", db = 99 },
        ]"#,
    );
    assert_eq!(keygate.get("/set").status, 201);
    let nil = keygate.get("/get");
    assert_eq!((nil.status, nil.header("x-a"), nil.header("x-b")), (404, Some("1"), Some("2")));
    assert_eq!(keygate.get("/list").status, 410);
    assert_eq!(keygate.get("/nowhere").error(), (400, "no-such-database"));
    redis.run("CONFIG SET maxmemory 1");
    assert_eq!(keygate.get("/set").status, 507);
    redis.run("CONFIG SET maxmemory 0");
    redis.run("MOVE k 2");
    assert_eq!(keygate.get("/get").header("content-type"), Some("text/html"));
}

#[test]
fn bodies_over_the_limit_are_refused_with_a_message() {
    let (keygate, redis) =
        serve("limits.body = 10\nrule = [{ match = 'k', method = 'PUT', command = 'SET k %{DATA}' }]");
    assert_eq!(keygate.send("PUT /k", &[], [0; 10]).status, 200);
    let refused = keygate.send("PUT /k.json", &[], vec![0; 20 << 20]);
    assert_eq!(refused.error(), (413, "body-too-large"));
    assert_contains!(refused.json()["error"].as_str().unwrap(), "10 B");
    let mut chunked = keygate.connect();
    chunked.write("PUT /k HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n6\r\nabcdef\r\n6\r\nabcdef\r\n0\r\n\r\n");
    assert_eq!(chunked.response().status, 413);
    assert_eq!(redis.ask::<u32>("STRLEN k"), 10);
}

#[test]
fn a_wrong_password_is_502_and_stays_out_of_the_log() {
    let redis = Redis::with("--requirepass right");
    let url = |password| redis.url().replace("//", &format!("//:{password}@"));
    let rules = "rule = [{ match = '', command = 'PING' }]";
    assert_eq!(Keygate::on(&url("right"), rules).get("/").status, 200);
    assert_eq!(Keygate::on(&redis.url(), rules).get("/").error(), (502, "redis-credentials"));
    let keygate = Keygate::on(&url("hunter2"), rules);
    for _ in 0..3 {
        assert_eq!(keygate.get("/").error(), (502, "redis-credentials"));
        pause(120);
    }
    assert_eq!(keygate.log().matches("WRONGPASS").count(), 1);
    assert!(!keygate.log().contains("hunter2"));
}
