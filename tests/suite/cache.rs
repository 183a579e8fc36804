//! The cache of as-is pages. The waits here are the promise under test: nothing stale after 100 ms.

use crate::admin::with_admin;
use crate::support::*;

const RULES: &str = r#"limits.cache = "1 MiB"
client.a.bearer = "a"
defaults.as_is = { cache = true, revision = "current", content_key = "page:${REVISION}:$1", default_response_headers = "all" }
rule = [{ match = '^private/(.+)$', as_is = true, allow = "a" }, { match = '^(.+)$', as_is = true }]"#;

fn reads(nodes: &[Redis]) -> u64 {
    nodes.iter().map(|node| node.info("keyspace_hits") + node.info("keyspace_misses")).sum()
}

/// Asks until the answer comes without Redis.
#[track_caller]
fn cached(keygate: &Keygate, nodes: &[Redis], path: &str) -> Response {
    let mut response = None;
    eventually("it is cached", || {
        let before = reads(nodes);
        response = Some(keygate.get(path));
        reads(nodes) == before
    });
    response.unwrap()
}

fn check_invalidation(keygate: &Keygate, nodes: &[Redis], home: impl Fn(&str) -> usize) {
    let run = |line: &str| nodes[home(line.split(' ').nth(1).unwrap())].run(line);
    let after = |line: &str| {
        assert_eq!(cached(keygate, nodes, "/a").status, 200);
        run(line);
        pause(100);
        keygate.get("/a")
    };
    ["SET current 1", "SET page:1:a one", "SET page:2:a two"].into_iter().for_each(run);
    assert_eq!(after("SET page:1:a changed").text(), "changed");
    assert_eq!(after("HSET page:1:a.headers X-Own 1").header("x-own"), Some("1"));
    assert_eq!(after("HSET all X-All 1").header("x-all"), Some("1"));
    assert_eq!(after("SET current 2").text(), "two");
    assert_eq!(after("DEL page:2:a").status, 404);

    run("SET page:2:a again");
    cached(keygate, nodes, "/a");
    nodes.iter().for_each(|node| node.run("FLUSHALL"));
    pause(100);
    assert_eq!(keygate.get("/a").status, 404);

    // With no active expiry Redis says nothing when a key runs out, so only the entry's own clock can end it.
    nodes.iter().for_each(|node| node.run("DEBUG SET-ACTIVE-EXPIRE 0"));
    for expiring in ["page:1:a", "current"] {
        ["SET current 1", "SET page:1:a brief"].into_iter().for_each(run);
        run(&format!("PEXPIRE {expiring} 1500"));
        let set = std::time::Instant::now();
        cached(keygate, nodes, "/a");
        pause(1502u64.saturating_sub(set.elapsed().as_millis() as u64));
        assert_eq!(keygate.get("/a").status, 404);
    }
}

#[test]
fn every_change_reaches_the_cache() {
    let (keygate, redis) = serve(RULES);
    check_invalidation(&keygate, &[redis], |_| 0);
}

#[test]
fn every_change_reaches_the_cache_on_a_cluster() {
    let mut cluster = Cluster::start();
    let keygate = Keygate::on(&cluster.url(), RULES);
    check_invalidation(&keygate, &cluster.nodes, |key| cluster.home(key));

    // A hash that did not exist is made on the node that its slot has moved to.
    let (from, nodes) = (cluster.home("page:1:a.headers"), &cluster.nodes);
    nodes[cluster.home("current")].run("SET current 1");
    cached(&keygate, nodes, "/a");
    cluster.move_slot("page:1:a.headers", from, (from + 1) % 3, || {});
    nodes[(from + 1) % 3].run("HSET page:1:a.headers X-Own moved");
    pause(100);
    assert_eq!(cached(&keygate, nodes, "/a").header("x-own"), Some("moved"));
    assert_eq!(keygate.get("/private/a").status, 401);

    let home = cluster.home("page:1:a");
    cluster.nodes[home].stop();
    pause(100);
    assert_eq!(keygate.get("/a").status, 503);
}

