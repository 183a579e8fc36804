//! Finds the mount: the `<Location>` that has `SetHandler redis`.

use super::lexer::{Directive, Word};
use super::sections::{Placed, State};
use crate::config::report::Report;

/// The path, and the `SetHandler` that made it the mount.
pub type Mount<'a> = (Word, &'a Placed);

pub fn find<'a>(all: &'a [Placed], report: &mut Report) -> Option<Mount<'a>> {
    let mut found: Option<Mount> = None;
    for handler in all.iter().filter(|placed| placed.state == State::On && is_handler(&placed.directive)) {
        let Some(section) = ["<location", "<directory", "<files"].iter().find_map(|name| handler.within(name)) else {
            continue;
        };
        let Scope { path, is_whole, .. } = Scope::of(section);
        if !is_whole || handler.within("<location").is_none() {
            report
                .error(section.span(), "this is not a plain URL path, so it cannot be the mount")
                .help("write <Location /redis>");
        } else if let Some((first, _)) = found.as_ref().filter(|(first, _)| first.text != path) {
            report
                .error(section.span(), format!("a second mount, beside {}", first.text))
                .help("keygate has one mount: keep one, or mount / and put the paths in the patterns");
        } else {
            found = Some((Word { text: path, span: section.span() }, handler));
        }
    }
    found
}

pub fn is_handler(directive: &Directive) -> bool {
    directive.is("SetHandler") && directive.arg(0).eq_ignore_ascii_case("redis")
}

/// The paths that a section or a pattern is for, as far as its plain start shows.
pub struct Scope {
    pub path: String,
    /// It is for that path and all below it.
    pub is_whole: bool,
    /// It can match only at the start of a path.
    pub is_anchored: bool,
}

impl Scope {
    pub fn of(section: &Directive) -> Self {
        let is_regex = section.name.text.to_ascii_lowercase().ends_with("match") || section.arg(0) == "~";
        Self::new(section.args.last().map_or("", |word| &word.text), is_regex)
    }

    pub fn new(pattern: &str, is_regex: bool) -> Self {
        let written = pattern.trim_start_matches('^');
        let special = if is_regex { r"\.+*?()[]{}|$" } else { "*?[" };
        let (literal, rest) = written.split_at(written.find(|c| special.contains(c)).unwrap_or(written.len()));
        let is_whole =
            ["", "*", "?", ".*", "(.*)", ".+", "(.+)", "(/.*)?", "(/|$)"].contains(&rest.trim_end_matches('$'));
        let is_anchored = !is_regex || (pattern.starts_with("^/") && (is_whole || !rest.contains('|')));
        Self {
            path: format!("/{}", literal.trim_matches('/')),
            is_whole: is_whole && written.starts_with('/'),
            is_anchored,
        }
    }
}
