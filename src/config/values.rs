//! Values that several settings share: addresses, networks and secrets.

use std::net::IpAddr;

use ipnet::IpNet;

use super::address::Address;
use super::report::Report;
use super::source::{self, Span};
use super::tree::Node;

/// Addresses to listen on.
pub fn addresses(node: &Node, report: &mut Report) -> Vec<Address> {
    let read = |(text, span): (&str, Span)| {
        let address = match text.strip_prefix("unix:") {
            Some("") => Err("it has no path"),
            Some(path) => Ok(Address::Unix(path.into())),
            None if text.ends_with(']') || !text.contains(':') => Err("it needs both a host and a port"),
            None => Address::parse(text, 0),
        };
        let address = address.inspect_err(|cause| {
            report
                .error(span, format!("cannot listen on `{text}`: {cause}"))
                .help("write 127.0.0.1:8080, [::1]:8080 or unix:/run/keygate.sock");
        });
        address.ok()
    };
    node.texts().filter_map(read).collect()
}

/// Addresses such as `10.0.0.1`, and networks such as `10.0.0.0/8`.
pub fn networks(node: &Node, report: &mut Report) -> Vec<IpNet> {
    let read = |(text, span): (&str, Span)| {
        let network = text.trim().parse().or_else(|_| text.trim().parse::<IpAddr>().map(IpNet::from));
        if network.is_err() {
            report
                .error(span, format!("`{text}` is not an address or a network"))
                .help("write 10.0.0.1, 10.0.0.0/8 or fd00::/8");
        }
        network.ok()
    };
    node.texts().filter_map(read).collect()
}

/// A value that is written in place, or as `{ env = "NAME" }` or `{ file = "path" }`. It is never empty.
pub fn secret(node: &Node, report: &mut Report) -> Option<String> {
    if !node.is_present() || node.is_spoilt() {
        return None;
    }
    const HELP: &str = r#"give it a value: in place, or as one of { env = "NAME" } and { file = "path" }"#;
    let found = match (node.text(), node["env"].text(), node["file"].text()) {
        (Some(text), ..) => Ok(text.to_owned()),
        (_, Some(name), None) => std::env::var(name).map_err(|_| format!("the environment variable {name} is not set")),
        (_, None, Some(path)) => {
            source::read_text(&report.beside(node.span, path)).map(|text| text.trim_ascii_end().into())
        }
        _ => Ok(String::new()),
    };
    match found {
        Ok(text) if !text.is_empty() => return Some(text),
        Ok(_) => report.error(node.span, "this secret is empty").help(HELP),
        Err(cause) => report.lacking(node.span, cause).help(HELP),
    };
    None
}