#[test]
fn it_follows_the_master_that_the_sentinels_name() {
    let nodes = [Redis::start(), Redis::start()];
    let sentinel = Redis::sentinel(&nodes[0]);
    let keygate = Keygate::on(&format!("redis+sentinel://127.0.0.1:{}/main", sentinel.port), RULES);
    nodes[0].run("MSET current 1 page:1:a old");
    nodes[1].run("MSET current 1 page:1:a new");
    assert_eq!(cached(&keygate, &nodes, "/a").text(), "old");
    sentinel.run("SENTINEL REMOVE main");
    sentinel.run(&format!("SENTINEL MONITOR main 127.0.0.1 {} 1", nodes[1].port));
    check_it_has_moved_to(&nodes[1], &keygate, &nodes);
}

#[test]
fn it_follows_a_failover_on_a_cluster() {
    let mut cluster = Cluster::start();
    let home = cluster.home("page:1:a");
    cluster.add_replica_of(home);
    let (keygate, nodes) = (Keygate::on(&cluster.url(), RULES), &cluster.nodes);
    nodes[cluster.home("current")].run("SET current 1");
    nodes[home].run("SET page:1:a old");
    assert_eq!(cached(&keygate, nodes, "/a").text(), "old");
    nodes[3].run("CLUSTER FAILOVER");
    eventually("it is promoted", || nodes[3].ask::<String>("INFO replication").contains("role:master"));
    nodes[3].run("SET page:1:a new");
    check_it_has_moved_to(&nodes[3], &keygate, nodes);
}

fn check_it_has_moved_to(master: &Redis, keygate: &Keygate, nodes: &[Redis]) {
    eventually("it is tracked", || master.info("tracking_clients") == 1);
    assert_eq!(cached(keygate, nodes, "/a").text(), "new");
    master.run("SET page:1:a newer");
    pause(100);
    assert_eq!(keygate.get("/a").text(), "newer");
}

#[test]
fn fills_that_race_writes_leave_nothing_stale() {
    let (redis, cluster) = (Redis::start(), Cluster::start());
    for (url, pointer, page) in [
        (redis.url(), &redis, &redis),
        (cluster.url(), &cluster.nodes[cluster.home("current")], &cluster.nodes[cluster.home("page:1:a")]),
    ] {
        pointer.run("SET current 1");
        let (keygate, mut writer) = (Keygate::on(&url, RULES), page.connect());
        under_load(
            &keygate,
            4,
            |_, client| drop(client.get("/a")),
            || {
                for round in 1..=10 {
                    (1..=100).for_each(|n| redis::cmd("SET").arg("page:1:a").arg(round * n).exec(&mut writer).unwrap());
                    pause(100);
                    assert_eq!(keygate.get("/a").text(), (round * 100).to_string());
                }
            },
        );
    }
}

#[test]
fn it_is_bypassed_while_the_tracking_link_is_silent_or_cut() {
    let redis = [Redis::start()];
    let relay = Relay::to(&redis[0]);
    let keygate = Keygate::on(&relay.url(), &format!("redis.timeout = '300ms'\n{RULES}"));
    redis[0].run("SET current 1");
    for (version, trouble) in
        [&(|| relay.stall()) as &dyn Fn(), &|| redis[0].run("CLIENT KILL TYPE normal")].iter().enumerate()
    {
        redis[0].run("SET page:1:a old");
        eventually("it is there", || keygate.get("/a").text() == "old");
        cached(&keygate, &redis, "/a");
        trouble();
        redis[0].run(&format!("SET page:1:a {version}"));
        pause(100);
        assert_ne!(keygate.get("/a").text(), "old");
        eventually("it recovers", || keygate.get("/a").status == 200);
        assert_eq!(cached(&keygate, &redis, "/a").text(), version.to_string());
    }
    assert!(keygate.log().matches("the cache is in use again").count() >= 2);
}

