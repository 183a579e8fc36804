//! Subscriptions over HTTP.

use crate::support::*;

fn message(channel: &str, payload: impl ToString) -> Option<String> {
    Some(json!({"SUBSCRIBE": ["message", channel, payload.to_string()]}).to_string())
}

#[test]
fn each_subscriber_sees_its_own_counts() {
    let (keygate, redis) = serve(WEBDIS);
    let _other = keygate.subscribe("/SUBSCRIBE/b/c", &[]);
    let mut both = keygate.subscribe("/SUBSCRIBE/a/b/a", &[]);
    assert_eq!(both.chunk().unwrap(), r#"{"SUBSCRIBE":["subscribe","b",2]}"#);
    assert_eq!(both.chunk().unwrap(), r#"{"SUBSCRIBE":["subscribe","a",2]}"#);
    let mut raw = keygate.subscribe("/psubscribe/a*.raw", &[]);
    redis.run("PUBLISH a hi");
    assert_eq!(both.chunk(), message("a", "hi"));
    assert_eq!(raw.chunk().unwrap(), "*4\r\n$8\r\npmessage\r\n$2\r\na*\r\n$1\r\na\r\n$2\r\nhi\r\n");
    assert_eq!(keygate.get("/SUBSCRIBE").json()["SUBSCRIBE"][0], false);
}

#[test]
fn a_burst_arrives_in_order() {
    let (keygate, redis) = serve(WEBDIS);
    let mut subscribers = [(); 3].map(|()| keygate.subscribe("/SUBSCRIBE/a", &[]));
    redis.words::<()>(&["EVAL", "for i = 1, 20000 do redis.call('PUBLISH', 'a', i) end", "0"]);
    for subscriber in &mut subscribers {
        (1..=20_000).for_each(|count| assert_eq!(subscriber.chunk(), message("a", count)));
    }
}

#[test]
fn five_hundred_subscribers_share_a_connection_and_leave_nothing_behind() {
    let (keygate, redis) = serve(&format!("{WEBDIS}server.threads = 2"));
    let mut subscribers: Vec<_> =
        (0..500).map(|n| keygate.subscribe(&format!("/SUBSCRIBE/c{}", n % 50), &[])).collect();
    assert!(redis.info("connected_clients") <= 4);
    subscribers.truncate(1);
    eventually("deserted channels are dropped", || redis.info("pubsub_channels") == 1);
    redis.run("PUBLISH c0 still");
    assert_eq!(subscribers[0].chunk(), message("c0", "still"));
    subscribers.clear();
    eventually("the last is dropped", || redis.info("pubsub_channels") == 0);
}

#[test]
fn a_subscription_outlives_a_redis_restart() {
    let (keygate, mut redis) = serve(WEBDIS);
    let mut subscriber = keygate.subscribe("/SUBSCRIBE/a", &[]);
    redis.stop();
    eventually("new subscribers are refused", || keygate.get("/PING").status == 503);
    assert_eq!(keygate.get("/SUBSCRIBE/b").status, 503);
    redis.resume();
    eventually("it is taken up again", || redis.subscribers("a") == 1);
    redis.run("PUBLISH a again");
    assert_eq!(subscriber.chunk(), message("a", "again"));
}

#[test]
fn a_redis_that_is_busy_for_long_costs_no_message() {
    let (keygate, redis) = serve(WEBDIS);
    let mut subscriber = keygate.subscribe("/SUBSCRIBE/a", &[]);
    redis::pipe().atomic().cmd("DEBUG").arg("SLEEP").arg(6).publish("a", "late").exec(&mut redis.connect()).unwrap();
    assert_eq!(subscriber.chunk(), message("a", "late"));
}

#[test]
fn a_channel_that_redis_refuses_costs_no_other() {
    let (keygate, redis) = serve(WEBDIS);
    redis.run("ACL SETUSER default resetchannels &ok");
    let mut socket = keygate.socket("/", &[]);
    socket.ask(json!(["SUBSCRIBE", "ok"]));
    assert_eq!(socket.ask(json!(["SUBSCRIBE", "no"]))["error"], true);
    redis.run("PUBLISH ok still");
    assert_eq!(Some(socket.text()), message("ok", "still"));
}

#[test]
fn server_sent_events() {
    let (keygate, redis) = serve(WEBDIS);
    let mut subscriber = keygate.subscribe("/SUBSCRIBE/a", &["Accept: text/event-stream"]);
    redis.words::<()>(&["PUBLISH", "a", "x\n\ndata: y"]);
    assert_eq!(subscriber.chunk().unwrap(), "data: {\"SUBSCRIBE\":[\"message\",\"a\",\"x\\n\\ndata: y\"]}\n\n");
}

#[test]
fn a_lagging_subscriber_is_cut_off_and_never_skipped() {
    let (keygate, redis) = serve(&format!("{WEBDIS}limits.subscriber_backlog = '1 MiB'"));
    let [mut lagging, mut keen] = [(); 2].map(|()| keygate.subscribe("/SUBSCRIBE/a", &[]));
    let (mut publisher, payload) = (redis.connect(), |count| format!("<{count}>{}", "x".repeat(100_000)));
    for count in 0..300 {
        redis::cmd("PUBLISH").arg("a").arg(payload(count)).exec(&mut publisher).unwrap();
        assert_eq!(keen.chunk(), message("a", payload(count)));
    }
    let heard = std::io::read_to_string(&mut lagging.0).unwrap();
    let counts: Vec<usize> = heard.split('<').filter_map(|rest| rest.split_once('>')?.0.parse().ok()).collect();
    assert!((1..300).contains(&counts.len()) && counts.iter().copied().eq(0..counts.len()), "{counts:?}");
    assert!(!heard.ends_with("0\r\n\r\n") && lagging.is_closed());
}
