//! The tree that every config format is read into.

use std::ops::Index;
use std::time::Duration;

use super::source::Span;

#[derive(Debug, Clone)]
pub struct Node {
    pub value: Value,
    pub span: Span,
}

#[derive(Debug, Clone)]
pub enum Value {
    /// What indexing gives for a key that is not there.
    Absent,
    /// It was there and wrong. That has been reported, so later stages pass over it in silence.
    Rejected,
    Flag(bool),
    Integer(i64),
    Text(String),
    List(Vec<Node>),
    Table(Vec<Entry>),
    /// A type that no setting takes, by name.
    Other(&'static str),
}

#[derive(Debug, Clone)]
pub struct Entry {
    pub key: String,
    pub key_span: Span,
    pub node: Node,
}

impl Value {
    pub fn at(self, span: Span) -> Node {
        Node { value: self, span }
    }

    pub fn type_name(&self) -> &'static str {
        match self {
            Self::Absent | Self::Rejected => "nothing",
            Self::Flag(_) => "a boolean",
            Self::Integer(_) => "a number",
            Self::Text(_) => "a string",
            Self::List(_) => "a list",
            Self::Table(_) => "a table",
            Self::Other(name) => name,
        }
    }
}

impl Node {
    pub const REJECTED: Self = Self { value: Value::Rejected, span: Span::NOWHERE };

    pub fn table(span: Span) -> Self {
        Value::Table(Vec::new()).at(span)
    }

    pub fn is_present(&self) -> bool {
        !matches!(self.value, Value::Absent)
    }

    pub fn is_rejected(&self) -> bool {
        matches!(self.value, Value::Rejected)
    }

    /// Whether it, or one of its keys, was rejected. That a key is then missing is the same mistake, already reported.
    pub fn is_spoilt(&self) -> bool {
        self.is_rejected() || self.entries().iter().any(|entry| entry.node.is_rejected())
    }

    pub fn flag(&self) -> Option<bool> {
        if let Value::Flag(flag) = self.value { Some(flag) } else { None }
    }

    pub fn integer<T: TryFrom<i64>>(&self) -> Option<T> {
        if let Value::Integer(number) = self.value { number.try_into().ok() } else { None }
    }

    pub fn text(&self) -> Option<&str> {
        if let Value::Text(text) = &self.value { Some(text) } else { None }
    }

    /// A time above zero and under a year, which no clock arithmetic overflows on.
    pub fn duration(&self) -> Option<Duration> {
        let time = humantime::parse_duration(self.text()?).ok()?;
        (!time.is_zero() && time.as_secs() <= 366 * 86_400).then_some(time)
    }

    /// A number of bytes, written as a number or as `"64 MiB"`.
    pub fn size(&self) -> Option<usize> {
        self.integer().or_else(|| self.text()?.parse::<bytesize::ByteSize>().ok()?.as_u64().try_into().ok())
    }

    /// The items of a list. A single value counts as a list of one.
    pub fn items(&self) -> &[Node] {
        match &self.value {
            Value::List(items) => items,
            Value::Absent | Value::Rejected => &[],
            _ => std::slice::from_ref(self),
        }
    }

    /// The strings among [`Self::items`], each with its place.
    pub fn texts(&self) -> impl Iterator<Item = (&str, Span)> {
        self.items().iter().filter_map(|item| Some((item.text()?, item.span)))
    }

    pub fn entries(&self) -> &[Entry] {
        if let Value::Table(entries) = &self.value { entries } else { &[] }
    }

    /// The value at a dotted path.
    pub fn at(&self, path: &str) -> &Node {
        path.split('.').fold(self, |table, key| &table[key])
    }

    /// Sets the value at a dotted path, making tables on the way.
    pub fn set(&mut self, path: &str, node: Node) {
        let (key, rest) = path.split_once('.').map_or((path, None), |(key, rest)| (key, Some(rest)));
        match (self.slot(key, node.span), rest) {
            (Some(table), Some(rest)) => table.set(rest, node),
            (Some(slot), None) => *slot = node,
            (None, _) => {}
        }
    }

    /// Adds to the list at a dotted path.
    pub fn push(&mut self, path: &str, node: Node) {
        let mut items = self.at(path).items().to_vec();
        let span = node.span;
        items.push(node);
        self.set(path, Value::List(items).at(span));
    }

    /// Takes from `default` what this table does not say about `key`. Tables merge key by key.
    pub fn inherit(&mut self, key: &str, default: &Node) {
        let is_set = self[key].is_present();
        let Some(own) = default.is_present().then(|| self.slot(key, default.span)).flatten() else { return };
        if !is_set || (own.flag() == Some(true) && !default.entries().is_empty()) {
            *own = default.clone();
        }
        for entry in default.entries() {
            own.inherit(&entry.key, &entry.node);
        }
    }

    fn slot(&mut self, key: &str, span: Span) -> Option<&mut Node> {
        let Value::Table(entries) = &mut self.value else { return None };
        let index = entries.iter().position(|entry| entry.key == key).unwrap_or(entries.len());
        if index == entries.len() {
            entries.push(Entry { key: key.to_owned(), key_span: span, node: Node::table(span) });
        }
        Some(&mut entries[index].node)
    }
}

impl Index<&str> for Node {
    type Output = Node;

    fn index(&self, key: &str) -> &Node {
        static ABSENT: Node = Node { value: Value::Absent, span: Span::NOWHERE };
        self.entries().iter().find(|entry| entry.key == key).map_or(&ABSENT, |entry| &entry.node)
    }
}
