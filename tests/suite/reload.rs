//! Changing the rules while serving, and stopping.

use crate::assert_contains;
use crate::support::*;

fn echoing(version: usize) -> String {
    format!("rule = [{{ match = '', command = 'ECHO {version}', headers.X-Version = '{version}', format = 'json' }}]")
}

fn reload(keygate: &Keygate, rules: &str) {
    let done = || keygate.log().matches("reloaded ").count() + keygate.log().matches("reload failed").count();
    let before = done();
    keygate.folder.write("rules.toml", rules);
    keygate.signal(Signal::SIGHUP);
    eventually("it has reloaded", || done() > before);
}

#[test]
fn a_hundred_reloads_under_load_fail_no_request() {
    let (keygate, _redis) = serve(&echoing(0));
    let step = |_, client: &mut Client| {
        let response = client.get("/");
        assert_eq!((response.status, response.json()["string"].as_str()), (200, response.header("x-version")));
    };
    under_load(&keygate, 4, step, || {
        for version in 1..=50 {
            reload(&keygate, &echoing(version));
            reload(&keygate, ["rule = [{ match = '(', command = 'PING' }]", "rule = [", ""][version % 3]);
            assert_eq!(keygate.get("/").json()["string"], version.to_string());
        }
    });
    assert_contains!(keygate.log(), "unclosed group");
}

#[test]
fn watching_follows_saves_renames_and_mended_files() {
    let redis = Redis::start();
    let keygate = Folder::with("rules.toml", echoing(0)).serve(&["--watch", "--redis", &redis.url()]);
    let serves = |version: &str| eventually("it serves the new rules", || keygate.get("/").json()["string"] == version);
    serves("0");
    keygate.folder.write("rules.toml", echoing(1));
    serves("1");
    keygate.folder.write("rules.toml", "[broken");
    eventually("it complains", || keygate.log().contains("reload failed"));
    serves("1");
    keygate.folder.write("new", echoing(2));
    std::fs::rename(keygate.folder.path().join("new"), keygate.folder.path().join("rules.toml")).unwrap();
    serves("2");
}

#[test]
fn settings_that_need_a_restart_are_named() {
    let (keygate, _redis) = serve(&echoing(0));
    reload(&keygate, &format!("server.threads = 3\nlimits = {{ body = 1, reply = 1 }}\n{}", echoing(1)));
    assert_contains!(keygate.log(), "only with a restart: server.threads, limits.reply\n");
}

#[test]
fn streams_end_when_their_caller_loses_access() {
    let rules =
        |token| format!("client = {{ a.bearer = '{token}', b.bearer = 'b' }}\ndefaults.allow = ['a', 'b']\n{WEBDIS}");
    let (keygate, redis) = serve(&rules("a"));
    let [mut lost, mut kept] =
        ["a", "b"].map(|token| keygate.subscribe("/SUBSCRIBE/c", &[&format!("Authorization: Bearer {token}")]));
    let [mut lost_socket, mut kept_socket] =
        ["a", "b"].map(|token| keygate.socket("/", &[&format!("Authorization: Bearer {token}")]));
    kept_socket.ask(json!(["SUBSCRIBE", "c"]));
    reload(&keygate, &rules("rotated"));
    redis.run("PUBLISH c secret");
    assert_eq!((lost.chunk(), lost_socket.close_code()), (None, 1008));
    assert_contains!(kept.chunk().unwrap(), "secret");
    assert_contains!(kept_socket.text(), "secret");
    reload(&keygate, &rules("rotated").replace("'*'", "'@read'"));
    assert_eq!((kept.chunk(), kept_socket.close_code()), (None, 1008));
}

#[test]
fn stopping_finishes_requests_and_ends_streams() {
    let (mut keygate, redis) = serve(&format!("{WEBDIS}server.drain_timeout = '2s'"));
    let (mut subscriber, mut socket) = (keygate.subscribe("/SUBSCRIBE/a", &[]), keygate.socket("/", &[]));
    let [mut answered, mut abandoned] = ["a", "b"].map(|queue| {
        let mut client = keygate.connect();
        client.begin(&format!("GET /BLPOP/{queue}/0"), &[], "");
        client
    });
    eventually("they block", || redis.info("blocked_clients") == 2);
    keygate.signal(Signal::SIGINT);
    assert_eq!((subscriber.chunk(), socket.close_code()), (None, 1001));
    eventually("it stops accepting", || std::net::TcpStream::connect(("127.0.0.1", keygate.port)).is_err());
    redis.run("RPUSH a item");
    assert_contains!(answered.response().text(), "item");
    assert_eq!(abandoned.response().error(), (503, "stopping"));
    assert!(keygate.process.0.wait().unwrap().success());
}
