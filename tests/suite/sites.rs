//! Sites: serving, publishing and rolling back.

use std::io::Read;
use std::os::unix::fs::symlink;
use std::process::Stdio;

use crate::assert_contains;
use crate::support::*;

const RULES: &str = r#"[[rule]]
match = '^app/(.+)$'
as_is = { revision = "current", content_key = "app:${REVISION}:$1", index = "index.html", fallback = "index.html", preview = "rev", precompressed = true, default_404_content = "app:${REVISION}:404.html" }
"#;

#[track_caller]
fn run(folder: &Folder, url: &str, arguments: &[&str]) -> String {
    let output = folder.run(&[arguments, &["--redis", url]].concat());
    assert!(output.ok, "{}", output.err);
    output.out
}

fn write_site(folder: &Folder, version: usize, files: usize) {
    (0..files).for_each(|n| {
        folder.write(&format!("site/dossier {}/café {n}.txt", n % 50), format!("{version} {n} {:60}", ""))
    });
    folder.write("site/index.html", version.to_string());
}

fn page_of(n: usize) -> String {
    format!("/app/dossier%20{}/caf%C3%A9%20{n}.txt", n % 50)
}

#[test]
fn a_published_site_is_served_whole() {
    let (keygate, redis) = serve(RULES);
    let (folder, script) = (&keygate.folder, "console.log('hello');\n".repeat(50));
    assert_eq!(keygate.get("/app/").status, 404);
    for (name, content) in [
        ("index.html", "home"),
        ("docs/index.html", "docs"),
        ("404.html", "no $1"),
        ("a.js", &script),
        ("b.js", &script),
        ("b.js.gz", "brought"),
        (".env", "secret"),
        (".git/config", "secret"),
        (".well-known/x.txt", "known"),
        ("../outside.txt", "secret"),
    ] {
        folder.write(&format!("site/{name}"), content);
    }
    for (target, name) in
        [("../outside.txt", "out.txt"), ("..", "up"), (".env", "env.txt"), ("gone", "gone.txt"), ("docs", "manual")]
    {
        symlink(target, folder.path().join("site").join(name)).unwrap();
    }
    assert_contains!(run(folder, &redis.url(), &["publish", "site"]), "published 8 files", "out.txt");
    for (path, body) in
        [("", "home"), ("docs/", "docs"), ("manual/", "docs"), ("orders/7", "home"), (".well-known/x.txt", "known")]
    {
        assert_eq!(keygate.get(&format!("/app/{path}")).text(), body);
    }
    for path in ["/app/.env", "/app/out.txt", "/app/env.txt", "/app/up/outside.txt"] {
        assert_eq!(keygate.get(path).text(), format!("no {path}"));
    }
    let home = keygate.get("/app/orders/7");
    assert!(home.header("content-type") == Some("text/html; charset=utf-8") && home.header("last-modified").is_some());

    let fetch = |path: &str, accepted: &str| {
        keygate.send(&format!("GET /app/{path}"), &[&format!("Accept-Encoding: {accepted}")], "")
    };
    let [brotli, gzip, plain] =
        ["gzip, br", "br;q=0.5, GZIP", "br;q=0, deflate"].map(|accepted| fetch("a.js", accepted));
    let mut unpacked = String::new();
    brotli::Decompressor::new(&brotli.body[..], 4096)
        .chain(flate2::read::GzDecoder::new(&gzip.body[..]))
        .read_to_string(&mut unpacked)
        .unwrap();
    assert_eq!((unpacked, plain.text()), (script.repeat(2), script));
    let tags = std::collections::BTreeSet::from([&brotli, &gzip, &plain].map(|it| it.header("etag").unwrap()));
    assert_eq!(
        (tags.len(), plain.header("vary"), plain.header("content-encoding")),
        (3, Some("Accept-Encoding"), None)
    );
    assert_eq!(fetch("b.js", "gzip").text(), "brought");
}

#[test]
fn rollback_preview_and_pruning() {
    let (keygate, redis) = serve(RULES);
    redis.run("MSET app:mine:index.html mine current mine");
    let publish = |version| {
        write_site(&keygate.folder, version, 0);
        run(&keygate.folder, &redis.url(), &["publish", "site", "--keep", "3"]);
        redis.ask::<String>("GET current")
    };
    let roll_back = || (run(&keygate.folder, &redis.url(), &["rollback"]), keygate.get("/app/").text()).1;
    let [first, second] = [1, 2].map(publish);
    assert_eq!(keygate.get(&format!("/app/?rev={first}")).text(), "1");
    assert_eq!(keygate.get("/app/?rev=a:b").status, 400);
    assert_eq!(roll_back(), "1");
    publish(3);
    assert_eq!(roll_back(), "1");
    publish(4);
    assert_eq!(keygate.get(&format!("/app/?rev={second}")).status, 404);
    assert_eq!(redis.ask::<Vec<String>>("KEYS app:*:index.html").len(), 4);
    assert_eq!((roll_back(), roll_back()), ("1".into(), "3".into()));
    assert_contains!(keygate.folder.run(&["rollback", "--redis", &redis.url()]).err, "no earlier revision");
    assert_eq!(keygate.get("/app/?rev=mine").text(), "mine");
}

