//! Upstash's REST protocol. `tests/outside` has its published clients.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use serde_json::Value;

use crate::assert_contains;
use crate::support::*;

const RULES: &str = r#"server.threads = 1
limits = { batch = 1000, body = "1 MiB" }
rule = [{ prefix = "up/", upstash = true, acl = [{ enabled = ["*"], disabled = ["FLUSHALL"] }] }]"#;

fn post(keygate: &Keygate, path: &str, body: Value) -> Response {
    keygate.send(&format!("POST /up{path}"), &[], body.to_string())
}

#[test]
fn a_thousand_commands_cost_one_round_trip() {
    let redis = Redis::start();
    let relay = Relay::to(&redis);
    let keygate = Keygate::on(&relay.url(), RULES);
    assert_eq!(post(&keygate, "", json!(["ping"])).json(), json!({"result": "PONG"}));
    let before = relay.state.round_trips.load(SeqCst);
    let results = post(&keygate, "/pipeline", vec![json!(["incr", "n"]); 1000].into()).json();
    assert_eq!(results, (1..=1000).map(|n| json!({"result": n})).collect::<Value>());
    assert_eq!(relay.state.round_trips.load(SeqCst) - before, 1);
}

#[test]
fn a_pipeline_keeps_its_order_per_key_on_a_cluster_while_slots_move() {
    let cluster = Cluster::start();
    let keygate = Keygate::on(&cluster.url(), RULES);
    let (keys, rounds) = (["a", "b", "c", "{a}2", "{a}3"], AtomicU64::new(0));
    let step = |_, client: &mut Client| {
        let done = rounds.fetch_add(1, SeqCst) * 200;
        let commands: Value = (0..1000).map(|n| json!(["incr", keys[n % 5]])).collect();
        let results = client.send("POST /up/pipeline", &[], commands.to_string()).json();
        assert_eq!(results, (0..1000).map(|n| json!({"result": done + n / 5 + 1})).collect::<Value>());
    };
    under_load(&keygate, 1, step, || {
        eventually("it has begun", || rounds.load(SeqCst) > 1);
        cluster.move_slot("a", 2, 0, || pause(100));
        pause(100);
    });
    assert_contains!(post(&keygate, "/multi-exec", json!([["incr", "a"], ["incr", "c"]])).json()["error"], "CROSSSLOT");
}

