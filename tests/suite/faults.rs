//! What callers see when the link to Redis breaks or stalls.

use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;

use crate::assert_contains;
use crate::support::*;

const RULES: &str = r#"
server.threads = 1
defaults.format = "json"
rule = [
    { match = '^incr/(.+)/(\d+)$', command = "INCRBY $1 $2" },
    { match = '^echo/(.+)$', command = "ECHO $1" },
    { match = '^hasty/(.+)$', command = "ECHO $1", timeout = "300ms" },
    { match = '^pop$', command = "BLPOP none 0.8", timeout = "500ms" },
    { prefix = "", webdis = true, acl = [{ enabled = ["*"] }], timeout = "300ms" },
]"#;

#[test]
fn with_the_link_cut_at_random_no_write_runs_twice_and_no_reply_strays() {
    let redis = Redis::start();
    let relay = Relay::to(&redis);
    let keygate = Keygate::on(&relay.url(), RULES);
    assert_eq!(keygate.get("/echo/up").status, 200);
    relay.cut_at_random(7);
    let statuses = Mutex::new(Vec::new());
    // Each request adds a number of its own to a key of its own, so its reply can be told from any other's.
    in_parallel(8, |thread| {
        let mut client = keygate.connect();
        for number in (1..=4000).filter(|number| number % 8 == thread) {
            let response = client.get(&format!("/incr/k{number}/{number}"));
            match response.error() {
                (200, _) => assert_eq!(response.json()["integer"], number.to_string()),
                (502, "outcome-unknown") => assert_contains!(response.text(), "outcome is unknown"),
                (503, "redis-unavailable") => pause(20),
                other => panic!("{other:?}"),
            }
            statuses.lock().unwrap().push((number, response.status));
        }
    });
    let (statuses, mut connection) = (statuses.into_inner().unwrap(), redis.connect());
    for (number, status) in &statuses {
        let stored: Option<usize> = redis::cmd("GET").arg(format!("k{number}")).query(&mut connection).unwrap();
        let possible = match status {
            200 => vec![Some(*number)],
            502 => vec![Some(*number), None],
            _ => vec![None],
        };
        assert!(possible.contains(&stored), "k{number} is {stored:?} after a {status}");
    }
    let count = |wanted| statuses.iter().filter(|(_, status)| *status == wanted).count();
    assert!(
        relay.state.cuts.load(SeqCst) > 20 && count(502) > 20 && count(200) > 1000,
        "{} {}",
        count(502),
        count(200)
    );
}

#[test]
fn a_read_on_a_link_that_was_dropped_is_retried() {
    let redis = Redis::start();
    let relay = Relay::to(&redis);
    let keygate = Keygate::on(&relay.url(), RULES);
    // After this much, the open link is past any point at which the relay would cut it.
    assert_eq!(keygate.get(&format!("/echo/{}", "x".repeat(5000))).status, 200);
    relay.cut_at_random(1);
    assert_eq!(keygate.get("/echo/a").json(), json!({"string": "a"}));
    assert!(relay.state.cuts.load(SeqCst) >= 1);
}

#[test]
fn a_silent_link_times_out_and_is_replaced() {
    let redis = Redis::start();
    let relay = Relay::to(&redis);
    let keygate = Keygate::on(&relay.url(), RULES);
    let mut subscriber = keygate.subscribe("/SUBSCRIBE/a", &[]);
    for (target, status) in [("/hasty/a", 504), ("/PING", 503)] {
        assert_eq!(keygate.get("/echo/a").status, 200);
        relay.stall();
        assert_eq!(keygate.get(target).error(), (status, "redis-timeout"));
    }
    assert_eq!(keygate.get("/echo/b").json(), json!({"string": "b"}));
    eventually("the subscription has moved", || {
        redis.ask::<String>("INFO commandstats").contains("cmdstat_subscribe:calls=2")
    });
    redis.run("PUBLISH a x");
    assert_contains!(subscriber.chunk().unwrap(), "message");
}

#[test]
fn a_blocking_commands_wait_is_added_to_the_timeout() {
    let (keygate, _redis) = serve(RULES);
    assert_eq!(keygate.get("/pop").json(), json!({"nil": "nil"}));
}

#[test]
fn a_bad_certificate_is_one_log_line_with_its_cause() {
    let folder = Folder::new();
    write_certificates(&folder, "other.example");
    let (_redis, port) = redis_with_tls(&folder, "");
    folder.write("rules.toml", format!("redis.tls = {{ ca = 'ca.pem', cert = 'cert.pem', key = 'key.pem' }}\n{RULES}"));
    let keygate = folder.serve(&["--redis", &format!("rediss://127.0.0.1:{port}")]);
    for _ in 0..4 {
        assert_eq!(keygate.get("/echo/a").status, 503);
        pause(120);
    }
    assert_eq!(keygate.log().matches("certificate not valid for name").count(), 1);
}
