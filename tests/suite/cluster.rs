//! Redis Cluster: routing, resharding and failover.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::assert_contains;
use crate::support::*;

const RULES: &str = r#"rule = [
    { match = '^page/(.+)$', as_is = true },
    { prefix = "", webdis.websockets = true, acl = [{ enabled = ["*"] }] },
]"#;

#[test]
fn commands_find_their_nodes_from_a_plain_url() {
    let cluster = Cluster::start();
    let keygate = Keygate::on(&cluster.nodes[1].url(), RULES);
    let ask =
        |line: &str| keygate.get(&format!("/{line}")).json().as_object().unwrap().values().next().unwrap().clone();
    let keys = ["b", "c", "a"];
    assert_eq!(keys.map(|key| cluster.home(key)), [0, 1, 2]);
    for key in keys {
        assert_eq!(ask(&format!("SET/{key}/MOVED+1+127.0.0.1:1")), json!([true, "OK"]));
        assert_eq!(ask(&format!("EVAL/return+redis.call('GET',KEYS[1])/1/{key}")), "MOVED 1 127.0.0.1:1");
        assert_eq!(ask(&format!("OBJECT/ENCODING/{key}")), "embstr");
        ask(&format!("XADD/%7B{key}%7Ds/1-1/f/v"));
        assert!(ask(&format!("XREAD/BLOCK/100/STREAMS/%7B{key}%7Ds/0")).is_object());
        ask(&format!("HSET/{key}.headers/X-Key/{key}"));
        let page = keygate.get(&format!("/page/{key}"));
        assert_eq!((page.text().as_str(), page.header("x-key")), ("MOVED 1 127.0.0.1:1", Some(key)));
    }
    let redirected = |node: &Redis| node.ask::<String>("INFO errorstats").contains("MOVED");
    assert!(!cluster.nodes.iter().any(redirected));

    assert_eq!(ask("MGET/a/none/b")[1], json!(null));
    assert_eq!((ask("DBSIZE"), ask("EXISTS/a/b/c/none")), (json!(9), json!(3)));
    let (mut cursor, mut seen) = (json!("0"), BTreeSet::new());
    for _ in 0..50 {
        let page = ask(&format!("SCAN/{}/COUNT/1", cursor.as_str().unwrap()));
        seen.extend(page[1].as_array().unwrap().iter().map(ToString::to_string));
        cursor = page[0].clone();
        if cursor == "0" {
            break;
        }
    }
    assert_eq!((seen.len(), cursor), (9, json!("0")));
    assert_contains!(ask("RENAME/a/b"), "CROSSSLOT");
    assert_eq!(keygate.get("/1/GET/a").error(), (400, "no-such-database"));

    let mut subscriber = keygate.subscribe("/SUBSCRIBE/news", &[]);
    cluster.nodes[2].run("PUBLISH news hi");
    assert_contains!(subscriber.chunk().unwrap(), "hi");

    // A script's own error is no redirection, so the script runs once.
    let forged =
        format!("redis.call('INCR',KEYS[1]) return redis.error_reply('MOVED 1 127.0.0.1:{}')", cluster.nodes[0].port);
    assert_eq!(ask(&format!("EVAL/{}/1/n", escaped(forged)))[0], false);
    assert_eq!(ask("GET/n"), "1");
    ask("FLUSHALL");
    assert_eq!(ask("KEYS/*"), json!([]));
}

