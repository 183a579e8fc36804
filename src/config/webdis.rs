//! Translates a `webdis.json` into the tree of the `rules.toml` that behaves the same.

use super::address::Address;
use super::report::Report;
use super::shape::Shape::{self, Either, Flag, Integer, List, Table, Text};
use super::shape::{self, Key};
use super::source::Span;
use super::tree::{Entry, Node, Value};

const PORT: Shape = Integer(0, 65535);
const COUNT: Shape = Integer(0, i32::MAX as i64);

/// Each key's third part names its place in `rules.toml`, where it moves there as it is.
const KEYS: &[Key] = &[
    Key("redis_host", Text, ""),
    Key("redis_port", PORT, ""),
    Key("database", COUNT, "redis.db"),
    Key("redis_auth", Either(&[Text, List(&Text)]), ""),
    Key("ssl", Table(SSL), ""),
    Key("hiredis", Table(&[Key("keep_alive_sec", COUNT, "")]), ""),
    Key("http_host", Text, ""),
    Key("http_port", PORT, ""),
    Key("http_max_request_size", Integer(0, i64::MAX), "limits.body"),
    Key("threads", Integer(1, 1024), "server.threads"),
    Key("pool_size", Integer(1, 1 << 20), "redis.pool_size"),
    Key("websockets", Flag, ""),
    Key("default_root", Text, ""),
    Key("acl", List(&Table(ACL)), ""),
    Key("daemonize", Flag, "server.daemonize"),
    Key("pidfile", Text, "server.pidfile"),
    Key("user", Text, "server.user"),
    Key("group", Text, "server.group"),
    Key("logfile", Text, "log.file"),
    Key("verbosity", Integer(0, 100), ""),
    Key("log_fsync", Either(&[Text, Integer(1, i32::MAX as i64)]), ""),
];

const SSL: &[Key] = &[
    Key("enabled", Flag, ""),
    Key("ca_cert_bundle", Text, "redis.tls.ca"),
    Key("path_to_certs", Text, "redis.tls.ca_dir"),
    Key("client_cert", Text, "redis.tls.cert"),
    Key("client_key", Text, "redis.tls.key"),
    Key("redis_sni", Text, "redis.tls.server_name"),
];

const ACL: &[Key] = &[
    Key("ip", Text, ""),
    Key("http_basic_auth", Text, ""),
    Key("enabled", List(&Text), ""),
    Key("disabled", List(&Text), ""),
];

pub fn parse(file: usize, report: &mut Report) -> Node {
    let mut given = super::json::parse(file, report);
    loosen(&mut given, KEYS, report);
    shape::check(&mut given, &Table(KEYS), "the file", report);
    if given.is_rejected() {
        return given;
    }
    let mut root = Node::table(Span::new(file, 0..0));
    let (host, port) = (given["http_host"].text().unwrap_or("0.0.0.0"), given["http_port"].integer().unwrap_or(7379));
    root.set("server.listen", Value::Text(Address::Tcp(host.into(), port).to_string()).at(given["http_host"].span));
    if given["daemonize"].flag() == Some(true) {
        root.set("server.pidfile", text("webdis.pid"));
    }
    redis(&given, &mut root, report);
    root.set("limits.body", text("128 MiB"));
    root.set("log.file", text("webdis.log"));
    let verbosity = given["verbosity"].integer::<i64>().unwrap_or(2).clamp(0, 4);
    root.set("log.level", text(["error", "warn", "info", "info", "debug"][verbosity as usize]));
    match given["log_fsync"].integer::<u32>() {
        Some(time) => root.set("log.fsync", text(&format!("{time}ms"))),
        None => copy(&given["log_fsync"], "log.fsync", &mut root),
    }
    for Key(name, _, place) in KEYS.iter().filter(|key| !key.2.is_empty()) {
        copy(&given[name], place, &mut root);
    }
    let rule = rule(&given, &mut root);
    root.push("rule", rule);
    root
}

/// Does what Webdis lets a file do outside `acl`: unknown keys, null for a default, and `"$NAME"` or `"1"` for a value.
fn loosen(table: &mut Node, keys: &[Key], report: &mut Report) {
    let Value::Table(entries) = &mut table.value else { return };
    let is_acl = keys[0].0 == "ip";
    let names: Vec<_> = entries.iter().map(|entry| entry.key.clone()).collect();
    let mut position = 0;
    entries.retain_mut(|Entry { key, key_span, node }| {
        position += 1;
        if names[position..].contains(key) {
            let message = format!("`{key}` stands twice, and only the last would count");
            if is_acl { report.error(*key_span, message) } else { report.warning(*key_span, message) }.help("keep one");
            return false;
        }
        let Some(Key(_, shape, _)) = keys.iter().find(|known| known.0 == key) else {
            // A file whose `acl` is ignored would leave the server open.
            if is_acl || key.trim().to_lowercase().trim_end_matches('s') == "acl" {
                return true;
            }
            report
                .warning(*key_span, format!("unknown key `{key}` is ignored"))
                .suggest(key, keys.iter().map(|key| key.0));
            return false;
        };
        match (shape, &mut node.value) {
            (_, Value::Other("null")) => return is_acl,
            (_, Value::Text(password)) if key == "redis_auth" && password.is_empty() => return false,
            (Table(keys), _) => loosen(node, keys, report),
            (List(Table(keys)), Value::List(items)) => items.iter_mut().for_each(|item| loosen(item, keys, report)),
            // Secrets stay references, so that `import` does not print them.
            _ if key == "redis_auth" || key == "http_basic_auth" => {}
            (_, Value::List(items)) => items.iter_mut().for_each(|item| resolve(item, &Text, report)),
            _ => resolve(node, shape, report),
        }
        true
    });
}

