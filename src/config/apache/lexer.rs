//! Splits an Apache file into directives and their words, by Apache's rules.

use crate::config::report::Report;
use crate::config::source::Span;
use crate::config::tree::{Node, Value};

#[derive(Debug, Clone)]
pub struct Word {
    pub text: String,
    pub span: Span,
}

impl Word {
    pub fn node(&self) -> Node {
        Value::Text(self.text.clone()).at(self.span)
    }
}

/// One logical line. A section's name keeps its `<` or `</`, and its final `>` is dropped.
#[derive(Debug, Clone)]
pub struct Directive {
    pub name: Word,
    pub args: Vec<Word>,
}

impl Directive {
    pub fn is(&self, name: &str) -> bool {
        self.name.text.eq_ignore_ascii_case(name)
    }

    /// The argument at `index`, or nothing.
    pub fn arg(&self, index: usize) -> &str {
        self.args.get(index).map_or("", |word| &word.text)
    }

    pub fn span(&self) -> Span {
        Span { end: self.args.last().unwrap_or(&self.name).span.end, ..self.name.span }
    }
}

pub fn directives(file: usize, report: &mut Report) -> Vec<Directive> {
    let text = report.source(file).text.clone();
    let mut directives = Vec::new();
    for line in logical_lines(&text) {
        let mut line = &line[line.iter().take_while(|(_, c)| c.is_whitespace()).count()..];
        match line {
            [] | [(_, '#'), ..] => continue,
            [(_, '<'), .., (_, '>')] => line = &line[..line.len() - 1],
            [(start, '<'), ..] => {
                report.error(Span::new(file, *start..start + 1), "this tag does not end").help("end the line with >");
            }
            _ => {}
        }
        let mut words = words(file, line, report).into_iter();
        directives.extend(words.next().map(|name| Directive { name, args: words.collect() }));
    }
    directives
}

/// Lines as characters with their offsets, joined where one ends in a backslash.
fn logical_lines(text: &str) -> Vec<Vec<(usize, char)>> {
    let (mut lines, mut current, mut offset) = (Vec::new(), Vec::new(), 0);
    for line in text.split('\n') {
        let continued = line.trim_end().strip_suffix('\\');
        current.extend(continued.unwrap_or(line.trim_end()).char_indices().map(|(at, c)| (offset + at, c)));
        if continued.is_none() {
            lines.push(std::mem::take(&mut current));
        }
        offset += line.len() + 1;
    }
    lines.push(current);
    lines
}

fn words(file: usize, line: &[(usize, char)], report: &mut Report) -> Vec<Word> {
    let is_redis = line.iter().take(5).map(|(_, c)| c.to_ascii_lowercase()).eq("redis".chars());
    let mut words = Vec::new();
    let mut rest = line.iter().copied().peekable();
    while let Some((start, first)) = rest.find(|(_, c)| !c.is_whitespace()) {
        let quote = matches!(first, '"' | '\'').then_some(first);
        let (mut text, mut end, mut closed) = (String::new(), start + first.len_utf8(), quote.is_none());
        let mut next = if quote.is_some() { rest.next() } else { Some((start, first)) };
        while let Some((at, c)) = next.filter(|(_, c)| quote.is_some() || !c.is_whitespace()) {
            let escaped = rest.next_if(|(_, after)| c == '\\' && (*after == '\\' || Some(*after) == quote));
            let (at, kept) = escaped.unwrap_or((at, c));
            end = at + kept.len_utf8();
            if Some(c) == quote {
                closed = true;
                break;
            }
            text.push(kept);
            next = rest.next();
        }
        let span = Span::new(file, start..end);
        if is_redis && !closed {
            report.error(span, "this quote is never closed").help("close it, or end the line with \\ to continue");
        } else if is_redis && matches!(first, '“' | '‘' | '„') {
            report.error(span, "this word starts with a typographic quote").help("use straight quotes");
        }
        words.push(Word { text, span });
    }
    words
}
