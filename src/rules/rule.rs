//! One rule: what all kinds share, and what can be asked of it.

use std::sync::Arc;
use std::time::Duration;

use http::{HeaderMap, Method};

use super::access::{Acl, Client};
use super::as_is::AsIsRule;
use super::command::CommandRule;
use super::cors::Cors;
use super::guards::{RateLimit, Requirement};
use super::pattern::Pattern;
use super::template::Word;
use super::variable::Variable;
use crate::config::Span;

pub struct Rule {
    /// Its `name`, or else its position: `#3`.
    pub name: String,
    pub description: Option<String>,
    /// What it does, as its author wrote it.
    pub summary: String,
    pub span: Span,
    pub pattern: Pattern,
    pub methods: Vec<Method>,
    pub kind: Kind,
    pub headers: HeaderMap,
    pub db: Option<u32>,
    pub timeout: Duration,
    pub reads_body: bool,
    /// `None` admits everyone.
    pub allow: Option<Vec<Arc<Client>>>,
    pub cors: Option<Cors>,
    pub requirements: Vec<Requirement>,
    pub rate_limit: Option<RateLimit>,
    /// For a rule that has a prefix.
    pub acl: Option<Acl>,
    /// How many segments of the path that prefix is.
    pub depth: usize,
}

pub enum Kind {
    Command(CommandRule),
    AsIs(AsIsRule),
    Webdis(WebdisRule),
    Upstash,
}

pub struct WebdisRule {
    pub websockets: bool,
    pub default_root: Option<String>,
}

impl Rule {
    /// The variables of every template.
    pub fn variables(&self) -> Vec<&Variable> {
        let words = match &self.kind {
            Kind::Command(rule) => rule.action.words(),
            Kind::AsIs(rule) => rule.words(),
            _ => Vec::new(),
        };
        words.into_iter().flat_map(Word::variables).collect()
    }

    /// Whether a final `.xml`, `.json` or `.jsonp` is a format rather than part of the path.
    pub fn takes_suffix(&self) -> bool {
        matches!(&self.kind, Kind::Command(rule) if rule.format.yields_to_suffix())
    }

    /// Whether it takes everything below a `prefix`, and lets callers choose the command.
    pub fn has_prefix(&self) -> bool {
        matches!(self.kind, Kind::Webdis(_) | Kind::Upstash)
    }

    /// A rule with a prefix takes every method, and refuses the wrong ones in its own way.
    pub fn takes(&self, method: &Method) -> bool {
        self.has_prefix() || self.methods.contains(method)
    }

    pub fn method_list(&self) -> String {
        if self.has_prefix() {
            "ANY".into()
        } else {
            self.methods.iter().map(Method::as_str).collect::<Vec<_>>().join(", ")
        }
    }

    pub fn lets_strangers_write(&self) -> bool {
        self.allow.is_none() && self.acl.as_ref().is_some_and(Acl::lets_strangers_write)
    }

    /// Whether `later` plainly never gets a request, because this rule takes them all.
    pub fn hides(&self, later: &Self) -> bool {
        // `^a$` on the whole path leaves `a.json` to a later rule that takes suffixes.
        let leaves_suffixes = !self.takes_suffix() && later.takes_suffix() && !self.pattern.is_open_ended();
        later.methods.iter().all(|method| self.methods.contains(method))
            && !leaves_suffixes
            && self.pattern.covers(&later.pattern)
    }
}

impl Kind {
    pub fn can_write(&self) -> bool {
        match self {
            Self::Command(rule) => rule.can_write,
            Self::AsIs(_) => false,
            _ => true,
        }
    }
}
