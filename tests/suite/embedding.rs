//! The public Rust API.

#[expect(dead_code, reason = "its main listens on a fixed port")]
#[path = "../../examples/embed.rs"]
mod example;

use keygate::Config;

use crate::assert_contains;
use crate::support::*;

#[tokio::test(flavor = "multi_thread")]
async fn mounted_as_a_service() {
    let redis = Redis::start();
    let config = Config::from_toml(&format!("redis.url = '{}'\n{}", redis.url(), example::RULES)).unwrap();
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let port = listener.local_addr().unwrap().port();
    tokio::spawn(example::serve(listener, config));
    assert_eq!(Client::connect(port).get("/api/visits").text(), "1");
    assert_eq!(redis.ask::<u32>("GET visits:127.0.0.1"), 1);
}

#[tokio::test(flavor = "multi_thread")]
async fn served_until_told_to_stop() {
    let (redis, port) = (Redis::start(), free_port());
    let settings = format!("server.listen = '127.0.0.1:{port}'\nredis.url = '{}'\n", redis.url());
    let folder = Folder::with("rules.toml", settings + example::RULES);
    let (stop, stopped) = tokio::sync::oneshot::channel::<()>();
    let config = Config::load(folder.path().join("rules.toml")).unwrap();
    let serving = tokio::spawn(keygate::serve(config, async { _ = stopped.await }));
    eventually("it listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    assert_eq!(Client::connect(port).get("/visits").text(), "1");
    drop(stop);
    serving.await.unwrap().unwrap();
    assert!(std::net::TcpStream::connect(("127.0.0.1", port)).is_err());
    assert_contains!(Config::from_toml("rule = 1").err().unwrap(), "rules.toml:1:8");
}
