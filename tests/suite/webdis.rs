//! Webdis rules over plain HTTP, and the faults of Webdis that they do not have.

use crate::assert_contains;
use crate::support::*;

#[test]
fn no_caller_can_mute_the_others() {
    let (keygate, _redis) = serve(WEBDIS);
    for command in ["CLIENT/REPLY/OFF", "client/%72eply/SKIP", "SELECT/1", "MONITOR", "UNSUBSCRIBE", "SSUBSCRIBE/a", ""]
    {
        assert_eq!(keygate.get(&format!("/{command}")).status, 403, "{command}");
    }
    assert_eq!(keygate.get("/PING").text(), r#"{"PING":[true,"PONG"]}"#);
}

#[test]
fn a_database_that_does_not_exist_is_not_database_0() {
    let (keygate, redis) = serve(WEBDIS);
    redis.run("SET k v");
    for db in ["99", "4294967296"] {
        assert_eq!(keygate.get(&format!("/{db}/GET/k")).error(), (400, "no-such-database"));
    }
    assert_eq!(keygate.send("POST /", &[], "0/GET/k.txt").text(), "v");
}

#[test]
fn a_blocking_pop_stalls_nobody_and_ends_with_its_caller() {
    let (keygate, redis) = serve(WEBDIS);
    let mut blocked = keygate.connect();
    blocked.begin("GET /BLPOP/queue/0", &[], "");
    eventually("it blocks", || redis.info("blocked_clients") == 1);
    assert_eq!(keygate.get("/PING").status, 200);
    drop(blocked);
    eventually("it is called off", || redis.info("blocked_clients") == 0);
    assert_eq!(keygate.get("/RPUSH/queue/item.txt").text(), "1");
    assert_eq!(keygate.get("/LLEN/queue.txt").text(), "1");
}

#[test]
fn acl_entries_apply_in_order_to_their_clients() {
    let (keygate, _redis) = serve(
        r#"client.admin = { basic_auth = "ann:pw", ip = ["127.0.0.0/8"] }
        client.far = { bearer = "far", ip = "192.0.2.1" }
        [[rule]]
        prefix = "a/b/"
        webdis = true
        acl = [
            { enabled = ["@read", "decr", "decrby", "CONFIG GET"], disabled = ["DECRBY", "keys"] },
            { client = "admin", enabled = ["*"], disabled = ["FLUSHALL"] },
            { client = "far", enabled = ["*"] },
        ]
        [[rule]]
        match = '.'
        command = "PING""#,
    );
    let (admin, wrong, far) =
        ("Authorization: basic YW5uOnB3", "Authorization: Basic YW5uOnA=", "Authorization: Bearer far");
    for (command, header, status) in [
        ("GET/k", wrong, 200),
        ("DECR/k", wrong, 200),
        ("DECRBY/k/1", wrong, 403),
        ("%6Beys/*", wrong, 403),
        ("config/get/save", wrong, 200),
        ("CONFIG/SET/save/", wrong, 403),
        ("SUBSCRIBE/a", wrong, 403),
        ("SET/k/1", far, 403),
        ("SET/k/1", admin, 200),
        ("FLUSHALL", admin, 403),
    ] {
        assert_eq!(keygate.send(&format!("GET /a/b/{command}"), &[header], "").status, status, "{command}");
    }
    assert_contains!(keygate.get("/a/bc").text(), "PONG");
}

#[test]
fn options_are_checked_before_anything_runs() {
    let (keygate, redis) = serve(WEBDIS);
    for query in ["type=a%0D%0Ab:c", "type=", "filename=%0A", "callback=1"] {
        assert_eq!(keygate.get(&format!("/INCR/n?{query}")).status, 400, "{query}");
    }
    assert!(!redis.ask::<bool>("EXISTS n"));
    let named = keygate.get("/ECHO/x?type=image/svg+xml&filename=a%22b+c");
    assert_eq!(named.header("content-type"), Some("image/svg+xml"));
    assert_eq!(named.header("content-disposition"), Some(r#"attachment; filename="a\"b+c""#));
}

#[test]
fn structured_formats_keep_every_byte() {
    let (keygate, redis) = serve(WEBDIS);
    redis.words::<()>(&[&b"HSET"[..], b"h", b"a", b"\xff", b"\0", b"b"]);
    redis.words::<()>(&[&b"HSET"[..], b"odd", b"\xff", b"v"]);
    assert_eq!(keygate.get("/HGETALL/h").json()["HGETALL"], json!({"a": {"base64": "/w=="}, "\0": "b"}));
    assert_eq!(keygate.get("/HGETALL/odd").json()["HGETALL"], json!([{"base64": "/w=="}, "v"]));
    let packed = rmpv::decode::read_value(&mut &keygate.get("/HGETALL/h.msg").body[..]).unwrap();
    assert_eq!(packed["HGETALL"]["a"], rmpv::Value::Binary(vec![0xFF]));
    let document = bson::Document::from_reader(&keygate.get("/HGETALL/h.bson").body[..]).unwrap();
    assert_eq!(document.get_array("HGETALL").unwrap()[2].as_str(), Some("\0"));
}

#[test]
fn cors_on_any_kind_of_rule() {
    let (keygate, _redis) = serve(
        r#"client.app.bearer = "t"
        rule = [
            { match = '^k$', method = "PUT", command = "SET k v", cors = ["https://a.example"], allow = ["app"] },
            { prefix = "", webdis = true, acl = [{ enabled = ["*"] }] },
        ]"#,
    );
    let asking = ["Access-Control-Request-Method: PUT", "Access-Control-Request-Headers: authorization"];
    let preflight = |origin| keygate.send("OPTIONS /k", &[asking[0], asking[1], origin], "");
    let welcome = preflight("Origin: https://a.example");
    assert_eq!((welcome.status, welcome.header("access-control-allow-origin")), (200, Some("https://a.example")));
    assert_eq!(
        (welcome.header("access-control-allow-headers"), welcome.header("vary")),
        (Some("authorization"), Some("Origin"))
    );
    assert_eq!(preflight("Origin: https://b.example").header("access-control-allow-origin"), None);
    assert_eq!(keygate.get("/EXISTS/k.txt").text(), "0");
    assert_eq!(keygate.get("/PING").header("access-control-allow-origin"), None);
    assert!(!keygate.get("/crossdomain.xml").text().contains("allow-access-from"));
}
