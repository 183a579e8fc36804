//! The admin port, the log, and proxies.

use crate::assert_contains;
use crate::support::*;

pub fn with_admin(redis: &Redis, rules: &str) -> (Keygate, u16) {
    let port = free_port();
    let arguments = ["--redis", &redis.url(), "--admin", &format!("127.0.0.1:{port}")];
    (Folder::with("rules.toml", rules).serve(&arguments), port)
}

#[test]
fn health_and_metrics() {
    let mut redis = Redis::start();
    let rules = r#"rule = [{ name = 'a "b"', match = '^k', command = "GET k" }, { webdis = true, acl = [{ enabled = ["*"] }] }]"#;
    let (keygate, port) = with_admin(&redis, rules);
    let admin = |path| Client::connect(port).get(path);
    keygate.get("/k-secret");
    keygate.get("/k");
    let _subscriber = keygate.subscribe("/SUBSCRIBE/a", &[]);
    let metrics = admin("/metrics").text();
    assert_contains!(
        metrics,
        r#"keygate_requests_total{rule="a \"b\"",status="200"} 2"#,
        r##"keygate_request_duration_seconds_count{rule="#2",status="200"} 1"##,
        "keygate_subscribers 1",
        "keygate_redis_up 1",
        r#"keygate_reloads_total{outcome="failed"} 0"#,
    );
    assert!(!metrics.contains("secret") && !metrics.contains("keygate_redis_links 0"));
    assert_eq!(admin("/ready").status, 200);
    redis.stop();
    assert_eq!((admin("/ready").status, admin("/live").status), (503, 200));
}

#[test]
fn foreign_hosts_and_origins_are_refused() {
    let redis = Redis::start();
    let (_keygate, port) = with_admin(&redis, &format!("{WEBDIS}admin.hosts = ['gate.internal']"));
    for (headers, status) in [
        (&["Host: [::1]:9"][..], 200),
        (&["Host: gate.internal:9", "Origin: http://gate.internal:9"], 200),
        (&["Host: evil.example"], 403),
        (&["Host: localhost.evil.example"], 403),
        (&["Origin: http://evil.example"], 403),
        (&["Origin: null"], 403),
    ] {
        assert_eq!(Client::connect(port).send("GET /live", headers, "").status, status, "{headers:?}");
    }
}

#[test]
fn the_access_log_has_one_line_a_request_and_no_tokens() {
    let (keygate, _redis) = serve(&format!("{WEBDIS}log = {{ access = true, format = 'json', level = 'error' }}"));
    keygate.send("GET /ECHO/a%0Ab?_token=hunter2", &["Authorization: Bearer hunter2"], "");
    keygate.get("/auth/hunter2");
    let lines: Vec<serde_json::Value> = keygate.log().lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert_eq!((lines.len(), &lines[0]["path"], &lines[0]["status"]), (2, &json!("/ECHO/a%0Ab"), &json!(200)));
    assert!(!keygate.log().contains("hunter2"));
}

#[test]
fn forwarded_addresses_count_only_from_trusted_proxies() {
    let rules = format!("{WEBDIS}client.office.ip = ['192.0.2.0/24', '127.0.0.1']\ndefaults.allow = 'office'\n");
    let (trusting, redis) = serve(&format!("{rules}server.trusted_proxies = ['127.0.0.1', '10.0.0.0/8']"));
    let wary = Keygate::on(&redis.url(), &rules);
    for (chain, status) in
        [("192.0.2.1", 200), ("192.0.2.1:555, 10.0.0.1", 200), ("192.0.2.1, 198.51.100.1", 403), ("junk", 403)]
    {
        let header = format!("X-Forwarded-For: {chain}");
        assert_eq!(trusting.send("GET /PING", &[&header], "").status, status, "{chain}");
        assert_eq!(wary.send("GET /PING", &[&header], "").status, 200);
    }
}
