//! Follows `Include` and `<Section>` nesting, so that each directive knows where it stands.

use std::path::{Path, PathBuf};

use super::lexer::{self, Directive};
use crate::config::report::Report;
use crate::config::source::Span;

/// A directive with the sections around it, outermost first.
pub struct Placed {
    pub directive: Directive,
    pub sections: Vec<Directive>,
    pub state: State,
}

/// Whether Apache would read a directive, going by the `<IfModule>` and `<IfDefine>` around it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum State {
    On,
    /// It depends on a module or a definition that these files do not show.
    Doubtful,
    Off,
}

impl Placed {
    pub fn host(&self) -> Option<Span> {
        self.within("<virtualhost").map(Directive::span)
    }

    /// Whether another virtual host gives the same directive another value.
    pub fn disagrees_across_hosts(&self, other: &Self) -> bool {
        let (own, theirs) = (&self.directive, &other.directive);
        other.state == State::On
            && own.is(&theirs.name.text)
            && own.arg(0) != theirs.arg(0)
            && self.host().zip(other.host()).is_some_and(|(own, theirs)| own != theirs)
    }

    /// The innermost section whose name starts with `name`, such as `<location`.
    pub fn within(&self, name: &str) -> Option<&Directive> {
        self.sections.iter().rfind(|section| section.name.text.to_ascii_lowercase().starts_with(name))
    }
}

pub fn walk(file: usize, report: &mut Report) -> Vec<Placed> {
    let path = report.source(file).path.clone();
    let mut walker = Walker {
        root: path.parent().unwrap_or(Path::new("")).to_owned(),
        reading: Vec::from_iter(path.canonicalize()),
        modules: ["redis", "core", "so", "http"].map(String::from).into(),
        defines: Vec::new(),
        open: Vec::new(),
        placed: Vec::new(),
    };
    walker.file(file, report);
    walker.placed
}

struct Walker {
    root: PathBuf,
    /// The chain of files being included, to notice a loop.
    reading: Vec<PathBuf>,
    modules: Vec<String>,
    defines: Vec<(String, String)>,
    open: Vec<(Directive, State)>,
    placed: Vec<Placed>,
}

impl Walker {
    fn file(&mut self, file: usize, report: &mut Report) {
        let depth = self.open.len();
        for mut directive in lexer::directives(file, report) {
            // In a rule, `${name}` is a template's own variable unless the file defines it.
            let is_rule = directive.is("RedisAlias") || directive.is("RedisAsIs");
            for word in directive.args.iter_mut().filter(|word| word.text.contains("${")) {
                for (name, value) in self.defines.iter().cloned().chain(environment().filter(|_| !is_rule)) {
                    word.text = word.text.replace(&format!("${{{name}}}"), &value);
                }
            }
            let state = self.open.last().map_or(State::On, |(_, state)| *state);
            if let Some(name) = directive.name.text.strip_prefix("</") {
                let matches = |(open, _): &(Directive, State)| open.name.text[1..].eq_ignore_ascii_case(name);
                if self.open.len() == depth || !self.open.pop().is_some_and(|open| matches(&open)) {
                    report
                        .error(directive.span(), format!("no <{name}> is open here"))
                        .help("close sections in the reverse of the order they were opened in");
                }
            } else if directive.name.text.starts_with('<') {
                let state = state.max(self.condition(&directive));
                self.open.push((directive, state));
            } else {
                self.directive(directive, state, report);
            }
        }
        for (section, _) in self.open.drain(depth..) {
            let name = &section.name.text[1..];
            report.error(section.span(), format!("<{name}> is never closed")).help(format!("add </{name}>"));
        }
    }

    fn directive(&mut self, directive: Directive, state: State, report: &mut Report) {
        if state != State::Off && (directive.is("Include") || directive.is("IncludeOptional")) {
            return self.include(&directive, state == State::On && directive.is("Include"), report);
        } else if state == State::On && directive.is("ServerRoot") && Path::new(directive.arg(0)).is_dir() {
            self.root = directive.arg(0).into();
        } else if state == State::On && directive.is("LoadModule") {
            self.modules.push(module_name(directive.arg(0)));
        } else if state == State::On && directive.is("Define") {
            self.defines.insert(0, (directive.arg(0).to_owned(), directive.arg(1).to_owned()));
        }
        let sections = self.open.iter().map(|(section, _)| section.clone()).collect();
        self.placed.push(Placed { directive, sections, state });
    }

    fn condition(&self, section: &Directive) -> State {
        let name = section.arg(0).trim_start_matches('!');
        let known = match section.name.text.to_ascii_lowercase().as_str() {
            "<ifmodule" => self.modules.contains(&module_name(name)),
            "<ifdefine" => self.defines.iter().any(|(defined, _)| defined == name),
            _ => return State::On,
        };
        match (known, section.arg(0).starts_with('!')) {
            (true, true) => State::Off,
            (false, false) => State::Doubtful,
            _ => State::On,
        }
    }

    fn include(&mut self, directive: &Directive, required: bool, report: &mut Report) {
        let target = self.root.join(directive.arg(0));
        let mut pattern = Path::new(&glob::Pattern::escape(&self.root.to_string_lossy())).join(directive.arg(0));
        if target.is_dir() {
            pattern.push("**/*");
        }
        let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
        let found = glob::glob_with(&pattern.to_string_lossy(), options).into_iter().flatten().flatten();
        let paths: Vec<_> = found.filter(|path| !path.is_dir()).collect();
        if paths.is_empty() && required && !target.is_dir() {
            report.error(directive.span(), format!("there is no file {}", target.display())).help(
                "paths start from ServerRoot, or else from the first file's folder; IncludeOptional may find none",
            );
        }
        for path in paths {
            match path.canonicalize().and_then(|real| Ok((std::fs::read(&real)?, real))) {
                Ok((_, real)) if self.reading.contains(&real) => {
                    report
                        .error(directive.span(), format!("{} includes itself", path.display()))
                        .help("break the loop");
                }
                Ok((bytes, real)) => {
                    self.reading.push(real);
                    if let Some(file) = report.add_source(&path, &bytes) {
                        self.file(file, report);
                    }
                    self.reading.pop();
                }
                Err(error) => {
                    report.error(directive.span(), format!("cannot read {}: {error}", path.display()));
                }
            }
        }
    }
}

fn environment() -> impl Iterator<Item = (String, String)> {
    std::env::vars_os().filter_map(|(name, value)| name.into_string().ok().zip(value.into_string().ok()))
}

/// `redis_module` and `mod_redis.c` are both `redis`.
fn module_name(name: &str) -> String {
    name.to_ascii_lowercase().trim_start_matches("mod_").trim_end_matches(".c").trim_end_matches("_module").to_owned()
}
