//! Who a caller is, and what it may do: clients, and lists of commands.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use subtle::ConstantTimeEq;

use crate::config::{self, Node, Report, Span};
use crate::resp::{Command, Effect};

/// What a request shows of its caller.
pub struct Identity {
    pub ip: IpAddr,
    pub secret: Option<(Scheme, Vec<u8>)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    Basic,
    Bearer,
}

pub struct Client {
    pub name: String,
    /// One that could not be read is empty, and fits nobody.
    secrets: Vec<(Scheme, String)>,
    networks: Vec<IpNet>,
}

impl Client {
    pub fn compile_all(table: &Node, report: &mut Report) -> Vec<Arc<Self>> {
        table.entries().iter().map(|entry| Arc::new(Self::compile(&entry.key, &entry.node, report))).collect()
    }

    fn compile(name: &str, node: &Node, report: &mut Report) -> Self {
        let keys = [(Scheme::Basic, "basic_auth"), (Scheme::Bearer, "bearer")];
        let secrets: Vec<_> = keys
            .iter()
            .filter(|(_, key)| node[key].is_present())
            .map(|(scheme, key)| (*scheme, config::secret(&node[key], report).unwrap_or_default()))
            .collect();
        let has_password = |login: &str| login.split_once(':').is_some_and(|(_, password)| !password.is_empty());
        if secrets.iter().any(|(scheme, login)| *scheme == Scheme::Basic && !login.is_empty() && !has_password(login)) {
            report
                .error(node["basic_auth"].span, "this login has no password, or an empty one")
                .help("write user:password");
        }
        if node.entries().is_empty() && !node.is_rejected() {
            report
                .error(node.span, format!("the client `{name}` would be everyone"))
                .help("give it basic_auth, bearer or ip");
        } else if node["ip"].is_present() && !node["ip"].is_rejected() && node["ip"].items().is_empty() {
            report.error(node["ip"].span, "this list of addresses is empty").help("add one, or remove `ip`");
        }
        Self { name: name.to_owned(), secrets, networks: config::networks(&node["ip"], report) }
    }

    pub fn named(name: &str, span: Span, clients: &[Arc<Self>], report: &mut Report) -> Option<Arc<Self>> {
        let client = clients.iter().find(|client| client.name == name).cloned();
        if client.is_none() {
            let note = report.error(span, format!("there is no client `{name}`")).help(format!("add [client.{name}]"));
            note.suggest(name, clients.iter().map(|client| client.name.as_str()));
        }
        client
    }

    pub fn fits(&self, caller: &Identity) -> bool {
        self.admits_address(caller) && (self.secrets.is_empty() || self.knows_secret(caller))
    }

    pub fn admits_address(&self, caller: &Identity) -> bool {
        self.networks.is_empty() || self.networks.iter().any(|network| network.contains(&caller.ip))
    }

    pub fn knows_secret(&self, caller: &Identity) -> bool {
        let Some((given_scheme, given)) = caller.secret.as_ref().filter(|(_, given)| !given.is_empty()) else {
            return false;
        };
        self.secrets.iter().any(|(scheme, secret)| scheme == given_scheme && secret.as_bytes().ct_eq(given).into())
    }

    pub fn schemes(&self) -> impl Iterator<Item = Scheme> {
        self.secrets.iter().map(|(scheme, _)| *scheme)
    }
}

/// Starts from nothing allowed. Later entries override earlier ones.
pub struct Acl(Vec<Entry>);

struct Entry {
    client: Option<Arc<Client>>,
    enabled: Vec<Name>,
    disabled: Vec<Name>,
}

enum Name {
    All,
    Reads,
    /// A command, or with a second word one of its subcommands.
    Words(Vec<String>),
}

impl Acl {
    pub fn compile(list: &Node, clients: &[Arc<Client>], report: &mut Report) -> Self {
        let entry = |node: &Node| Entry {
            client: node["client"].text().and_then(|name| Client::named(name, node["client"].span, clients, report)),
            enabled: names(&node["enabled"], report),
            disabled: names(&node["disabled"], report),
        };
        Self(list.items().iter().map(entry).collect())
    }

    pub fn permits(&self, caller: &Identity, command: &Command) -> bool {
        let has = |names: &[Name]| names.iter().any(|name| name.covers(command));
        let mut deciding = self.0.iter().rev().filter(|entry| has(&entry.disabled) || has(&entry.enabled));
        let last = deciding.find(|entry| entry.client.as_ref().is_none_or(|client| client.fits(caller)));
        last.is_some_and(|entry| !has(&entry.disabled))
    }

    /// The clients that its entries name, unless one of the entries is for this caller.
    pub fn reserved_for(&self, caller: &Identity) -> Option<Vec<&Client>> {
        self.0.iter().map(|entry| entry.client.as_deref().filter(|client| !client.fits(caller))).collect()
    }

    /// Whether a caller from anywhere, with no secret, may run something that writes.
    pub fn lets_strangers_write(&self) -> bool {
        let stranger = Identity { ip: [203, 0, 113, 1].into(), secret: None };
        let named = self.0.iter().flat_map(|entry| &entry.enabled).filter_map(|name| match name {
            Name::Words(words) => Some(words.clone()),
            _ => None,
        });
        let common = ["SET", "DEL", "HSET", "LPUSH", "EVAL", "FLUSHALL"].map(|name| vec![name.to_owned()]);
        let mut commands = named.chain(common).map(|words| Command::new(words.into_iter().map(Into::into).collect()));
        commands.any(|command| command.effect() == Effect::Write && self.permits(&stranger, &command))
    }
}

impl Name {
    fn covers(&self, command: &Command) -> bool {
        match self {
            Self::All => true,
            Self::Reads => command.effect() == Effect::Read,
            Self::Words(words) => {
                // Redis reads many subcommands only up to a NUL.
                let given = command.words().iter().flat_map(|word| word.split(|byte| *byte == 0).next());
                words.len() <= command.words().len()
                    && words.iter().zip(given).all(|(word, given)| word.as_bytes().eq_ignore_ascii_case(given))
            }
        }
    }
}

fn names(list: &Node, report: &mut Report) -> Vec<Name> {
    let read = |(name, span): (&str, Span)| match name.trim() {
        "*" => Some(Name::All),
        name if name.eq_ignore_ascii_case("@read") => Some(Name::Reads),
        name if name.is_empty() || name.contains(['@', '*', ',']) => {
            report
                .error(span, format!("`{name}` names no command"))
                .help(r#"write "GET", "CONFIG GET", "@read" or "*""#);
            None
        }
        name => {
            let words: Vec<_> = name.replace('|', " ").split_whitespace().map(String::from).collect();
            super::command::warn_if_unknown(words.first()?, span, report);
            Some(Name::Words(words))
        }
    };
    list.texts().filter_map(read).collect()
}
