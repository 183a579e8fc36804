//! Compiles the config tree into an immutable, ordered set of rules.

mod access;
mod as_is;
mod command;
mod compile;
mod cors;
mod guards;
mod index;
mod keys;
mod outline;
mod pattern;
mod rule;
mod template;
mod variable;

use std::sync::Arc;

pub use access::{Client, Identity, Scheme};
pub use as_is::AsIsRule;
pub use command::{Action, CommandRule};
pub use cors::Cors;
pub use guards::Requirement;
pub use outline::Groups;
pub use pattern::Pattern;
pub use rule::{Kind, Rule, WebdisRule};
pub use template::{Piece, Word};
pub use variable::{Count, Source, Variable};

use crate::config::{self, Node, Report};
use crate::render::Format;

pub struct Rules {
    /// With a leading slash and no final one; empty for the root.
    pub mount: String,
    pub list: Vec<Rule>,
    pub index: index::Index,
    pub clients: Vec<Arc<Client>>,
    pub trusted_proxies: Vec<ipnet::IpNet>,
    pub most_in_batch: usize,
    /// For errors about a request that no rule takes.
    pub format: Format,
}

impl Rules {
    /// The result may be served only if the report has no errors.
    pub fn compile(root: &Node, report: &mut Report) -> Self {
        let clients = Client::compile_all(&root["client"], report);
        let mut list: Vec<Rule> = Vec::new();
        for (position, node) in root["rule"].items().iter().enumerate() {
            let Some(rule) = Rule::compile(position, node, root, &clients, report) else { continue };
            if let Some(earlier) = list.iter().find(|earlier| !rule.methods.is_empty() && earlier.hides(&rule)) {
                let place = report.place(earlier.span);
                report
                    .warning(rule.span, format!("this rule is never reached: the rule at {place} hides it"))
                    .help("the first rule that fits wins, so move this one above it");
            }
            list.push(rule);
        }
        if root["rule"].items().is_empty() && !report.has_errors() {
            report.warning(root.span, "there are no rules, so every request gets 404").help("add a [[rule]]");
        }
        let mount = match root["server"]["mount"].text().unwrap_or_default().trim_matches('/') {
            "" => String::new(),
            path => format!("/{path}"),
        };
        // The clients of Webdis and of Upstash read only JSON.
        let is_all_json = !list.is_empty() && list.iter().all(|rule| rule.has_prefix());
        let format = root["defaults"]["format"].text().and_then(Format::named);
        Self {
            mount,
            index: index::Index::new(&list),
            list,
            clients,
            most_in_batch: root["limits"]["batch"].integer().unwrap_or(100_000),
            trusted_proxies: config::networks(&root["server"]["trusted_proxies"], report),
            format: format.unwrap_or(if is_all_json { Format::Plain } else { Format::Xml }),
        }
    }
}
