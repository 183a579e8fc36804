//! Every key of `webdis.json`.

use std::fs;

use crate::assert_contains;
use crate::mistakes::as_people_save;
use crate::support::*;

fn check(text: &str) -> Output {
    Folder::with("webdis.json", text).run(&["check", "webdis.json"])
}

#[test]
fn every_key_has_its_place_in_rules_toml() {
    let given = json!({
        "redis_host": "$HOST", "redis_port": "$PORT", "database": 3, "redis_auth": ["ann", "$PASSWORD"],
        "ssl": {"enabled": true, "ca_cert_bundle": "/ca", "path_to_certs": "/d", "client_cert": "/c", "client_key": "/k",
                "redis_sni": "r.example"},
        "hiredis": {"keep_alive_sec": 9}, "http_host": "::1", "http_port": 80, "http_max_request_size": 1000,
        "threads": 4, "pool_size": 2, "websockets": "$WS", "default_root": "/GET/i.html", "daemonize": true,
        "pidfile": "p", "user": "u", "group": "g", "logfile": "l", "verbosity": 4, "log_fsync": 50,
        "acl": [{"ip": "10.0.0.0/8", "http_basic_auth": "a:b", "disabled": ["DEBUG"]}],
    });
    let folder = Folder::with("webdis.json", given.to_string());
    let variables = [("HOST", "db.example"), ("PORT", "7"), ("PASSWORD", "hunter2"), ("WS", "true")];
    let output = finish(folder.command(&["import", "webdis.json"]).envs(variables));
    let expected = r#"[server]
listen = "[::1]:80"
pidfile = "p"
threads = 4
daemonize = true
user = "u"
group = "g"

[redis]
url = "rediss://db.example:7"
username = "ann"
password = { env = "PASSWORD" }
keep_alive = "9s"
tls.ca = "/ca"
tls.ca_dir = "/d"
tls.cert = "/c"
tls.key = "/k"
tls.server_name = "r.example"
db = 3
pool_size = 2

[limits]
body = 1000

[log]
file = "l"
level = "debug"
fsync = "50ms"

[client.acl1]
ip = "10.0.0.0/8"
basic_auth = "a:b"

[[rule]]
name = "webdis"
prefix = ""
webdis.websockets = true
webdis.default_root = "/GET/i.html"
cors = ["*"]
acl = [
  { enabled = ["*"] },
  { client = "acl1", disabled = ["DEBUG"] },
]
"#;
    assert_eq!(output.out, expected, "{}", output.err);
}