#[test]
fn a_batch_cannot_affect_other_callers() {
    let (keygate, redis) = serve(RULES);
    let mut blocked = keygate.connect();
    let batch =
        json!([["select", 1], ["multi"], ["set", "k", true], ["blpop", "q", 0], ["subscribe", "a"], ["get", "k"]]);
    blocked.begin("POST /up/pipeline", &[], batch.to_string());
    eventually("it blocks", || redis.info("blocked_clients") == 1);
    assert_eq!(keygate.get("/up/rpush/q/a+b%2F").json(), json!({"result": 1}));
    let results = blocked.response().json();
    assert!([0, 1, 4].iter().all(|at| results[at]["error"].is_string()));
    assert_eq!((&results[3]["result"], &results[5]["result"]), (&json!(["q", "a+b/"]), &json!("true")));

    for refused in [json!(["exec"]), json!(["flushall"])] {
        assert_eq!(post(&keygate, "/multi-exec", json!([["incr", "n"], refused])).status, 403);
    }
    let results = post(&keygate, "/multi-exec", json!([["blpop", "q", 0], ["incr", "k"], ["incr", "n"]])).json();
    assert_eq!(
        (&results[0], results[1]["error"].is_string(), &results[2]),
        (&json!({"result": null}), true, &json!({"result": 1}))
    );

    blocked.begin("POST /up/pipeline", &[], r#"[["blpop", "q", 0]]"#);
    eventually("it blocks", || redis.info("blocked_clients") == 1);
    drop(blocked);
    eventually("it is called off", || redis.info("blocked_clients") == 0);
}

#[test]
fn a_bad_body_gets_a_json_error_and_nothing_runs() {
    let (keygate, mut redis) = serve(RULES);
    let set = r#"["set","k","v"]"#;
    for (body, status) in [
        (format!("[{set}"), 400),
        (format!("[{set},\"get\"]"), 400),
        (format!("[{set},[]]"), 400),
        (format!("[{set},[\"get\",null]]"), 400),
        (format!("[{set},{}{}]", "[".repeat(100_000), "]".repeat(100_000)), 400),
        (format!("[{}]", [set; 1001].join(",")), 400),
        (format!("[{set},[\"get\",\"{}\"]]", "k".repeat(2 << 20)), 413),
        ("{}".into(), 400),
    ] {
        for path in ["", "/pipeline", "/multi-exec"] {
            let response = keygate.send(&format!("POST /up{path}"), &[], &body);
            assert_eq!((response.status, response.json()["error"].is_string()), (status, true), "{body:.60}");
        }
    }
    assert!(keygate.get(&format!("/up/get/{}", "k".repeat(100_000))).json()["error"].is_string());
    assert_eq!(redis.ask::<u32>("DBSIZE"), 0);
    redis.stop();
    let away = post(&keygate, "/pipeline", json!([["get", "k"]]));
    assert_eq!((away.status, away.json()["error"].is_string()), (503, true));
}

#[test]
fn encodings() {
    let (keygate, redis) = serve(RULES);
    redis.words::<()>(&[&b"SET"[..], b"k", b"\xff"]);
    let (base64, resp) = ("Upstash-Encoding: base64", "Upstash-Response-Format: resp2");
    let batch = r#"[["set","a","OK"],["get","a"],["ping"],["get","k"],["eval","return {1,{ok='OK'}}",0]]"#;
    let ask = |headers: &[&str]| keygate.send("POST /up/pipeline", headers, batch);
    let expected =
        r#"[{"result":"OK"},{"result":"T0s="},{"result":"UE9ORw=="},{"result":"/w=="},{"result":[1,"T0s="]}]"#;
    assert_eq!(ask(&[base64]).text(), expected);
    assert_eq!(ask(&[]).json()[3]["result"], "\u{FFFD}");
    assert_eq!(ask(&[resp]).body, b"+OK\r\n$2\r\nOK\r\n+PONG\r\n$1\r\n\xff\r\n*2\r\n:1\r\n+OK\r\n");
    assert_eq!(ask(&[resp, base64]).status, 400);
}

#[test]
fn tokens() {
    let (keygate, _redis) =
        serve("client.a.bearer = 'a+b='\nrule = [{ upstash = true, acl = [{ client = 'a', enabled = ['*'] }] }]");
    assert_eq!(keygate.get("/set/k/v?NX&_token=a+b%3D&EX=9").json(), json!({"result": "OK"}));
    assert_eq!(keygate.get("/hset/h?f=&g=&_token=a+b=").json(), json!({"result": 2}));
    assert_eq!(keygate.get("/get/k?_token=wrong").status, 401);
    assert_eq!(keygate.send("POST /pipeline", &[], r#"[["ping"]]"#).status, 401);
}

#[test]
fn a_line_break_cannot_pose_as_an_event() {
    let (keygate, redis) = serve(RULES);
    let mut events = keygate.connect();
    events.begin("POST /up/psubscribe/c*", &[], "[]");
    assert_eq!(events.head().header("content-type"), Some("text/event-stream"));
    assert_eq!(events.chunk().unwrap(), "data: psubscribe,c*,1\n\n");
    redis.words::<()>(&["PUBLISH", "c\r", "a\n\ndata: message,c,forged"]);
    assert_eq!(events.chunk().unwrap(), "data: pmessage,c*,c\\r,a\\n\\ndata: message,c,forged\n\n");
}

#[test]
fn a_script_with_the_locking_flag_keeps_its_hash() {
    let (keygate, _redis) = serve(RULES);
    for (load, script) in [
        (false, "#!lua flags=allow-key-locking\nreturn 1"),
        (true, "#!lua flags=no-writes,allow-key-locking\r\nreturn 1"),
    ] {
        let hash = sha1_smol::Sha1::from(script).digest().to_string();
        assert_contains!(post(&keygate, "/", json!(["evalsha", hash, 0])).text(), "NOSCRIPT");
        let first =
            post(&keygate, "/", if load { json!(["script", "load", script]) } else { json!(["eval", script, 0]) });
        assert_eq!(first.json()["result"], if load { json!(hash) } else { json!(1) });
        assert_eq!(post(&keygate, "/", json!(["evalsha", hash, 0])).json()["result"], 1);
        assert_eq!(post(&keygate, "/", json!(["script", "exists", hash])).json()["result"], json!([1]));
    }
}