#[test]
fn visitors_never_see_a_mixed_or_missing_page() {
    let (keygate, redis) = serve(RULES);
    let publish = |version| {
        write_site(&keygate.folder, version, 300);
        run(&keygate.folder, &redis.url(), &["publish", "site", "--keep", "1"]);
    };
    publish(0);
    let visit = |_, client: &mut Client| {
        let version = |page: Response| {
            assert_eq!((page.status, page.header("content-type")), (200, Some("text/plain; charset=utf-8")));
            assert_eq!(page.header("etag").unwrap(), format!("\"{:032x}\"", xxhash_rust::xxh3::xxh3_128(&page.body)));
            page.body[0]
        };
        // Once any page is new, no later one may be old.
        assert!([0, 299, 150, 1].map(|n| version(client.get(&page_of(n)))).is_sorted());
    };
    under_load(&keygate, 4, visit, || (1..=3).for_each(publish));
    assert_eq!(keygate.get("/app/").text(), "3");
}

#[test]
fn a_publish_that_is_killed_changes_nothing_and_is_cleared_away() {
    let (keygate, redis) = serve(RULES);
    write_site(&keygate.folder, 1, 10);
    run(&keygate.folder, &redis.url(), &["publish", "site"]);
    let before: u32 = redis.ask("DBSIZE");
    write_site(&keygate.folder, 2, 5000);
    let mut killed = Process(
        keygate.folder.command(&["publish", "site", "--redis", &redis.url()]).stdout(Stdio::null()).spawn().unwrap(),
    );
    eventually("it is under way", || redis.ask::<u32>("DBSIZE") > before + 100);
    killed.kill();
    assert!(keygate.get("/app/").text() == "1" && (0..10).all(|n| keygate.get(&page_of(n)).body[0] == b'1'));
    std::fs::remove_dir_all(keygate.folder.path().join("site")).unwrap();
    write_site(&keygate.folder, 3, 10);
    run(&keygate.folder, &redis.url(), &["publish", "site", "--keep", "1"]);
    assert_eq!(redis.ask::<u32>("DBSIZE"), before);
}

#[test]
fn ten_thousand_files_on_one_server_and_on_a_cluster() {
    let (folder, redis, cluster) = (Folder::with("rules.toml", RULES), Redis::start(), Cluster::start());
    write_site(&folder, 1, 10_000);
    for url in [redis.url(), cluster.url()] {
        assert_contains!(run(&folder, &url, &["publish", "site"]), "published 10001 files");
        let keygate = folder.serve(&["--redis", &url]);
        for n in (0..10_000).step_by(97) {
            assert_eq!(keygate.get(&page_of(n)).text().trim_end(), format!("1 {n}"));
        }
        folder.write("small/index.html", "small");
        run(&folder, &url, &["publish", "small", "--keep", "1"]);
        assert_eq!(keygate.get("/app/").text(), "small");
    }
    assert!(cluster.nodes.iter().chain([&redis]).all(|node| node.ask::<u32>("DBSIZE") < 10));
}

#[test]
fn the_private_redis_takes_a_site_whether_or_not_keygate_is_serving() {
    let folder = Folder::with("rules.toml", RULES);
    write_site(&folder, 1, 0);
    assert!(folder.run(&["publish", "site"]).ok);
    let mut keygate = folder.serve(&[]);
    assert_eq!(keygate.get("/app/").text(), "1");
    write_site(&folder, 2, 0);
    assert!(folder.run(&["publish", "site"]).ok);
    assert_eq!(keygate.get("/app/").text(), "2");
    keygate.stop();
    assert_contains!(folder.run(&["rollback"]).out, "rolled back");
}

#[test]
fn without_revisions_a_stale_copy_is_removed() {
    let (keygate, redis) = serve("rule = [{ match = '^(s/.+)$', as_is.precompressed = true }]");
    for content in ["a".repeat(500), "b".into()] {
        keygate.folder.write("site/a.txt", &content);
        run(&keygate.folder, &redis.url(), &["publish", "site"]);
    }
    assert_eq!(keygate.send("GET /s/a.txt", &["Accept-Encoding: *"], "").text(), "b");
}

#[test]
fn the_layout_of_ember_cli_deploy_redis() {
    let (keygate, redis) = serve(
        r#"[[rule]]
        match = ''
        as_is = { revision = "app:index:current", content_key = "app:index:${REVISION}", preview = "index_key" }"#,
    );
    redis.run("MSET app:index:current abc app:index:abc live app:index:def next");
    assert_eq!([keygate.get("/any/route").text(), keygate.get("/?index_key=def").text()], ["live", "next"]);
}

#[test]
fn what_cannot_be_published_is_named() {
    let redis = Redis::start();
    let folder = Folder::with("rules.toml", format!("{RULES}[[rule]]\nname = 'other'\nmatch = '(.+)'\nas_is = true"));
    ["site/a", "site/a.headers", "empty/.hidden"].iter().for_each(|name| folder.write(name, ""));
    for (arguments, expected) in [
        (&["publish", "site"][..], "choose one with --rule: #1, other"),
        (&["publish", "site", "--rule", "other"], "would both need the key"),
        (&["publish", "empty", "--rule", "other"], "no file to publish"),
        (&["publish", "gone", "--rule", "other"], "cannot read gone"),
        (&["rollback", "--rule", "other"], "no as_is.revision"),
    ] {
        assert_contains!(folder.run(&[arguments, &["--redis", &redis.url()]].concat()).err, expected);
    }
    assert_eq!(redis.ask::<u32>("DBSIZE"), 0);
}
