//! Each limit refuses with a message, while other callers are served.

use crate::assert_contains;
use crate::support::*;

fn limited(limit: &str) -> (Keygate, Redis) {
    serve(&format!("{WEBDIS}limits.{limit}"))
}

#[track_caller]
fn assert_refused(response: Response, status: u16, mention: &str) {
    assert_eq!(response.status, status, "{}", response.text());
    assert!(response.header("keygate-error").is_some());
    assert_contains!(response.text(), mention);
}

#[test]
fn body_is_refused_before_it_is_sent() {
    let (keygate, _redis) = limited("body = '1 KiB'");
    let mut client = keygate.connect();
    client.write("PUT /SET/k HTTP/1.1\r\nContent-Length: 1025\r\nExpect: 100-continue\r\n\r\n");
    assert_refused(client.response(), 413, "1.0 KiB");
    let mut socket = keygate.socket("/", &[]);
    socket.send(json!(["SET", "k", "x".repeat(2000)]));
    assert_eq!(socket.close_code(), 1009);
}

#[test]
fn buffered() {
    let (keygate, _redis) = limited("buffered = '1 MiB'");
    let mut slow = keygate.connect();
    slow.write(format!("PUT /SET/a HTTP/1.1\r\nContent-Length: 900001\r\n\r\n{}", "x".repeat(900_000)));
    let large = || keygate.send("PUT /SET/b", &[], vec![0; 200_000]);
    pause(100);
    eventually("the first has been read", || large().status == 503);
    assert_refused(large(), 503, "limits.buffered");
    assert_eq!(keygate.send("PUT /SET/c", &[], "small").status, 200);
    slow.write("x");
    assert_eq!(slow.response().status, 200);
    assert_eq!(large().status, 200);
}

#[test]
fn reply() {
    let (keygate, redis) = limited("reply = '1 MiB'");
    redis.run("SETRANGE k 5000000 x");
    let mut client = keygate.connect();
    assert_refused(client.get("/GET/k"), 502, "limits.reply");
    assert_eq!(client.get("/STRLEN/k.txt").text(), "5000001");
}

#[test]
fn slow_senders() {
    let (keygate, redis) = serve(&format!("{WEBDIS}limits = {{ header_timeout = '400ms', body_timeout = '400ms' }}"));
    let [mut silent, mut head, mut body, mut blocked] = [(); 4].map(|()| keygate.connect());
    let mut subscriber = keygate.subscribe("/SUBSCRIBE/a", &[]);
    head.write("GET /PING HTTP/1.1\r\nX-Slow: ");
    body.write("PUT /SET/k HTTP/1.1\r\nContent-Length: 10\r\n\r\nhalf");
    blocked.begin("GET /BLPOP/none/1", &[], "");
    assert_eq!(keygate.get("/PING").status, 200);
    assert_refused(head.response(), 408, "took too long");
    assert_refused(body.response(), 408, "stopped arriving");
    assert!(silent.is_closed() && !redis.ask::<bool>("EXISTS k"));
    assert_eq!(blocked.response().status, 200);
    redis.run("PUBLISH a still");
    assert_contains!(subscriber.chunk().unwrap(), "still");
}

#[test]
fn slow_readers() {
    let (keygate, redis) = serve(&format!("{WEBDIS}limits = {{ write_timeout = '1s', buffered = '20 MB' }}"));
    redis.run("SETRANGE k 30000000 x");
    let mut slow = keygate.connect();
    slow.begin("GET /GET/k.bin", &[], "");
    assert_eq!(slow.head().status, 200);
    assert_refused(keygate.get("/GETRANGE/k/0/100000.bin"), 503, "limits.buffered");
    assert_eq!(keygate.get("/PING").status, 200);
    eventually("the slow reader is dropped", || keygate.get("/GETRANGE/k/0/100000.bin").status == 200);
    assert!(std::io::copy(&mut slow.0, &mut std::io::sink()).map_or(true, |read| read < 30_000_000));
}

#[test]
fn connections() {
    let (keygate, _redis) = limited("connections = 2");
    let admitted = || {
        std::iter::repeat_with(|| keygate.connect())
            .take(1000)
            .find_map(|mut it| (it.get("/PING").status == 200).then_some(it))
    };
    let [mut first, second] = [(); 2].map(|()| admitted().unwrap());
    assert_refused(keygate.get("/PING"), 503, "limits.connections");
    assert_refused(keygate.connect().response(), 503, "limits.connections");
    assert_eq!(first.get("/PING").status, 200);
    drop(second);
    eventually("there is room", || keygate.get("/PING").status == 200);
}

#[test]
fn in_flight_and_blocking() {
    for (limit, others) in [("in_flight", 503), ("blocking", 200)] {
        let (keygate, redis) = limited(&format!("{limit} = 1"));
        let mut blocked = keygate.connect();
        blocked.begin("GET /BLPOP/queue/0", &[], "");
        eventually("it blocks", || redis.info("blocked_clients") == 1);
        assert_refused(keygate.get("/BLPOP/queue/0"), 503, limit);
        assert_eq!(keygate.socket("/", &[]).ask(json!(["BLPOP", "queue", 0]))["http_status"], 503);
        assert_eq!(keygate.get("/PING").status, others);
        redis.run("RPUSH queue item");
        assert_contains!(blocked.response().text(), "item");
        assert_eq!(keygate.get("/BLPOP/queue/0.01").status, 200);
    }
}

#[test]
fn subscribers() {
    let (keygate, _redis) = limited("subscribers = 1");
    let _first = keygate.subscribe("/SUBSCRIBE/a", &[]);
    assert_refused(keygate.get("/SUBSCRIBE/a"), 503, "limits.subscribers");
    assert_eq!(keygate.socket("/", &[]).ask(json!(["SUBSCRIBE", "a"]))["http_status"], 503);
    assert_eq!(keygate.get("/PING").status, 200);
}

#[test]
fn urls_headers_and_nonsense() {
    let (keygate, _redis) = limited("url = 100");
    for length in [100, 70_000, 3_000_000] {
        assert_refused(keygate.get(&format!("/GET/{}", "k".repeat(length))), 414, "URL");
    }
    assert_refused(keygate.send("GET /PING", &["X-A: 1"; 200], ""), 431, "headers");
    let mut client = keygate.connect();
    client.write("GET /PING HTTP/1.1\r\n\r\n\x01nonsense\r\n\r\n");
    assert_eq!(client.response().status, 200);
    assert_refused(client.response(), 400, "not a valid HTTP request");
    let mut socket = keygate.socket("/", &[]);
    socket.send("[".repeat(100_000));
    assert_eq!(socket.close_code(), 1002);
}

#[test]
fn nonsense_spares_the_responses_before_it() {
    let (keygate, _redis) = serve(WEBDIS);
    let before =
        "GET /GET/none.txt HTTP/1.1\r\n\r\nGET /ECHO/HTTP%2F1.1+404.txt HTTP/1.0\r\nConnection: keep-alive\r\n\r\n";
    let crowded = format!("GET / HTTP/1.1\r\n{}\r\n", "X-A: 1\r\n".repeat(200));
    for (nonsense, status, mention) in [
        ("GET /a b c\r\n\r\n", 400, "HTTP"),
        ("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", 400, "TLS"),
        (&crowded, 431, "headers"),
    ] {
        let mut client = keygate.connect();
        client.write(format!("{before}{nonsense}"));
        assert_eq!((client.response().status, client.response().text().as_str()), (404, "HTTP/1.1 404"));
        assert_refused(client.response(), status, mention);
    }
}
