//! Following the master that sentinels name.

use crate::assert_contains;
use crate::support::*;

#[test]
fn writes_and_subscriptions_follow_a_failover() {
    let options = "--user app on >pw ~* &* +@all --repl-diskless-sync-delay 0";
    let mut master = Redis::with(options);
    let replica = Redis::with(&format!("{options} --replicaof 127.0.0.1 {}", master.port));
    eventually("it has synced", || replica.ask::<String>("INFO replication").contains("master_link_status:up"));
    let sentinel = Redis::sentinel(&master);
    let knows_replica =
        || sentinel.ask::<Vec<Vec<String>>>("SENTINEL REPLICAS main").concat().contains(&"ok".to_owned());
    eventually("the sentinel knows the replica", knows_replica);

    // The first sentinel named is not there, and the second wants no password.
    let url = format!("redis+sentinel://app:pw@127.0.0.1:{},127.0.0.1:{}/main/2", free_port(), sentinel.port);
    let keygate = Keygate::on(&url, WEBDIS);
    let mut subscriber = keygate.subscribe("/SUBSCRIBE/news", &[]);
    assert_eq!(keygate.get("/SET/k/before.txt").text(), "+OK");
    eventually("it is replicated", || replica.ask::<String>("INFO keyspace").contains("db2:keys=1"));
    master.stop();
    eventually("writes resume", || keygate.get("/GETSET/k/after.txt").text() == "before");
    eventually("the subscription has moved", || replica.subscribers("news") == 1);
    replica.run("PUBLISH news again");
    assert_contains!(subscriber.chunk().unwrap(), "again");
    assert_contains!(keygate.log(), "the master has moved");

    let misnamed = Keygate::on(&format!("redis+sentinel://127.0.0.1:{}/other", sentinel.port), WEBDIS);
    assert_eq!(misnamed.get("/PING").status, 503);
    assert_contains!(misnamed.log(), "knows no master `other`");
}

#[test]
fn a_blocked_caller_is_released_when_the_master_moves() {
    let (old, new) = (Redis::start(), Redis::start());
    let sentinel = Redis::sentinel(&old);
    let keygate = Keygate::on(&format!("redis+sentinel://127.0.0.1:{}/main", sentinel.port), WEBDIS);
    let mut blocked = keygate.connect();
    blocked.begin("GET /BLPOP/queue/0", &[], "");
    eventually("it blocks", || old.info("blocked_clients") == 1);
    sentinel.run("SENTINEL REMOVE main");
    sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1", new.port));
    assert_eq!(blocked.response().status, 503);
}