fn resolve(node: &mut Node, shape: &Shape, report: &mut Report) {
    if let Some(name) = variable(node) {
        node.value = std::env::var(&name).map(Value::Text).unwrap_or_else(|_| {
            report.error(node.span, format!("the environment variable {name} is not set")).help("set it");
            Value::Rejected
        });
    }
    let typed = node.text().and_then(|text| match shape {
        Flag => text.trim().to_lowercase().parse().ok().map(Value::Flag),
        Integer(..) | Either(_) => text.trim().parse().ok().map(Value::Integer),
        _ => None,
    });
    node.value = typed.unwrap_or_else(|| node.value.clone());
}

/// The environment variable that a value such as `"$REDIS_HOST"` names. Webdis looks it up in capitals.
fn variable(node: &Node) -> Option<String> {
    let name = node.text()?.strip_prefix('$')?;
    let is_name = !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    is_name.then(|| if std::env::var_os(name).is_some() { name.to_owned() } else { name.to_uppercase() })
}

fn secret(node: &Node) -> Node {
    let Some(name) = variable(node) else { return node.clone() };
    let mut reference = Node::table(node.span);
    reference.set("env", Value::Text(name).at(node.span));
    reference
}

fn redis(given: &Node, root: &mut Node, report: &mut Report) {
    let (host, is_tls) =
        (given["redis_host"].text().unwrap_or("127.0.0.1"), given["ssl"]["enabled"].flag() == Some(true));
    let url = match Address::Tcp(host.into(), given["redis_port"].integer().unwrap_or(6379)) {
        _ if host.starts_with('/') => format!("unix://{}", host.replace('%', "%25").replace('?', "%3F")),
        address => format!("{}://{address}", if is_tls { "rediss" } else { "redis" }),
    };
    root.set("redis.url", Value::Text(url).at(given["redis_host"].span));
    match (&given["redis_auth"].value, given["redis_auth"].items()) {
        (_, []) if !matches!(given["redis_auth"].value, Value::List(_)) => {}
        (Value::Text(_), [password]) => root.set("redis.password", secret(password)),
        (_, [user, password]) => {
            root.set("redis.username", secret(user));
            root.set("redis.password", secret(password));
        }
        _ => {
            let help = r#"write null, "password" or ["user", "password"]"#;
            report.error(given["redis_auth"].span, "this list must hold a user and a password").help(help);
        }
    }
    if let Some(seconds @ 1..) = given["hiredis"]["keep_alive_sec"].integer::<u32>() {
        root.set("redis.keep_alive", text(&format!("{seconds}s")));
    }
    for Key(name, _, place) in SSL.iter().filter(|key| is_tls && !key.2.is_empty()) {
        let mut node = given["ssl"][name].clone();
        // Webdis finds files from the folder it is started in, not from the config's.
        if let Some(path) = node.text().filter(|_| *name != "redis_sni").and_then(|path| std::path::absolute(path).ok())
        {
            node.value = Value::Text(path.to_string_lossy().into_owned());
        }
        copy(&node, place, root);
    }
}

fn rule(given: &Node, root: &mut Node) -> Node {
    let everything = || Value::List(vec![text("*")]).at(Span::NOWHERE);
    let mut rule = Node::table(Span::NOWHERE);
    rule.set("name", text("webdis"));
    rule.set("prefix", text(""));
    rule.set("webdis.websockets", Value::Flag(given["websockets"].flag() == Some(true)).at(Span::NOWHERE));
    copy(&given["default_root"], "webdis.default_root", &mut rule);
    rule.set("cors", everything());
    let mut open = Node::table(Span::NOWHERE);
    open.set("enabled", everything());
    rule.push("acl", open);
    for (index, given) in given["acl"].items().iter().enumerate() {
        let (mut entry, client) = (Node::table(given.span), format!("acl{}", index + 1));
        copy(&given["ip"], &format!("client.{client}.ip"), root);
        copy(&secret(&given["http_basic_auth"]), &format!("client.{client}.basic_auth"), root);
        if root["client"][&client].is_present() {
            entry.set("client", text(&client));
        }
        copy(&given["enabled"], "enabled", &mut entry);
        copy(&given["disabled"], "disabled", &mut entry);
        rule.push("acl", entry);
    }
    rule
}

fn copy(node: &Node, place: &str, to: &mut Node) {
    if node.is_present() {
        to.set(place, node.clone());
    }
}

fn text(text: &str) -> Node {
    Value::Text(text.to_owned()).at(Span::NOWHERE)
}
