//! The Redis that keygate starts for itself.

use std::os::unix::net::UnixStream;

use crate::assert_contains;
use crate::support::*;

fn is_running(folder: &Folder) -> bool {
    UnixStream::connect(folder.path().join(".keygate/redis.sock")).is_ok()
}

#[test]
fn data_survives_however_keygate_ends() {
    let folder = Folder::new();
    let mut first = folder.serve(&[]);
    assert_eq!(first.send("PUT /redis/a", &[], "1").status, 200);
    assert_contains!(first.log().lines().next().unwrap(), "starter rules");
    assert_contains!(folder.run(&["--listen", "127.0.0.1:0"]).err, "another keygate");
    assert!(first.stop().success());
    assert!(!is_running(&folder));

    let mut second = folder.serve(&[]);
    assert_eq!(second.send("PUT /redis/b", &[], "2").status, 200);
    second.process.kill();
    let mut third = folder.serve(&[]);
    assert_eq!(third.get("/redis/a.json").json(), json!({"string": "1"}));
    assert_eq!(third.get("/redis/b.json").json(), json!({"string": "2"}));
    third.process.kill();
    eventually("Redis has ended", || !is_running(&folder));
}

#[test]
fn it_is_restarted_if_it_dies() {
    let rules = "rule = [{ match = 'info', command = 'INFO server' }, { match = 'n', command = 'INCR n' }]";
    let mut keygate = Folder::with("rules.toml", rules).serve(&[]);
    assert_eq!(keygate.get("/n.json").json()["integer"], "1");
    let pid = || keygate.get("/info").text().split_once("process_id:")?.1.split('&').next()?.parse::<u32>().ok();
    let first = pid().unwrap();
    signal(first, Signal::SIGKILL);
    eventually("there is a new Redis", || pid().is_some_and(|pid| pid != first));
    eventually("it has the data", || keygate.get("/n.json").json()["integer"] == "2");
    keygate.stop();
}

#[test]
fn with_no_redis_program_the_message_says_how_to_install_one() {
    let output = finish(Folder::new().command(&["--listen", "127.0.0.1:0"]).env("PATH", ""));
    assert!(!output.ok);
    assert_contains!(output.err, "apt install redis-server");
}