#[test]
fn without_tracking_every_request_goes_to_redis() {
    let (redis, cluster) = (Redis::start(), Cluster::start());
    let node = |key| &cluster.nodes[cluster.home(key)];
    for (url, pointer, page) in [(redis.url(), &redis, &redis), (cluster.url(), node("current"), node("page:1:a"))] {
        page.run("ACL SETUSER default -client");
        pointer.run("SET current 1");
        let keygate = Keygate::on(&url, RULES);
        eventually("it says so", || keygate.log().contains("the cache is bypassed"));
        for version in 0..5 {
            page.run(&format!("SET page:1:a {version}"));
            assert_eq!(keygate.get("/a").text(), version.to_string());
        }
    }
}

#[test]
fn the_log_and_the_metrics_say_whether_it_works() {
    let redis = [Redis::start()];
    let (keygate, admin) = with_admin(&redis[0], RULES);
    let lookups = |outcome| metric(admin, &format!("keygate_cache_lookups_total{{outcome=\"{outcome}\"}}"));
    assert_eq!(["hit", "miss", "bypass"].map(lookups), [0; 3]);
    redis[0].run("MSET current 1 page:1:a a page:1:b b");
    cached(&keygate, &redis, "/a");
    assert_eq!(lookups("hit"), 1);

    redis[0].run("ACL SETUSER default -pttl");
    let misses = lookups("miss");
    eventually("it keeps missing", || keygate.get("/b").text() == "b" && lookups("miss") >= misses + 3);
    assert_eq!((lookups("hit"), keygate.log().matches("permit keygate to run PTTL").count()), (1, 1));

    let bypasses = lookups("bypass");
    redis[0].run("ACL SETUSER default -ping");
    eventually("it is bypassed", || keygate.get("/a").status == 200 && lookups("bypass") > bypasses);
}

#[test]
fn hits_are_checked_conditional_and_bounded() {
    let redis = [Redis::start()];
    let (keygate, admin) = with_admin(&redis[0], RULES);
    redis[0].run("MSET current 1 page:1:a 0123456789");
    let etag = cached(&keygate, &redis, "/a").header("etag").unwrap().to_owned();
    assert_eq!(keygate.send("GET /a", &[&format!("If-None-Match: {etag}")], "").status, 304);
    assert_eq!(keygate.send("GET /a", &["Range: bytes=2-3"], "").text(), "23");
    for _ in 0..2 {
        assert_eq!(keygate.send("GET /private/a", &["Authorization: Bearer a"], "").status, 200);
        assert_eq!(keygate.get("/private/a").status, 401);
    }
    for page in 0..20 {
        redis[0].run(&format!("SETRANGE page:1:{page} 200000 x"));
        cached(&keygate, &redis, &format!("/{page}"));
    }
    let size = metric(admin, "keygate_cached_bytes");
    assert!((800_000..=1 << 20).contains(&size), "{size}");
}

#[test]
fn long_keys_count_even_if_they_are_never_read() {
    let redis = [Redis::start()];
    let rules = "rule = [{ match = '', as_is = { cache = true, revision = 'none', content_key = '${REVISION}${QSA:k}', default_404_content = 'lost' } }]";
    let (keygate, admin) = with_admin(&redis[0], rules);
    redis[0].run("SET lost lost");
    assert_eq!(cached(&keygate, &redis, &format!("/?k={}", "k".repeat(50_000))).text(), "lost");
    assert!(metric(admin, "keygate_cached_bytes") > 100_000);
}

fn metric(admin: u16, name: &str) -> usize {
    let metrics = Client::connect(admin).get("/metrics").text();
    metrics.lines().find_map(|line| line.strip_prefix(name)?.trim().parse().ok()).unwrap()
}
