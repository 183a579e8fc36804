//! A rule's regular expression.

use regex::bytes::{Regex, RegexBuilder};
use regex_syntax::ast::ErrorKind;
use regex_syntax::hir::Hir;

use super::outline::{self, Groups, Part};
use crate::config::{Report, Span};

/// The most memory that one compiled pattern may take.
const SIZE_LIMIT: usize = 4 << 20;

#[derive(Debug)]
pub struct Pattern {
    pub regex: Regex,
    outline: Vec<Part>,
    is_plain: bool,
    /// What it was made from, if by [`Self::below`].
    prefix: Option<String>,
}

impl Pattern {
    /// Like Apache's, patterns match bytes, and `.` matches a line break.
    pub fn compile(source: &str, span: Span, report: &mut Report) -> Option<Self> {
        let hir = parse(source).inspect_err(|error| explain(error, source, span, report)).ok()?;
        let built = RegexBuilder::new(source).unicode(false).dot_matches_new_line(true).size_limit(SIZE_LIMIT).build();
        let Ok(regex) = built else {
            report
                .error(span, "this pattern is too large: compiled, it would take more than 4 MiB")
                .help("use + or * in place of large counts such as {1000}");
            return None;
        };
        let outline = outline::of(&hir);
        Some(Self { is_plain: outline::is_plain(&outline, regex.captures_len() - 1), regex, outline, prefix: None })
    }

    pub fn find(&self, path: &[u8]) -> Option<Groups> {
        if self.is_plain {
            outline::match_plain(&self.outline, path)
        } else if self.groups() == 0 {
            self.regex.find(path).map(|found| Groups::from_iter([found.range()]))
        } else {
            Some(self.regex.captures(path)?.iter().map(|group| group.map_or(0..0, |group| group.range())).collect())
        }
    }

    /// Matches a prefix of whole segments, and everything below it.
    pub fn below(prefix: &str, span: Span, report: &mut Report) -> Option<Self> {
        if prefix.is_empty() {
            return Self::compile("^", span, report);
        }
        let pattern = Self::compile(&format!("^{}(?:/|$)", regex::escape(prefix)), span, report)?;
        Some(Self { prefix: Some(format!("{prefix}/")), ..pattern })
    }

    pub fn source(&self) -> &str {
        self.regex.as_str()
    }

    pub fn groups(&self) -> usize {
        self.regex.captures_len() - 1
    }

    /// Whether this pattern plainly matches every path that `other` does.
    pub fn covers(&self, other: &Self) -> bool {
        if let [Part::Start, Part::Literal(only), Part::End] = &other.outline[..] {
            return self.regex.is_match(only);
        }
        let (start, rest) = self.prefix.as_ref().map_or(self.split_start(), |prefix| (prefix.as_bytes(), &[]));
        let more = match rest {
            [] => 0,
            [Part::Anything(least)] | [Part::Anything(least), Part::End] => *least,
            _ => return self.source() == other.source(),
        };
        self.source() == other.source()
            || (other.split_start().0.starts_with(start) && other.shortest() >= start.len() + more)
    }

    /// Whether a path that matches still does with more at its end.
    pub fn is_open_ended(&self) -> bool {
        !matches!(self.outline[..], [.., Part::End]) || matches!(self.outline[..], [.., Part::Anything(_), Part::End])
    }

    /// Pieces of text that every matching path holds.
    pub fn literals(&self) -> impl Iterator<Item = &[u8]> {
        self.outline.iter().filter_map(|part| if let Part::Literal(text) = part { Some(&text[..]) } else { None })
    }

    /// The text that every matching path starts with.
    pub fn start(&self) -> &[u8] {
        self.split_start().0
    }

    fn split_start(&self) -> (&[u8], &[Part]) {
        match &self.outline[..] {
            [Part::Start, Part::Literal(text), rest @ ..] => (text, rest),
            [Part::Start, rest @ ..] | rest => (&[], rest),
        }
    }

    fn shortest(&self) -> usize {
        let length = |part: &Part| match part {
            Part::Start | Part::End => 0,
            Part::Literal(text) => text.len(),
            Part::Segment => 1,
            Part::Anything(least) | Part::Other(least) => *least,
        };
        self.outline.iter().map(length).sum()
    }
}

fn parse(source: &str) -> Result<Hir, Box<regex_syntax::Error>> {
    Ok(regex_syntax::ParserBuilder::new()
        .unicode(false)
        .utf8(false)
        .dot_matches_new_line(true)
        .build()
        .parse(source)?)
}

fn explain(error: &regex_syntax::Error, source: &str, span: Span, report: &mut Report) {
    const ESCAPE: &str = r"to match one of ( ) [ ] { } . * + ? \ as it is, put a backslash before it";
    let (cause, at, help) = match error {
        regex_syntax::Error::Parse(error) => match error.kind() {
            ErrorKind::UnsupportedLookAround => (
                "look-around is not supported, so that matching stays linear".to_owned(),
                *error.span(),
                "rules are tried in order: catch the paths to leave out with an earlier rule",
            ),
            ErrorKind::UnsupportedBackreference => (
                "back-references are not supported, so that matching stays linear".to_owned(),
                *error.span(),
                "capture both parts with groups of their own, or write a rule for each case",
            ),
            kind @ ErrorKind::ClassRangeLiteral => (kind.to_string(), *error.span(), r"write a plain hyphen as \-"),
            kind @ ErrorKind::EscapeUnrecognized => {
                (kind.to_string(), *error.span(), r"of Perl's escapes, \d \s \w \b \A \z and \xFF work; for \Z write $")
            }
            other => (other.to_string(), *error.span(), ESCAPE),
        },
        regex_syntax::Error::Translate(error) => {
            (error.kind().to_string(), *error.span(), "patterns match bytes; for a Unicode class write (?u:[éè])")
        }
        other => {
            report.error(span, format!("bad pattern: {other}"));
            return;
        }
    };
    report.error(span, format!("bad pattern: {cause}")).focus(source, at.start.offset..at.end.offset).help(help);
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::TestRunner;

    use super::*;

    #[test]
    fn plain_patterns_match_as_the_regex_engine_would() {
        let parts =
            select(vec!["a", "/", "/a", "([^/]+)", "([^/]+)/", "([^/]+?)", "([^/]*)", "(a)", "(([^/]+))", "[^/]+"]);
        let outcome = TestRunner::deterministic().run(&(vec(parts, 0..4), vec("[ab/]{0,5}", 100)), |(parts, paths)| {
            let compile =
                || Pattern::compile(&format!("^{}$", parts.concat()), Span::NOWHERE, &mut Report::default()).unwrap();
            let (quick, general) = (compile(), Pattern { is_plain: false, ..compile() });
            for path in paths {
                prop_assert_eq!(quick.find(path.as_bytes()), general.find(path.as_bytes()));
            }
            Ok(())
        });
        outcome.unwrap();
    }
}
