//! WebSockets, in JSON and in RESP.

use std::io::Write;

use tungstenite::Message;

use crate::assert_contains;
use crate::support::*;

#[test]
fn many_commands_in_one_packet_are_all_answered_in_order() {
    let (keygate, _redis) = serve(WEBDIS);
    let mut socket = keygate.socket("/", &[]);
    for count in 1..=1000 {
        let command = if count % 100 == 0 { json!(["BLPOP", "none", 0.001]) } else { json!(["RPUSH", "l", count]) };
        socket.0.write(Message::text(command.to_string())).unwrap();
    }
    socket.0.flush().unwrap();
    for count in 1..=1000 {
        assert_eq!(
            socket.json(),
            if count % 100 == 0 { json!({"BLPOP": null}) } else { json!({"RPUSH": count - count / 100}) }
        );
    }
}

#[test]
fn raw_commands_may_span_and_share_messages() {
    let (keygate, _redis) = serve(WEBDIS);
    let mut socket = keygate.socket("/.raw", &[]);
    socket.send("*1\r\n$4\r\nPING\r\n*1\r\n$5\r\nMULTI\r\n*2\r\n$4\r\nEC");
    socket.0.send(Message::binary(&b"HO\r\n$1\r\n\xff\r\n"[..])).unwrap();
    assert_eq!([socket.text(), socket.text()], ["+PONG\r\n", "-ERR Forbidden\r\n"]);
    assert_eq!(socket.0.read().unwrap(), Message::binary(&b"$1\r\n\xff\r\n"[..]));
}

#[test]
fn replies_of_many_megabytes_arrive_whole() {
    let (keygate, _redis) = serve(WEBDIS);
    let (mut socket, value) = (keygate.socket("/.json", &[]), "0123456789".repeat(800_000));
    assert_eq!(socket.ask(json!(["SET", "k", value])), json!({"SET": [true, "OK"]}));
    assert!(socket.ask(json!(["GET", "k"]))["GET"] == value);
}

#[test]
fn subscribing_and_unsubscribing() {
    let (keygate, redis) = serve(WEBDIS);
    let mut socket = keygate.socket("/.json", &[]);
    assert_eq!(socket.ask(json!(["UNSUBSCRIBE"])), json!({"UNSUBSCRIBE": ["unsubscribe", null, 0]}));
    assert_eq!(socket.ask(json!(["subscribe", "a"])), json!({"subscribe": ["subscribe", "a", 1]}));
    assert_eq!(socket.ask(json!(["PSUBSCRIBE", "b*"])), json!({"PSUBSCRIBE": ["psubscribe", "b*", 2]}));
    redis.run("PUBLISH a 1");
    redis.run("PUBLISH bb 2");
    assert_eq!(socket.json(), json!({"subscribe": ["message", "a", "1"]}));
    assert_eq!(socket.json(), json!({"PSUBSCRIBE": ["pmessage", "b*", "bb", "2"]}));
    assert_eq!(socket.ask(json!(["UNSUBSCRIBE"])), json!({"UNSUBSCRIBE": ["unsubscribe", "a", 1]}));
    eventually("the channel is dropped", || redis.subscribers("a") == 0);
}

#[test]
fn a_caller_that_vanishes_leaves_nothing_behind() {
    let (keygate, redis) = serve(WEBDIS);
    let mut socket = keygate.socket("/", &[]);
    socket.ask(json!(["SUBSCRIBE", "a"]));
    socket.send(json!(["BLPOP", "queue", 0]));
    eventually("it blocks", || redis.info("blocked_clients") == 1);
    drop(socket);
    eventually("all is let go", || redis.info("blocked_clients") == 0 && redis.subscribers("a") == 0);
    assert_eq!(keygate.get("/PING").status, 200);
}

#[test]
fn the_handshake_decides_access() {
    let (keygate, _redis) = serve(
        r#"client.admin.bearer = "t"
        defaults.acl = [{ client = "admin", enabled = ["*"] }]
        rule = [{ prefix = "off", webdis = true }, { webdis.websockets = true, cors = "https://a.example" }]"#,
    );
    let forbidden = json!({"error": true, "message": "Forbidden", "http_status": 403});
    for command in [json!(["PING"]), json!(["SUBSCRIBE", "a"]), json!(["BLPOP", "a", 0])] {
        assert_eq!(keygate.socket("/", &[]).ask(command), forbidden);
    }
    assert_eq!(keygate.socket("/", &["Authorization: Bearer t"]).ask(json!(["ECHO", 1.50])), json!({"ECHO": "1.5"}));
    for (origin, status) in
        [("https://a.example", 101), ("http://localhost", 101), ("http://localhost.evil.example", 403)]
    {
        assert_eq!(keygate.handshake("/", &[&format!("Origin: {origin}")]).1.status, status, "{origin}");
    }
    assert_contains!(keygate.handshake("/off/", &[]).1.text(), "WebSockets are off");
}

#[test]
fn a_protocol_error_closes_with_1002() {
    let (keygate, _redis) = serve(WEBDIS);
    for (path, text) in
        [("/", "[\"PING\""), ("/", "[]"), ("/", "[[1]]"), ("/.raw", "PING\r\n"), ("/.raw", "*1\r\n$99999999999\r\n")]
    {
        let mut socket = keygate.socket(path, &[]);
        socket.send(text);
        assert_eq!(socket.close_code(), 1002, "{text}");
    }
    let mut unmasked = keygate.socket("/", &[]);
    unmasked.0.get_mut().write_all(b"\x81\x02[]").unwrap();
    assert_eq!(unmasked.close_code(), 1002);
}
