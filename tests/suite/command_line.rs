//! Subcommands, flags and addresses.

use std::io::BufReader;
use std::os::unix::net::UnixStream;

use crate::assert_contains;
use crate::support::*;

#[test]
fn init_never_overwrites() {
    let folder = Folder::new();
    assert!(folder.run(&["init"]).ok);
    let checked = folder.run(&["check"]);
    assert_eq!((checked.ok, checked.err.as_str()), (true, ""));
    folder.write("rules.toml", "# mine");
    assert!(!folder.run(&["init"]).ok);
    assert_eq!(folder.read("rules.toml"), "# mine");
}

#[test]
fn a_named_file_must_exist() {
    assert_contains!(Folder::new().run(&["serve", "gone.toml"]).err, "cannot read gone.toml");
    assert_contains!(Folder::new().run(&["chekc"]).err, "did you mean `keygate check`?");
}

#[test]
fn the_environment_overrides_the_file() {
    let (redis, port) = (Redis::start(), free_port());
    let folder = Folder::with("rules.toml", "redis.url.env = 'UNSET'\nrule = [{ match = '', command = 'SET k v' }]");
    let listen = format!("127.0.0.1:{port},unix:k.sock");
    let keygate =
        folder.launch(folder.command(&[]).env("KEYGATE_REDIS", redis.url()).env("KEYGATE_LISTEN", listen), port);
    assert_eq!(keygate.get("/").status, 200);
    assert_eq!(redis.ask::<String>("GET k"), "v");
    let socket = UnixStream::connect(folder.path().join("k.sock")).unwrap();
    assert_eq!(Client(BufReader::new(socket)).get("/").status, 200);
    let second = folder.run(&["--listen", &format!("127.0.0.1:{port}"), "--redis", &redis.url()]);
    assert_contains!(second.err, "cannot listen on", "--listen");
}

#[test]
fn a_url_is_read_from_a_file_beside_the_config() {
    let redis = Redis::start();
    let folder = Folder::with("etc/k.toml", "redis.url.file = 'url'\nrule = [{ match = '', command = 'PING' }]");
    folder.write("etc/url", format!("{}\r\n", redis.url()));
    assert_eq!(folder.serve(&["etc/k.toml"]).get("/").status, 200);
    assert!(!folder.path().join(".keygate").exists());
}
