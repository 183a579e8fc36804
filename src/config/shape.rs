//! Checks a tree's keys and types against a description of them.

use super::report::Report;
use super::tree::{Node, Value};

pub enum Shape {
    Flag,
    Integer(i64, i64),
    Text,
    Choice(&'static [&'static str]),
    Duration,
    Size,
    List(&'static Shape),
    /// The alternatives differ in type, so a value's type picks one.
    Either(&'static [Shape]),
    Table(&'static [Key]),
    /// A table whose keys the user names.
    Map(&'static Shape),
}

/// A name, its shape, and a sentence on its meaning.
pub struct Key(pub &'static str, pub Shape, pub &'static str);

/// Reports everything in `node` that does not fit `shape`, and marks it as rejected.
pub fn check(node: &mut Node, shape: &Shape, name: &str, report: &mut Report) {
    if node.is_rejected() {
        return;
    }
    if node.text().is_some() && !report.check_encoding(node.span) {
        node.value = Value::Rejected;
        return;
    }
    let Some(shape) = shape.for_type_of(&node.value).filter(|shape| shape.admits(node)) else {
        let is_of_right_type = shape.for_type_of(&node.value).is_some();
        let found = if is_of_right_type { super::toml::inline(node) } else { node.value.type_name().to_owned() };
        let note = report.error(node.span, format!("{name} cannot be {found}"));
        match (shape, node.text()) {
            (Shape::Choice(choices), Some(text)) => note.suggest(text, choices.iter().copied()),
            _ => note.help(format!("write {}", shape.describe())),
        };
        node.value = Value::Rejected;
        return;
    };
    match (shape, &mut node.value) {
        (Shape::List(item), Value::List(items)) => {
            items.iter_mut().for_each(|node| check(node, item, &format!("an item of {name}"), report));
        }
        (Shape::Map(item), Value::Table(entries)) => entries.iter_mut().for_each(|entry| {
            report.check_encoding(entry.key_span);
            check(&mut entry.node, item, &format!("`{}`", entry.key), report);
        }),
        (Shape::Table(keys), Value::Table(entries)) => entries.iter_mut().for_each(|entry| {
            if let Some(Key(_, shape, _)) = keys.iter().find(|key| key.0 == entry.key) {
                return check(&mut entry.node, shape, &format!("`{}`", entry.key), report);
            }
            let note = report.error(entry.key_span, format!("unknown key `{}` in {name}", entry.key));
            note.suggest(&entry.key, keys.iter().map(|key| key.0));
            if keys.iter().any(|key| matches!(key.0, "url" | "bearer" | "http_basic_auth"))
                && entry.node.text().is_some()
            {
                report.hide(entry.node.span);
            }
            entry.node.value = Value::Rejected;
        }),
        _ => {}
    }
}

impl Shape {
    fn for_type_of(&self, value: &Value) -> Option<&Shape> {
        match (self, value) {
            (Self::Either(shapes), _) => shapes.iter().find_map(|shape| shape.for_type_of(value)),
            (Self::Flag, Value::Flag(_))
            | (Self::Integer(..) | Self::Size, Value::Integer(_))
            | (Self::Text | Self::Choice(_) | Self::Duration | Self::Size, Value::Text(_))
            | (Self::List(_), Value::List(_))
            | (Self::Table(_) | Self::Map(_), Value::Table(_)) => Some(self),
            _ => None,
        }
    }

    fn admits(&self, node: &Node) -> bool {
        match self {
            Self::Integer(least, most) => node.integer().is_some_and(|number| (*least..=*most).contains(&number)),
            Self::Choice(choices) => node.text().is_some_and(|text| choices.contains(&text)),
            Self::Duration => node.duration().is_some(),
            Self::Size => node.size().is_some(),
            _ => true,
        }
    }

    fn describe(&self) -> String {
        match self {
            Self::Flag => "true or false".into(),
            Self::Integer(least, most) => format!("a whole number from {least} to {most}"),
            Self::Text => "a string in quotes".into(),
            Self::Choice(choices) => format!("one of \"{}\"", choices.join("\", \"")),
            Self::Duration => r#"a time above zero with its unit, such as "500ms" or "2s""#.into(),
            Self::Size => r#"a number of bytes, or a size such as "64 MiB""#.into(),
            Self::List(Self::Table(_)) => {
                "a list of tables, each in { } or, in TOML, under a [[double-bracketed]] name".into()
            }
            Self::List(item) => format!("a list in [ ], each item {}", item.describe()),
            Self::Either(shapes) => shapes.iter().map(Self::describe).collect::<Vec<_>>().join(", or "),
            Self::Table(keys) => {
                format!("a table with {}", keys.iter().map(|key| key.0).collect::<Vec<_>>().join(", "))
            }
            Self::Map(item) => format!("a table, each value {}", item.describe()),
        }
    }
}
