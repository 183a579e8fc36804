//! Variables, transactions, scripts, events, rate limits and `allow`.

use crate::assert_contains;
use crate::support::*;

#[test]
fn json_keeps_what_was_sent() {
    let (keygate, _redis) = serve(
        r#"defaults = { format = "plain", method = "POST" }
        rule = [
            { match = '^one$', command = 'EVAL "return ARGV" 0 ${JSON:a.b} ${JSON:list.1} ${JSON:gone:-none}' },
            { match = '^each$', command = 'EVAL "return ARGV" 0 ${JSON:tags[]}', require."JSON:tags" = '^\w+$' },
            { match = '^pairs$', command = 'EVAL "return ARGV" 0 ${JSON:*}' },
            { match = '^form$', command = 'EVAL "return ARGV" 0 ${FORM:*} ${QSA:tag[]}' },
        ]"#,
    );
    let post = |path: &str, body: &str| {
        keygate.send(&format!("POST /{path}"), &["Content-Type: application/x-www-form-urlencoded"], body)
    };
    let one = post("one", r#"{"a": {"b": 12345678901234567890123.10}, "list": [0, {"x": [1, null]}]}"#);
    assert_eq!(one.json(), json!(["12345678901234567890123.10", r#"{"x": [1, null]}"#, "none"]));
    assert_eq!(post("each", r#"{"tags": ["a", 2, true]}"#).json(), json!(["a", "2", "true"]));
    assert_eq!(
        post("pairs", "\u{FEFF}{\"z\\u00e9\": \"\\\"\\n\", \"a\": null}").json(),
        json!(["zé", "\"\n", "a", "null"])
    );
    assert_eq!(post("form?tag=1&x=0&tag%5B%5D=2", "b=1&a=+").json(), json!(["b", "1", "a", " ", "1", "2"]));
    for (path, body, code) in [
        ("each", r#"{"tags": ["a", "b c"]}"#, "invalid-field"),
        ("each", r#"{"tags": "a"}"#, "invalid-field"),
        ("each", "{}", "missing-field"),
        ("pairs", "[1]", "invalid-field"),
        ("pairs", r#"{"a": "\ud800"}"#, "invalid-field"),
        ("pairs", "{} {}", "bad-body"),
        ("pairs", &format!("{{\"a\": {}{}}}", "[".repeat(99), "]".repeat(99)), "bad-body"),
        ("form", "a=1", "missing-field"),
    ] {
        assert_eq!(post(path, body).error(), (400, code), "{body}");
    }
}

#[test]
fn require_checks_any_variable() {
    let (keygate, _redis) = serve(
        r#"rule = [{ match = '^(?<id>.*)$', command = "PING", require = { id = '^\d$', "HEADER:X-Plan" = '^paid$' } }]"#,
    );
    assert_eq!(keygate.send("GET /1", &["x-plan: paid"], "").status, 200);
    assert_eq!(keygate.send("GET /a", &["x-plan: paid"], "").error(), (400, "invalid-field"));
    assert_eq!(keygate.send("GET /1", &["x-plan: free", "x-plan: paid"], "").status, 400);
    assert_contains!(keygate.get("/1").text(), "X-Plan");
}

#[test]
fn a_transaction_shows_every_reply_and_its_errors_status() {
    let (keygate, redis) = serve(
        r#"defaults.format = "plain"
        rule = [
            { match = '^mixed$', commands = ["HSET h a 1", "HGETALL h", "INCR h", ["BLPOP", "none", "0"]] },
            { match = '^rejected$', commands = ["INCR n", "GET"] },
        ]"#,
    );
    let mixed = keygate.get("/mixed");
    let wrong_type = json!({"error": "WRONGTYPE Operation against a key holding the wrong kind of value"});
    assert_eq!((mixed.status, mixed.json()), (409, json!([1, {"a": "1"}, wrong_type, null])));
    let rejected = keygate.get("/rejected");
    assert_contains!(rejected.json()["error"], "wrong number of arguments");
    assert!(rejected.status == 400 && !redis.ask::<bool>("EXISTS n"));
}

#[test]
fn transactions_scripts_and_rates_on_a_cluster() {
    let cluster = Cluster::start();
    let folder = Folder::with("incr.lua", "return redis.call('INCR', KEYS[1])");
    folder.write(
        "rules.toml",
        r#"defaults.format = "plain"
        rule = [
            { match = '^both/(.+)/(.+)$', commands = ["INCR $1", "INCR $2"] },
            { match = '^(.+)$', script = "incr.lua", keys = ["$1"], rate_limit = "3/1h" },
        ]"#,
    );
    let keygate = folder.serve(&["--redis", &cluster.url()]);
    assert_eq!(["/a", "/b", "/c", "/a"].map(|path| keygate.get(path).status), [200, 200, 200, 429]);
    assert_contains!(keygate.get("/both/a/b").text(), "CROSSSLOT", "hash tag");
    let (home, count) = (cluster.home("t"), std::cell::Cell::new(0));
    let both = || {
        count.set(count.get() + 1);
        assert_eq!(keygate.get("/both/%7Bt%7D1/%7Bt%7D1").json(), json!([2 * count.get() - 1, 2 * count.get()]));
    };
    both();
    cluster.move_slot("t", home, (home + 1) % 3, both);
    both();
}

#[test]
fn a_script_runs_by_its_hash_and_is_loaded_again() {
    let redis = Redis::start();
    let folder = Folder::with("etc/add.lua", "\u{FEFF}return {#KEYS, redis.call('INCRBY', KEYS[1], ARGV[1])}\r\n");
    folder.write(
        "etc/r.toml",
        r#"rule = [{ match = '(.+)', script = "add.lua", keys = ["${QSA:k[]}"], args = ["$1"], format = "plain" }]"#,
    );
    let keygate = folder.serve(&["etc/r.toml", "--redis", &redis.url()]);
    assert_eq!(keygate.get("/2?k=a&k=b").json(), json!([2, 2]));
    assert_eq!(keygate.get("/2?k=a").json(), json!([1, 4]));
    redis.run("SCRIPT FLUSH");
    assert_eq!(keygate.get("/2?k=a").json(), json!([1, 6]));
    assert_contains!(redis.ask::<String>("INFO commandstats"), "cmdstat_eval:calls=2,");
    assert_eq!(keygate.send("HEAD /2?k=a", &[], "").status, 405);
}

#[test]
fn plain_and_bytes() {
    let (keygate, redis) = serve(
        r#"rule = [
            { match = '^plain/(.+)$', command = "GET $1", format = "plain" },
            { match = '^bytes/(.+)$', command = "GET $1", format = "bytes" },
            { match = '^html/(.+)$', command = "$1", format = "bytes", headers.Content-Type = "text/html", status.error = 200 },
        ]"#,
    );
    redis.words::<()>(&[&b"SET"[..], b"k.json", b"\xff"]);
    assert_eq!(keygate.get("/plain/k.json").json(), json!({"base64": "/w=="}));
    assert_eq!(keygate.get("/plain/k.xml").json(), json!(null));
    let bytes = keygate.get("/bytes/k.json");
    assert_eq!((&bytes.body[..], bytes.header("content-type")), (&b"\xff"[..], Some("application/octet-stream")));
    assert_eq!(keygate.get("/bytes/none").status, 404);
    assert_eq!(keygate.get("/html/%3Cb%3E").header("content-type"), Some("text/plain; charset=utf-8"));
}

#[test]
fn each_message_is_one_event() {
    let (keygate, redis) = serve(r#"rule = [{ match = '^(.+)$', command = "PSUBSCRIBE room:$1" }]"#);
    let mut events = keygate.subscribe("/*", &[]);
    for (payload, event) in [("a\r\n\nevent: x\rb", "data: a\ndata: \ndata: event: x\ndata: b\n\n"), ("", "data: \n\n")]
    {
        redis.words::<()>(&["PUBLISH", "room:1", payload]);
        assert_eq!(events.chunk().unwrap(), event);
    }
}

#[test]
fn copies_share_a_rate_limit_for_each_client() {
    let rules = r#"client = { a.bearer = "a", b.bearer = "b" }
        rule = [{ match = '^n$', command = "INCR n", allow = ["a", "b"], rate_limit = "3/1h" },
                { match = '^brief$', command = "PING", rate_limit = "1/300ms" }]"#;
    let (one, redis) = serve(rules);
    let two = Keygate::on(&redis.url(), rules);
    let ask = |keygate: &Keygate, token| keygate.send("GET /n", &[&format!("Authorization: Bearer {token}")], "");
    assert_eq!([&one, &two, &one, &two].map(|keygate| ask(keygate, "a").status), [200, 200, 200, 429]);
    assert!((3500..=3600).contains(&ask(&one, "a").header("retry-after").unwrap().parse::<u32>().unwrap()));
    assert_eq!((ask(&two, "b").status, redis.ask::<u32>("GET n")), (200, 4));
    eventually("it is limited", || one.get("/brief").status == 429);
    eventually("the window has passed", || one.get("/brief").status == 200);
}

#[test]
fn allow_guards_every_kind_of_rule_before_the_body() {
    let (keygate, _redis) = serve(
        r#"client = { a.basic_auth = "a:b", far = { bearer = "far", ip = "192.0.2.1" } }
        defaults.allow = ["a"]
        rule = [
            { match = '^page/(.+)$', as_is = true },
            { match = '^events$', command = "SUBSCRIBE a" },
            { match = '^far$', command = "PING", allow = "far" },
            { webdis.websockets = true, acl = [{ enabled = ["*"] }] },
        ]"#,
    );
    for path in ["/page/a", "/events", "/PING"] {
        let refused = keygate.get(path);
        assert_eq!(refused.status, 401);
        assert!(refused.header("www-authenticate").unwrap().starts_with("Basic "));
    }
    assert_eq!(keygate.handshake("/", &[]).1.status, 401);
    assert_eq!(keygate.get("/far").status, 403);
    assert_eq!(keygate.send("GET /PING?jsonp=f", &["Authorization: Basic YTpi"], "").status, 403);
    let mut uploader = keygate.connect();
    uploader.write("PUT /SET/k HTTP/1.1\r\nContent-Length: 5\r\nExpect: 100-continue\r\n\r\n");
    assert_eq!(uploader.response().status, 401);
}

#[test]
fn mistakes() {
    for (rule, expected) in [
        ("command = 'SADD s x${QSA:tag[]}'", "must be a whole word"),
        ("command = 'SADD s ${QSA:tag[]:-a}'", "only a single value"),
        ("command = 'ECHO ${CLIENT:name}'", "no `allow`"),
        ("command = 'ECHO ${REVISION}'", "only as-is rules"),
        ("commands = ['SUBSCRIBE a']", "stands alone"),
        ("script = 'gone.lua'", "cannot read gone.lua"),
        ("command = 'PING', keys = []", "cannot have `keys`"),
        ("command = 'PING', rate_limit = '5'", "not a rate"),
        ("command = 'PING', require.'QS:a' = 'x'", "unknown variable"),
        ("command = 'PING', allow = 'nobody'", "no client `nobody`"),
        ("as_is.content_key = '${REVISION}'", "set as_is.revision"),
    ] {
        let output = Folder::with("rules.toml", format!("rule = [{{ match = 'a', {rule} }}]")).run(&["check"]);
        assert!(!output.ok, "{rule}");
        assert_contains!(output.err, expected);
    }
}
