//! Collects the mistakes in a config, and prints them as a compiler would.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use regex::Regex;

use super::source::{Source, Span};

#[derive(Debug, Default)]
pub struct Report {
    sources: Vec<Source>,
    notes: Vec<Note>,
    hidden: Vec<Span>,
    /// Every file that the config was read from or names.
    pub files: Vec<PathBuf>,
    /// The config is only being translated, so it need not be able to run here.
    pub is_translating: bool,
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Note {
    span: Span,
    is_error: bool,
    message: String,
    help: Option<String>,
    /// A value, and the part of it to underline.
    focus: Option<(String, usize, usize)>,
}

impl Note {
    pub fn help(&mut self, remedy: impl Into<String>) -> &mut Self {
        self.help = Some(remedy.into());
        self
    }

    /// Underlines only `range` of `value`, the text that the span holds once quotes and escapes are gone.
    pub fn focus(&mut self, value: &str, range: Range<usize>) -> &mut Self {
        self.focus = Some((value.to_owned(), range.start, range.end));
        self
    }

    /// Offers the name that was probably meant, or else all of them.
    pub fn suggest<'a>(&mut self, typed: &str, names: impl IntoIterator<Item = &'a str>) -> &mut Self {
        let names: Vec<_> = names.into_iter().collect();
        let distance = |name: &str| strsim::damerau_levenshtein(&name.to_lowercase(), &typed.to_lowercase());
        match names.iter().min_by_key(|name| distance(name)) {
            Some(name) if distance(name) <= 1 + typed.len() / 5 => self.help(format!("did you mean `{name}`?")),
            Some(_) => self.help(format!("use one of: {}", names.join(", "))),
            None => self,
        }
    }

    fn underlined(&self, text: &str) -> Range<usize> {
        let whole = self.span.start..self.span.end;
        let narrowed = self.focus.as_ref().and_then(|(value, start, end)| {
            let (written, part) = (text.get(whole.clone())?, value.get(*start..*end)?);
            let offset = written.find(value).map(|at| at + start).or_else(|| written.find(part))?;
            Some(whole.start + offset..whole.start + offset + part.len())
        });
        narrowed.unwrap_or(whole)
    }
}

impl Report {
    pub fn error(&mut self, span: Span, message: impl Into<String>) -> &mut Note {
        self.note(span, true, message.into())
    }

    pub fn warning(&mut self, span: Span, message: impl Into<String>) -> &mut Note {
        self.note(span, false, message.into())
    }

    /// For a file or an environment variable that this machine lacks.
    pub fn lacking(&mut self, span: Span, message: impl Into<String>) -> &mut Note {
        self.note(span, !self.is_translating, message.into())
    }

    fn note(&mut self, span: Span, is_error: bool, message: String) -> &mut Note {
        let index = self.notes.len();
        self.notes.push(Note { span, is_error, message, help: None, focus: None });
        &mut self.notes[index]
    }

    pub fn has_errors(&self) -> bool {
        self.notes.iter().any(|note| note.is_error)
    }

    /// Keeps a value out of the quoted source lines.
    pub fn hide(&mut self, span: Span) {
        self.hidden.push(span);
    }

    /// Decodes a file and returns the number by which spans name it.
    pub fn add_source(&mut self, path: &Path, bytes: &[u8]) -> Option<usize> {
        self.files.push(path.to_owned());
        match Source::decode(path, bytes) {
            Ok(source) => {
                self.sources.push(source);
                Some(self.sources.len() - 1)
            }
            Err(cause) => {
                self.error(Span::NOWHERE, format!("cannot read {}: {cause}", path.display())).help("save it as UTF-8");
                None
            }
        }
    }

    pub fn source(&self, file: usize) -> &Source {
        &self.sources[file]
    }

    /// Resolves a path that a file names against the folder of that file.
    pub fn beside(&mut self, span: Span, path: &str) -> PathBuf {
        let path =
            self.sources.get(span.file).and_then(|source| source.path.parent()).unwrap_or(Path::new("")).join(path);
        self.files.push(path.clone());
        path
    }

    /// `rules.toml:14`, for a message that points at a second place.
    pub fn place(&self, span: Span) -> String {
        let Some(source) = self.sources.get(span.file) else { return String::new() };
        let line = source.text.bytes().take(span.start).filter(|byte| *byte == b'\n').count() + 1;
        format!("{}:{line}", source.path.display())
    }

    /// Reports bytes within `span` that were not UTF-8, and says whether there were none.
    pub fn check_encoding(&mut self, span: Span) -> bool {
        let damage = self.sources.get(span.file).map_or(&[][..], |source| &source.damage);
        let Some(&at) = damage.iter().find(|at| (span.start..span.end).contains(at)) else { return true };
        self.error(Span::new(span.file, at..at + 3), "this character is not UTF-8, so its meaning is a guess")
            .help("save the file as UTF-8");
        false
    }

    /// A file's text with stars for whatever looks like a secret. It goes by looks, as the file may not parse.
    fn masked(&self, file: usize) -> String {
        static SECRETS: LazyLock<[Regex; 3]> = LazyLock::new(|| {
            let value = r#"(?s:""".*?(?:"""|\z)|'''.*?(?:'''|\z))|\[[^\]]*\]|(?:"(?:[^"\\\n]|\\.)*"|'[^'\n]*')[^\s,}]*|[^{\s][^\n]*"#;
            let after_key = format!(r#"(?i-u:auth|bearer|password)["']?[ \t]*[=:][ \t]*({value})"#);
            let after_word = r#"(?:["']AUTH|(?i-u:redis(?:pass|auth)\w*))["',]*[ \t]+([^\n]*)"#;
            ["://([^\n]*)@", &after_key, after_word].map(|pattern| Regex::new(pattern).expect("a valid constant"))
        });
        let text = &self.sources[file].text;
        let found = SECRETS.iter().flat_map(|secret| secret.captures_iter(text)).filter_map(|found| found.get(1));
        let hidden = self.hidden.iter().filter(|span| span.file == file).map(|span| span.start..span.end);
        let mut masked = text.clone().into_bytes();
        for at in found.map(|found| found.range()).chain(hidden).flatten() {
            if let Some(byte) = masked.get_mut(at).filter(|byte| !b"\n\"'".contains(byte)) {
                *byte = b'*';
            }
        }
        String::from_utf8_lossy(&masked).into_owned()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut notes: Vec<_> = self.notes.iter().collect();
        notes.sort();
        // A mistake in [defaults] is met once for every rule.
        notes.dedup();
        for (index, note) in notes.into_iter().enumerate() {
            let level = if note.is_error { Level::ERROR } else { Level::WARNING };
            let mut group = Group::with_title(level.primary_title(&note.message));
            if let Some(source) = self.sources.get(note.span.file) {
                let snippet = Snippet::source(self.masked(note.span.file)).path(source.path.to_string_lossy());
                group = group.element(snippet.annotation(AnnotationKind::Primary.span(note.underlined(&source.text))));
            }
            if let Some(help) = &note.help {
                group = group.element(Level::HELP.message(help));
            }
            write!(f, "{}{}", if index == 0 { "" } else { "\n\n" }, Renderer::plain().render(&[group]))?;
        }
        Ok(())
    }
}