#[test]
fn what_would_leave_the_server_open_stops_start_up() {
    for (text, expected) in [
        (r#"{"acl": [{"disabled": "*"}]}"#, "`disabled` cannot be a string"),
        (r#"{"acl": [{"disabled": null}]}"#, "`disabled` cannot be null"),
        (r#"{"acl": [{"disable": ["*"]}]}"#, "did you mean `disabled`?"),
        (r#"{"acl": {"disabled": ["*"]}}"#, "`acl` cannot be a table"),
        (r#"{"ACL": [{"disabled": ["*"]}]}"#, "did you mean `acl`?"),
        (r#"{"acl": [{"disabled": ["*"], "disabled": []}]}"#, "stands twice"),
        (r#"{"acl": [{"ip": "10.0.0.0/33"}]}"#, "not an address"),
        (r#"{"acl": [{"http_basic_auth": ""}]}"#, "empty"),
        (r#"{"redis_auth": "hunter2", "http_port": "$KEYGATE_TEST_UNSET"}"#, "KEYGATE_TEST_UNSET is not set"),
        (r#"{"redis_auth": "hunter2" "http_port": 1}"#, "not JSON"),
        ("[]", "the file cannot be a list"),
        ("", "not JSON"),
    ] {
        let output = check(text);
        assert!(!output.ok && !output.err.contains("hunter2"), "{text}\n{}", output.err);
        assert_contains!(output.err, expected);
    }
}

#[test]
fn warnings() {
    let open = check(r#"{"thread": 2}"#);
    assert!(open.ok);
    assert_contains!(check(r#"{"acl": [{"disabled": ["FLUSHAL"]}]}"#).err, "`FLUSHAL` is not a Redis command");
    assert_contains!(open.err, "did you mean `threads`?", "anonymous callers may write");
    assert_eq!(check(r#"{"http_host": "127.0.0.1"}"#).err, "");
    assert_eq!(check(r#"{"acl": [{"disabled": ["*"]}, {"enabled": ["GET"]}]}"#).err, "");
}

#[test]
fn a_default_root_with_options_and_an_empty_password() {
    let (redis, config) = (Redis::start(), r#"{"default_root": "/ECHO/hi?type=a/b", "redis_auth": ""}"#);
    let root = Folder::with("webdis.json", config).serve(&["webdis.json", "--redis", &redis.url()]).get("/");
    assert_eq!((root.text().as_str(), root.header("content-type")), ("hi", Some("a/b")));
}

#[test]
fn as_people_save_it() {
    let text = fs::read_to_string(repository("tests/conformance/configs/webdis.json")).unwrap();
    let import = |bytes: Vec<u8>| Folder::with("webdis.json", bytes).run(&["import", "webdis.json"]).out;
    let clean = import(text.clone().into());
    assert_contains!(clean, "[[rule]]");
    let loose = text.replace("\"]", "\", /* more later */ ]").into();
    as_people_save(&text, Some("//")).into_iter().chain([loose]).for_each(|saved| assert_eq!(import(saved), clean));
}

#[test]
fn redis_over_tls_with_a_login_and_over_a_unix_socket() {
    let folder = Folder::new();
    write_certificates(&folder, "redis.example");
    let socket = folder.path().join("redis.sock");
    let (redis, port) = redis_with_tls(&folder, &format!("--unixsocket {}", socket.display()));
    redis.run("ACL SETUSER ann on >pw ~* &* +@all");
    let ssl = json!({"enabled": true, "ca_cert_bundle": "ca.pem", "client_cert": "cert.pem", "client_key": "key.pem",
                     "redis_sni": "redis.example"});
    let over_tls = json!({"redis_port": port, "ssl": ssl, "redis_auth": ["ann", "pw"], "database": 2});
    for (config, expected) in
        [(over_tls, ["user=ann", "db=2"]), (json!({"redis_host": socket}), ["user=default", "db=0"])]
    {
        folder.write("webdis.json", config.to_string());
        let keygate = folder.serve(&["webdis.json"]);
        assert_contains!(keygate.get("/CLIENT/INFO.txt").text(), expected[0], expected[1]);
        keygate.subscribe("/SUBSCRIBE/a", &[]);
    }
}

#[test]
fn a_daemon_writes_its_pid_reopens_its_log_and_drops_privileges() {
    let (redis, port, folder) = (Redis::start(), free_port(), Folder::new());
    let is_root = nix::unistd::geteuid().is_root();
    let user = if is_root { "nobody".into() } else { nix::unistd::geteuid().to_string() };
    let config = json!({"redis_port": redis.port, "http_host": "127.0.0.1", "http_port": port, "daemonize": true,
                        "user": user, "log_fsync": "all"});
    folder.write("webdis.json", config.to_string());
    fs::set_permissions(folder.path(), std::os::unix::fs::PermissionsExt::from_mode(0o777)).unwrap();
    assert!(folder.run(&["webdis.json"]).ok);

    struct Daemon(u32);
    impl Drop for Daemon {
        fn drop(&mut self) {
            signal(self.0, Signal::SIGTERM);
        }
    }
    let daemon = Daemon(folder.read("webdis.pid").trim().parse().unwrap());
    assert_contains!(Client::connect(port).get("/crossdomain.xml").text(), r#"<allow-access-from domain="*" />"#);
    assert_contains!(folder.run(&["webdis.json"]).err, "cannot listen on");
    if is_root && cfg!(target_os = "linux") {
        let status = fs::read_to_string(format!("/proc/{}/status", daemon.0)).unwrap();
        let ids = status.lines().filter(|line| ["Uid:", "Gid:", "Groups:"].iter().any(|name| line.starts_with(name)));
        assert!(ids.flat_map(str::split_whitespace).all(|id| id != "0"), "{status}");
    }
    assert_contains!(folder.read("webdis.log"), "listening on");
    fs::remove_file(folder.path().join("webdis.log")).unwrap();
    signal(daemon.0, Signal::SIGHUP);
    eventually("the log is reopened", || folder.path().join("webdis.log").exists());
    drop(daemon);
    eventually("it has stopped", || !folder.path().join("webdis.pid").exists());
}