#[test]
fn a_reshard_under_load_fails_no_request_and_keeps_counters_exact() {
    let cluster = Cluster::start();
    let keygate = Keygate::on(&cluster.url(), RULES);
    let counts = [(); 6].map(|()| AtomicU64::new(0));
    let step = |thread: usize, client: &mut Client| {
        let (key, count) = (format!("%7Btag%7D{thread}"), counts[thread].fetch_add(1, SeqCst) + 1);
        let line = match thread % 3 {
            0 => format!("/INCR/{key}.txt"),
            1 => format!("/EVAL/return+redis.call('INCR',KEYS[1])/1/{key}.txt"),
            _ => {
                // While only one of these has moved, Redis says to try again.
                assert!(client.get("/MGET/%7Btag%7Dx/%7Btag%7Dy.txt").text() == "12");
                format!("/INCR/{key}.txt")
            }
        };
        assert_eq!(client.get(&line).text(), count.to_string());
    };
    keygate.get("/MSET/%7Btag%7Dx/1/%7Btag%7Dy/2");
    let home = cluster.home("tag");
    under_load(&keygate, counts.len(), step, || {
        (home..home + 4).for_each(|from| cluster.move_slot("tag", from % 3, (from + 1) % 3, || pause(25)));
    });
    for (thread, count) in counts.iter().enumerate() {
        assert_eq!(cluster.nodes[(home + 4) % 3].ask::<u64>(&format!("GET {{tag}}{thread}")), count.load(SeqCst));
    }
    assert_contains!(cluster.nodes[home].ask::<String>("INFO errorstats"), "errorstat_ASK");
}

#[test]
fn writes_and_subscriptions_resume_after_a_failover() {
    let mut cluster = Cluster::start();
    // Subscriptions go to the master with the lowest port.
    let doomed = (0..3).min_by_key(|node| cluster.nodes[*node].port).unwrap();
    cluster.add_replica_of(doomed);
    let keygate = Keygate::on(&cluster.nodes[doomed].url(), RULES);
    let key = ["b", "c", "a"][doomed];
    let mut subscriber = keygate.subscribe("/SUBSCRIBE/news", &[]);
    assert_eq!(keygate.get(&format!("/SET/{key}/before")).status, 200);
    eventually("it is replicated", || cluster.nodes[3].ask::<u32>("DBSIZE") == 1);
    cluster.nodes[doomed].stop();
    eventually("writes resume", || keygate.get(&format!("/GETSET/{key}/after.txt")).text() == "before");
    let living = || cluster.nodes.iter().enumerate().filter(|(index, _)| *index != doomed).map(|(_, node)| node);
    eventually("it is taken up again", || living().any(|node| node.subscribers("news") == 1));
    keygate.get("/PUBLISH/news/again");
    assert_contains!(subscriber.chunk().unwrap(), "again");
}

#[test]
fn a_write_that_reached_only_some_masters_has_an_unknown_outcome() {
    let mut cluster = Cluster::start();
    let (keygate, admin) =
        crate::admin::with_admin(&cluster.nodes[0], "rule = [{ upstash = true, acl = [{ enabled = ['*'] }] }]");
    assert_contains!(keygate.send("POST /multi-exec", &[], r#"[["flushall"]]"#).text(), "covers every master");
    cluster.nodes[2].stop();
    eventually("it is missed", || keygate.get("/get/a").status == 503);
    assert_eq!(keygate.get("/del/a/b").error(), (502, "outcome-unknown"));
    eventually("it is not ready", || Client::connect(admin).get("/ready").status == 503);
}

#[test]
fn over_tls_with_a_password() {
    let folder = Folder::with(
        "rules.toml",
        format!("redis.tls = {{ ca = 'ca.pem', cert = 'cert.pem', key = 'key.pem' }}\n{RULES}"),
    );
    write_certificates(&folder, "127.0.0.1");
    let (node, port) = redis_with_tls(&folder, "--cluster-enabled yes --tls-cluster yes --user app on >pw ~* &* +@all");
    node.run("CLUSTER ADDSLOTSRANGE 0 16383");
    let keygate = folder.serve(&["--redis", &format!("rediss+cluster://app:pw@127.0.0.1:{port}")]);
    eventually("it is up", || keygate.get("/SET/k/v.txt").text() == "+OK");
    keygate.subscribe("/SUBSCRIBE/a", &[]);
}
