//! Callers share Redis connections and must not notice.

use std::net::Shutdown;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::support::*;

const RULES: &str = r#"
limits.reply = "100 KiB"
rule = [
    { match = '^echo/(.*)$', command = "ECHO $1" },
    { match = '^list$', command = "LRANGE list 0 -1" },
    { match = '^expire/(.*)$', command = "EXPIRE list 1 $1" },
    { match = '^pop/(.*)$', command = "BLPOP queue $1" },
    { match = '^eval$', method = "POST", command = "EVAL %{DATA} 0" },
    { match = '^hasty$', method = "POST", command = "EVAL %{DATA} 0", timeout = "20ms" },
    { match = '^any/([^/]*)/(.*)$', command = "$1 $2" },
    { match = '^k$', method = "PUT", command = "SET k %{DATA}" },
]"#;

#[test]
fn every_caller_gets_its_own_reply_beside_awkward_ones() {
    let (keygate, redis) = serve(RULES);
    redis.run("RPUSH list message a b");
    let done = AtomicBool::new(false);
    let awkward = || {
        let mut client = keygate.connect();
        for _ in 0..10 {
            assert_eq!(client.get("/list.json").json()["array"][0], json!({"string": "message"}));
            assert_eq!(client.get("/expire/%FF.json").json()["error"], "ERR Unsupported option \u{FFFD}");
            assert_eq!(client.get(&format!("/any/NOPE/a{}", escaped("é".repeat(200)))).status, 400);
            assert_eq!(client.get("/pop/0.01.json").json(), json!({"nil": "nil"}));
            assert_eq!(client.send("POST /eval.json", &[], r"return {ok='\255'}").json()["status"], "\u{FFFD}");
            let deep = "local t = {} for i = 1, 500 do t = {t} end return t";
            assert_eq!(client.send("POST /eval", &[], deep).error(), (502, "reply-too-large"));
            assert_eq!(client.send("POST /eval", &[], "return ('x'):rep(300000)").error(), (502, "reply-too-large"));
            for command in ["MULTI/", "select/1", "HELLO/3", "SUBSCRIBE/a", "QUIT/", "POST/a", "Host:/a", "CLIENT/KILL"]
            {
                assert_eq!(client.get(&format!("/any/{command}")).error(), (403, "command-refused"), "{command}");
            }
            keygate.connect().begin("GET /echo/nobody-waits", &[], "");
        }
        let slow = "local s = redis.call('TIME')[1] while redis.call('TIME')[1] - s < 2 do end";
        assert_eq!(client.send("POST /hasty", &[], slow).error(), (504, "redis-timeout"));
    };
    std::thread::scope(|scope| {
        scope.spawn(|| {
            in_parallel(4, |caller| {
                let mut client = keygate.connect();
                for count in (0..50_000).take_while(|_| !done.load(Relaxed)) {
                    let text = format!("{caller}-{count}");
                    let response = client.get(&format!("/echo/{text}.json"));
                    // While the slow script runs, Redis does not greet a new link in time.
                    assert!(response.status >= 503 || response.json() == json!({"string": text}), "{response:?}");
                }
            });
        });
        let outcome = scope.spawn(awkward).join();
        done.store(true, Relaxed);
        outcome.unwrap();
    });
    eventually("Redis is free", || keygate.get("/echo/last.json").json() == json!({"string": "last"}));
}

#[test]
fn a_blocked_caller_stalls_nobody_and_pops_nothing_after_leaving() {
    let (keygate, redis) = serve(RULES);
    let mut blocked = keygate.connect();
    blocked.write("GET /echo/first.json HTTP/1.1\r\n\r\nGET /pop/0 HTTP/1.1\r\n\r\n");
    assert_eq!(blocked.response().json(), json!({"string": "first"}));
    eventually("it blocks", || redis.info("blocked_clients") == 1);
    assert_eq!(keygate.get("/echo/x").status, 200);
    drop(blocked);
    eventually("its connection is closed", || redis.info("blocked_clients") == 0);
    redis.run("RPUSH queue item");
    assert_eq!(keygate.get("/pop/0.json").json()["array"][1], json!({"string": "item"}));
}

#[test]
fn an_upload_may_be_pipelined_behind_a_blocking_command() {
    let (keygate, _redis) = serve(RULES);
    let mut client = keygate.connect();
    client.begin("GET /pop/0.2", &[], "");
    client.begin("PUT /k", &[], vec![0; 200_000]);
    assert_eq!((client.response().status, client.response().status), (200, 200));
}

#[test]
fn a_value_that_makes_redis_hang_up_fails_only_its_sender() {
    let redis = Redis::with("--proto-max-bulk-len 1mb");
    let keygate = Keygate::on(&redis.url(), RULES);
    let mut bystander = keygate.connect();
    let link = bystander.get("/any/CLIENT/ID.json").json();
    assert!(keygate.send("PUT /k", &[], vec![0; 2 << 20]).status >= 400);
    assert_eq!(bystander.get("/any/CLIENT/ID.json").json(), link);
}

#[test]
fn pipelined_requests_are_answered_in_order_and_a_stalled_one_holds_none_back() {
    let (keygate, redis) = serve(RULES);
    let mut client = keygate.connect();
    let text = |n: usize| format!("{n}-{}", "x".repeat(n % 7 * 1000));
    client.write((0..60).map(|n| format!("GET /echo/{}.json HTTP/1.1\r\n\r\n", text(n))).collect::<String>());
    (0..60).for_each(|n| assert_eq!(client.response().json()["string"], text(n)));
    redis.run("CLIENT PAUSE 60000 WRITE");
    client.write("GET /echo/first.json HTTP/1.1\r\n\r\nPUT /k HTTP/1.1\r\n\r\n");
    assert_eq!(client.response().json()["string"], "first");
    redis.run("CLIENT UNPAUSE");
    assert_eq!(client.response().status, 200);
}

#[test]
fn a_caller_that_half_closes_is_answered() {
    let (keygate, _redis) = serve(RULES);
    let mut client = keygate.connect();
    client.begin("GET /echo/a.json", &[], "");
    client.0.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!(client.response().json(), json!({"string": "a"}));
}

#[test]
fn an_upload_that_is_cut_short_stores_nothing() {
    let (keygate, redis) = serve(RULES);
    let mut client = keygate.connect();
    client.write("PUT /k HTTP/1.1\r\nContent-Length: 10\r\n\r\nhalf");
    client.0.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!(client.response().error(), (400, "bad-body"));
    assert_eq!(redis.ask::<u32>("DBSIZE"), 0);
}

#[test]
fn an_absent_redis_is_503_and_nothing_runs_later() {
    let mut redis = Redis::start();
    redis.stop();
    let keygate = Keygate::on(&redis.url(), RULES);
    for _ in 0..2 {
        eventually("it is refused", || keygate.get("/echo/a").status == 503);
        let refused = keygate.send("PUT /k.json", &[], "v");
        assert_eq!((refused.error(), refused.header("retry-after")), ((503, "redis-unavailable"), Some("1")));
        redis.resume();
        eventually("service is back", || keygate.get("/echo/a").status == 200);
        assert_eq!(redis.ask::<u32>("DBSIZE"), 0);
        redis.stop();
    }
}
