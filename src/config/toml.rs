//! TOML into the tree, and the tree into TOML.

use std::fmt::Write;

use toml::Spanned;
use toml::de::{DeTable, DeValue};
use toml_writer::{ToTomlKey, ToTomlValue};

use super::report::Report;
use super::source::Span;
use super::tree::{Entry, Node, Value};

pub fn parse(file: usize, report: &mut Report) -> Node {
    let text = report.source(file).text.clone();
    let (table, errors) = DeTable::parse_recoverable(&text);
    if errors.is_empty() {
        return entries(file, table.get_ref()).at(Span::new(file, 0..0));
    }
    let mut lines = Vec::new();
    for error in errors {
        let span = Span::new(file, error.span().unwrap_or(0..0));
        // The parser's later complaints about a line follow from its first.
        let line = report.place(span);
        if !lines.contains(&line) {
            lines.push(line);
            report.error(span, format!("this is not TOML: {}", error.message())).help(remedy(&text, span));
        }
    }
    Node::REJECTED
}

fn remedy(text: &str, span: Span) -> &'static str {
    let before = text.get(..span.start).unwrap_or_default();
    let line = text.get(before.rfind('\n').map_or(0, |at| at + 1)..).and_then(|rest| rest.lines().next()).unwrap_or("");
    if line.contains(['“', '”', '‘', '’']) {
        "use straight quotes, not typographic ones"
    } else if line.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "this line holds a non-breaking or other unusual space; use a plain one"
    } else if line.contains(char::REPLACEMENT_CHARACTER) {
        "this line is not UTF-8; save the file as UTF-8"
    } else if ['"', '\''].iter().any(|quote| line.matches(*quote).count() % 2 == 1) && !before.ends_with('\\') {
        "a quote on this line may be left open"
    } else if before.ends_with('\\') {
        r"put a pattern in single quotes, where a backslash is plain: '^\d+$'"
    } else {
        r#"a line is `key = "value"`, `[section]` or `[[rule]]`, and a key stands once in its section"#
    }
}

fn entries(file: usize, table: &DeTable) -> Value {
    let entry = |(key, value): (&Spanned<toml::de::DeString>, _)| Entry {
        key: key.get_ref().to_string(),
        key_span: Span::new(file, key.span()),
        node: node(file, value),
    };
    Value::Table(table.iter().map(entry).collect())
}

fn node(file: usize, value: &Spanned<DeValue>) -> Node {
    let converted = match value.get_ref() {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Boolean(flag) => Value::Flag(*flag),
        DeValue::Integer(number) => {
            i64::from_str_radix(number.as_str(), number.radix()).map_or(Value::Other("so large"), Value::Integer)
        }
        DeValue::Float(_) => Value::Other("a fraction"),
        DeValue::Datetime(_) => Value::Other("a date"),
        DeValue::Array(items) => Value::List(items.iter().map(|item| node(file, item)).collect()),
        DeValue::Table(table) => entries(file, table),
    };
    converted.at(Span::new(file, value.span()))
}

/// Prints a tree as a `rules.toml`.
pub fn print(root: &Node) -> String {
    let mut out = String::new();
    let (rules, sections): (Vec<_>, Vec<_>) = root.entries().iter().partition(|entry| entry.key == "rule");
    let sections = sections.into_iter().flat_map(|Entry { key, node, .. }| match key.as_str() {
        "client" => node.entries().iter().map(|it| (format!("[client.{}]", it.key.to_toml_key()), &it.node)).collect(),
        _ => vec![(format!("[{key}]"), node)],
    });
    let rules = rules.into_iter().flat_map(|entry| entry.node.items()).map(|rule| ("[[rule]]".to_owned(), rule));
    for (heading, table) in sections.chain(rules) {
        let _ = writeln!(out, "\n{heading}");
        print_keys(&mut out, "", table);
    }
    out.trim_start().to_owned()
}

fn print_keys(out: &mut String, prefix: &str, table: &Node) {
    for Entry { key, node, .. } in table.entries() {
        let key = format!("{prefix}{}", key.to_toml_key());
        if node.entries().is_empty() || node["env"].is_present() {
            let _ = writeln!(out, "{key} = {}", inline(node));
        } else {
            print_keys(out, &format!("{key}."), node);
        }
    }
}

pub fn inline(node: &Node) -> String {
    match &node.value {
        Value::Flag(flag) => flag.to_string(),
        Value::Integer(number) => number.to_string(),
        Value::Text(text) => text.to_toml_value(),
        Value::List(items) if items.iter().any(|item| !item.entries().is_empty()) => {
            format!("[\n{}]", items.iter().map(|item| format!("  {},\n", inline(item))).collect::<String>())
        }
        Value::List(items) => format!("[{}]", items.iter().map(inline).collect::<Vec<_>>().join(", ")),
        _ => {
            let pair = |entry: &Entry| format!("{} = {}", entry.key.to_toml_key(), inline(&entry.node));
            format!("{{ {} }}", node.entries().iter().map(pair).collect::<Vec<_>>().join(", "))
        }
    }
}
