//! What `keygate check` says about config files, sound and unsound.

use crate::assert_contains;
use crate::support::*;

fn check(text: impl AsRef<[u8]>) -> Output {
    Folder::with("rules.toml", text).run(&["check"])
}

#[test]
fn a_mistake_reads_like_a_compilers() {
    let output = check("[[rule]]\nmatch = '^(.+)$'\ncommand = \"SET $1 $2\"\n");
    let expected = "\
error: this rule uses $2, but its pattern has 1 group
 --> rules.toml:3:19
  |
3 | command = \"SET $1 $2\"
  |                   ^^
  |
  = help: a group is a part of the pattern in ( ); the request body is %{DATA}
";
    assert_eq!((output.ok, output.err.as_str()), (false, expected));
}

#[test]
fn every_mistake_is_reported_in_one_pass() {
    let cases = [
        ("match = 'a', comand = 'PING'", "did you mean `command`?"),
        ("match = 'b', command = 'PING', db = 'one'", "`db` cannot be a string"),
        ("match = 'c(', command = 'PING'", "unclosed group"),
        ("match = '(?!d)', command = 'PING'", "look-around"),
        (r"match = '(e)\1', command = 'PING'", "back-references"),
        ("match = 'f', command = 'GET ${FROM:x}'", "unknown variable `FROM:x`"),
        ("match = 'g', command = 'multi'", "multi would disturb"),
        ("match = 'h', command = 'ECHO \"open'", "never closed"),
        ("match = 'i', command = 'PING', method = 'GTE'", "did you mean `GET`?"),
        ("match = 'j', as_is = true", "this pattern has 0 groups"),
        ("match = 'k', command = 'PING', timeout = '5'", "with its unit"),
        ("match = '(l)', command = 'PING', as_is = true", "cannot have `as_is`"),
        ("match = '(m{1000}){1000}', command = 'PING'", "too large"),
        ("match = 'n', command = 'PING', headers.X = \"a\\nb\"", "control characters"),
        ("command = 'PING'", "no `match`"),
    ];
    let output = check(format!("rule = [\n{}]", cases.map(|(rule, _)| format!("{{ {rule} }},\n")).concat()));
    let messages: Vec<_> = output.err.split("\n\n").collect();
    assert_eq!(messages.len(), cases.len(), "{}", output.err);
    for (line, (message, (_, expected))) in messages.iter().zip(cases).enumerate() {
        assert_contains!(message, expected, &format!("rules.toml:{}:", line + 2), "= help:");
    }
}

#[test]
fn hidden_rules_are_warnings() {
    for (first, second, hidden) in [
        ("^([^/]+)$", "^ping$", true),
        ("^a/(.*)$", r"^a/b/(\d+)$", true),
        (r"^(\d+)$", r"^(\d+)$", true),
        ("^a/(.+)$", "^a/(.*)$", false),
        ("^ping$", "^([^/]+)$", false),
    ] {
        let output = check(format!(
            "rule = [{{ match = '{first}', command = 'PING' }}, {{ match = '{second}', command = 'PING' }}]"
        ));
        assert_eq!((output.ok, output.err.contains("never reached")), (true, hidden), "{first} {second}");
    }
}

#[test]
fn likely_slips_are_warnings() {
    for (rule, expected) in [
        ("match = 'a', command = 'GTE a'", "not a Redis command"),
        (r"match = '^a\.json$', command = 'JSON.GET a'", "picks a format"),
    ] {
        let output = check(format!("rule = [{{ {rule} }}]"));
        assert_eq!((output.ok, output.err.matches("warning:").count()), (true, 1));
        assert_contains!(output.err, expected);
    }
}

#[test]
fn secrets_stay_out_of_messages() {
    for text in [
        "redis.url = 'redis://:hunter2@host:port'",
        "redis.url = 'redis://:hunter2@host",
        "redis.ulr = 'hunter2'",
        "client.a.bearer = \"\"\"\nhunter2\"\"\" x",
        "client.a = { bearer = 'a\"hunter2', ip = 'nowhere' }",
        "rule = [{ match = 'a', command = 'AUTH hunter2' }]",
        "redis = { url = 'redis://:hunter2@host', timeout = 1 }",
    ] {
        let output = check(text);
        assert!(!output.ok && !output.err.contains("hunter2"), "{}", output.err);
    }
    assert!(!Folder::new().run(&["redis://:hunter2@127.0.0.1"]).err.contains("hunter2"));
    assert_contains!(check("redis.url.env = 'KEYGATE_TEST_UNSET'").err, "KEYGATE_TEST_UNSET is not set");
}

/// A text as editors save it. `comment` starts a line that the format ignores.
pub fn as_people_save(text: &str, comment: Option<&str>) -> Vec<Vec<u8>> {
    let utf16 = |text: &str, unit: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(unit).collect();
    let windows = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    let mut saved = vec![
        utf16(&windows, u16::to_le_bytes),
        utf16(&windows, u16::to_be_bytes),
        utf16(text, u16::to_le_bytes),
        windows.into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        text.replace('\n', " \t\n\n\t").into_bytes(),
        text.trim_end().into(),
    ];
    saved.extend(comment.map(|start| [start.as_bytes(), b" caf\xE9\n", text.as_bytes()].concat()));
    saved
}

#[test]
fn files_as_people_save_them_read_like_clean_ones() {
    for name in ["rules.toml", "mod_redis.conf", "as_is.conf"] {
        let text = std::fs::read_to_string(repository("tests/conformance/configs").join(name)).unwrap();
        let clean = Folder::with(name, &text).run(&["import", name]);
        assert!(clean.ok);
        for saved in as_people_save(&text, Some("#")) {
            let output = Folder::with(name, saved).run(&["import", name]);
            assert_eq!(output.out, clean.out, "{}", output.err);
        }
    }
}

#[test]
fn what_cannot_be_read_safely_is_named() {
    assert_contains!(check(b"[[rule]]\nmatch = 'caf\xE9'\ncommand = 'PING'").err, "not UTF-8", "rules.toml:2:");
    assert_contains!(check("[[rule]]\nmatch = “a”").err, "straight quotes");
    assert_contains!(check("[[rule]]\nmatch = \"^\\d$\"").err, "single quotes");
    assert_contains!(check("[rule]\nmatch = 'a'").err, "[[double-bracketed]]");
    assert_contains!(check(b"\xFF\xFEa").err, "UTF-16");
}
