//! Splits templates into words when they are loaded, so that request data can never add an argument.

use bytes::Bytes;

use super::pattern::Pattern;
use super::variable::{self, Count, Mistake, Source, Variable};
use crate::config::{Node, Report, Span, Value};

/// One argument: text and variables, side by side.
#[derive(Debug, Clone, Default)]
pub struct Word(pub Vec<Piece>);

#[derive(Debug, Clone)]
pub enum Piece {
    Text(Bytes),
    Variable(Variable),
}

impl Word {
    /// The word's text, if it has no variable.
    pub fn literal(&self) -> Option<Bytes> {
        match &self.0[..] {
            [] => Some(Bytes::new()),
            [Piece::Text(text)] => Some(text.clone()),
            _ => None,
        }
    }

    pub fn variables(&self) -> impl Iterator<Item = &Variable> {
        self.0.iter().filter_map(|piece| if let Piece::Variable(variable) = piece { Some(variable) } else { None })
    }

    /// The variable that this word is, if it is one that makes any number of arguments.
    pub fn list(&self) -> Option<&Variable> {
        self.variables().find(|variable| variable.count != Count::One)
    }

    /// The text before its first variable.
    pub fn start(&self) -> Bytes {
        if let Some(Piece::Text(text)) = self.0.first() { text.clone() } else { Bytes::new() }
    }

    pub fn uses(&self, source: Source) -> bool {
        self.variables().any(|variable| variable.source == source)
    }

    pub fn push_text(&mut self, text: &str) {
        match self.0.last_mut() {
            Some(Piece::Text(before)) => *before = [before, text.as_bytes()].concat().into(),
            _ => self.0.push(Piece::Text(text.to_owned().into())),
        }
    }
}

/// Reads a command: a string to split, or a list with a string for each word.
pub fn words(node: &Node, pattern: &Pattern, report: &mut Report) -> Option<Vec<Word>> {
    match &node.value {
        Value::Text(text) => Reader { text, at: 0, span: node.span, pattern, report, sound: true }.words(),
        Value::List(items) => {
            // Every word is read before any failure counts, so that all mistakes are reported.
            let words: Vec<_> = items.iter().map(|item| word(item, pattern, report)).collect();
            words.into_iter().collect()
        }
        _ => None,
    }
}

/// Reads a string as one word, spaces and quotes included.
pub fn word(node: &Node, pattern: &Pattern, report: &mut Report) -> Option<Word> {
    let mut reader = Reader { text: node.text()?, at: 0, span: node.span, pattern, report, sound: true };
    let word = reader.checked_word(Until::End);
    reader.sound.then_some(word)
}

struct Reader<'a> {
    text: &'a str,
    at: usize,
    span: Span,
    pattern: &'a Pattern,
    report: &'a mut Report,
    sound: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Until {
    End,
    Space,
    Quote,
}

impl<'a> Reader<'a> {
    fn words(mut self) -> Option<Vec<Word>> {
        let mut words = Vec::new();
        loop {
            self.at = self.text.len() - self.rest().trim_ascii_start().len();
            if self.rest().is_empty() {
                return self.sound.then_some(words);
            }
            let until = if self.take("\"") { Until::Quote } else { Until::Space };
            words.push(self.checked_word(until));
        }
    }

    fn checked_word(&mut self, until: Until) -> Word {
        let (start, word) = (self.at, self.word(until));
        if word.list().is_some() && word.0.len() > 1 {
            self.refuse(
                start,
                ("a list of values must be a whole word".into(), "put spaces around the variable".into()),
            );
        }
        word
    }

    /// A quote counts only at a word's ends, so that `{"a":1}` stays as it is.
    fn word(&mut self, until: Until) -> Word {
        let (mut word, start) = (Word::default(), self.at);
        let is_break = |text: &str| text.bytes().next().is_none_or(|byte| byte.is_ascii_whitespace());
        while let Some(next) = self.rest().chars().next() {
            if until == Until::Space && is_break(self.rest()) {
                break;
            } else if until == Until::Quote && next == '"' && is_break(&self.rest()[1..]) {
                self.at += 1;
                return word;
            } else if until != Until::End && self.take("\\\"") {
                word.push_text("\"");
            } else if self.take("$$") {
                word.push_text("$");
            } else if let Some((length, variable)) = self.variable() {
                self.at += length;
                match variable {
                    Ok(variable) => word.0.push(Piece::Variable(variable)),
                    Err(mistake) => self.refuse(self.at - length, mistake),
                }
            } else {
                word.push_text(next.encode_utf8(&mut [0; 4]));
                self.at += next.len_utf8();
            }
        }
        if until == Until::Quote {
            let help = r#"close it at the end of the word, or write \" for a plain quote"#;
            self.refuse(start - 1, ("this quote is never closed".into(), help.into()));
        }
        word
    }

    /// The variable that starts here, if one does, with the length of its text.
    fn variable(&self) -> Option<(usize, Result<Variable, Mistake>)> {
        let rest = self.rest();
        let (sigil, close) = match rest.as_bytes() {
            [b'$', b'0'..=b'9', ..] => return Some((2, Variable::parse(&rest[1..2], self.pattern))),
            [sigil @ (b'$' | b'%'), b'{', ..] => (*sigil, '}'),
            [sigil @ (b'$' | b'%'), b'<', b'A'..=b'Z', ..] => (*sigil, '>'),
            _ => return None,
        };
        // Braces nest, so that a default may be JSON.
        let mut depth = 1;
        let is_end = |c: char| {
            depth += i32::from(c == '{' && close == '}') - i32::from(c == close);
            depth == 0
        };
        let Some((inner, _)) = rest[2..].split_once(is_end) else {
            let help = format!("close it with {close}; $$ is a dollar sign");
            return Some((2, Err(("this variable is never closed".into(), help))));
        };
        let variable = match (sigil, inner) {
            (b'%', "DATA") => Ok(Variable::of(Source::Data)),
            (b'%', _) => Err(variable::unknown(&rest[..inner.len() + 3])),
            _ => Variable::parse(inner, self.pattern),
        };
        Some((inner.len() + 3, variable))
    }

    fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    fn take(&mut self, prefix: &str) -> bool {
        let found = self.rest().starts_with(prefix);
        self.at += if found { prefix.len() } else { 0 };
        found
    }

    fn refuse(&mut self, start: usize, (message, help): Mistake) {
        self.report.error(self.span, message).focus(self.text, start..self.at).help(help);
        self.sound = false;
    }
}
