//! Plays `tests/conformance`; its README describes the cases.

use serde_json::Value;

use crate::support::*;

#[test]
fn mod_redis() {
    play("mod_redis.conf");
}

#[test]
fn as_is() {
    play("as_is.conf");
}

#[test]
fn rules() {
    play("rules.toml");
}

#[test]
fn webdis() {
    play("webdis.json");
}

#[test]
fn api() {
    play("api.toml");
}

#[test]
fn upstash() {
    play("upstash.toml");
}

/// Plays the cases on the config, and again on the `rules.toml` that `import` makes of it.
fn play(config: &str) {
    let (redis, folder) = (Redis::start(), Folder::new());
    let path = repository("tests/conformance/configs").join(config);
    let imported = folder.run(&["import", path.to_str().unwrap()]);
    assert!(imported.ok, "{}", imported.err);
    folder.write("imported.toml", imported.out);
    let cases = repository("tests/conformance/cases").join(config).with_extension("jsonl");
    let cases = std::fs::read_to_string(cases).unwrap();
    assert!(!cases.is_empty());
    for file in [path.to_str().unwrap(), "imported.toml"] {
        let keygate = folder.serve(&["serve", file, "--redis", &redis.url()]);
        cases.lines().for_each(|line| check(&serde_json::from_str(line).unwrap(), &keygate, &redis));
    }
}

fn check(case: &Value, keygate: &Keygate, redis: &Redis) {
    let mut connection = redis.connect();
    let mut ask = |words: &Value| {
        let packed = redis::pack_command(&list(words).iter().map(bytes).collect::<Vec<_>>());
        redis::ConnectionLike::req_packed_command(&mut connection, &packed).unwrap()
    };
    ask(&json!(["FLUSHALL"]));
    list(&case["given"]).iter().for_each(|command| drop(ask(command)));
    let pairs = |object: &Value| object.as_object().cloned().unwrap_or_default();
    let headers: Vec<_> =
        pairs(&case["headers"]).iter().map(|(name, value)| format!("{name}: {}", text(value))).collect();
    let headers: Vec<_> = headers.iter().map(String::as_str).collect();
    let got = keygate.send(text(&case["request"]), &headers, bytes(&case["body"]));
    let (want, name) = (&case["expect"], format!("{}: {} {:.300}", case["name"], got.status, got.text()));
    assert_eq!(want["status"], got.status, "{name}");
    for (header, value) in pairs(&want["headers"]) {
        assert_eq!(got.header(&header), value.as_str(), "{header} in {name}");
    }
    if let Some(body) = want.get("body") {
        assert_eq!(got.body, bytes(body), "{name}");
    }
    if let Some(json) = want.get("json") {
        assert_eq!(&got.json(), json, "{name}");
    }
    if let Some(xml) = want.get("xml") {
        let body = got.text();
        let document = roxmltree::Document::parse(&body).unwrap();
        let children = document.root_element().children().filter(|node| node.is_element());
        let children: Value = children.map(|node| json!([node.tag_name().name(), node.text().unwrap_or("")])).collect();
        assert_eq!(&children, xml, "{name}");
    }
    assert!(list(&want["contains"]).iter().all(|part| got.text().contains(text(part))), "{name}");
    assert!(!list(&want["lacks"]).iter().any(|part| got.text().contains(text(part))), "{name}");
    for pair in list(&want["redis"]) {
        assert_eq!(ask(&pair[0]), reply(&pair[1]), "{} after {name}", pair[0]);
    }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn bytes(value: &Value) -> Vec<u8> {
    let Some(hex) = value["hex"].as_str() else { return text(value).into() };
    let once: Vec<_> = (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect();
    once.repeat(value["times"].as_u64().unwrap_or(1) as usize)
}

fn reply(value: &Value) -> redis::Value {
    match value {
        Value::Null => redis::Value::Nil,
        Value::Number(number) => redis::Value::Int(number.as_i64().unwrap()),
        Value::Array(items) => redis::Value::Array(items.iter().map(reply).collect()),
        _ if value == "+OK" => redis::Value::Okay,
        _ => redis::Value::BulkString(bytes(value)),
    }
}
