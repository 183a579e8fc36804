//! Everything in `examples/`, run as its comments say.

use crate::assert_contains;
use crate::support::*;

pub fn example(file: &str) -> (Keygate, Redis) {
    let redis = Redis::start();
    let file = repository("examples").join(file);
    (Folder::new().serve(&[file.to_str().unwrap(), "--redis", &redis.url()]), redis)
}

#[test]
fn starter_rules() {
    let (keygate, _redis) = example("../rules.toml");
    keygate.send("PUT /redis/static:hello.html", &[], "<h1>Hello</h1>");
    assert_eq!(keygate.get("/redis/static/hello.html").header("content-type"), Some("text/html"));
    keygate.send("PUT /redis/scores/ann", &[], "42");
    assert_eq!(keygate.get("/redis/scores/range/0/-1.json").json()["array"][1]["string"], "42");
    assert_eq!(keygate.send("DELETE /redis/scores/ann.json", &[], "").json()["integer"], "1");
    assert_eq!(keygate.get("/redis/scores/count.json").json()["integer"], "0");
}

#[test]
fn leaderboard() {
    let (keygate, _redis) = example("leaderboard.toml");
    for form in ["player=ann&points=5", "player=bob&points=7", "player=ann&points=4"] {
        keygate.send("POST /boards/chess/scores", &["Content-Type: application/x-www-form-urlencoded"], form);
    }
    assert_eq!(keygate.get("/boards/chess/top?last=0").json()["array"], json!([{"string": "ann"}, {"string": "9"}]));
    assert_eq!(keygate.get("/boards/chess/players/bob/rank").json()["integer"], "1");
    keygate.send("DELETE /boards/chess/players/bob", &[], "");
    assert_eq!(keygate.get("/boards/chess/players/bob").status, 404);
}

#[test]
fn static_site() {
    let (keygate, redis) = example("static-site/rules.toml");
    let example = |path: &str| repository("examples/static-site").join(path).to_string_lossy().into_owned();
    assert!(
        Folder::new()
            .run(&["publish", &example("public"), "--config", &example("rules.toml"), "--redis", &redis.url()])
            .ok
    );
    assert_contains!(keygate.get("/").text(), "<h1>");
    assert_eq!(keygate.get("/style.css").header("content-type"), Some("text/css; charset=utf-8"));
    assert_contains!(keygate.get("/gone").text(), "/gone");
}

#[test]
fn mod_redis() {
    let (keygate, _redis) = example("httpd.conf");
    keygate.send("PUT /redis/greeting", &[], "hello");
    assert_contains!(keygate.get("/redis/greeting").text(), "<string>hello</string>");
    assert_eq!(keygate.get("/redis/files/greeting").text(), "hello");
}
