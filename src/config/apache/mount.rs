//! Finds the mount, and refuses to go on if Apache guards it: dropping a guard would open the data up.

use super::lexer::{Directive, Word};
use super::sections::{Placed, State};
use crate::config::report::Report;

pub fn find(all: &[Placed], report: &mut Report) -> Option<Word> {
    let mut found: Option<(Word, &Placed)> = None;
    for handler in all.iter().filter(|placed| placed.state == State::On && is_handler(&placed.directive)) {
        let Some(location) = handler.within("<location") else { continue };
        let (path, is_exact) = location_path(location);
        if !is_exact {
            report
                .error(location.span(), "this pattern is not a plain path, so it cannot be the mount")
                .help("write <Location /redis>");
        } else if let Some((first, _)) = found.as_ref().filter(|(first, _)| first.text != path) {
            report
                .error(location.span(), format!("a second mount, beside {}", first.text))
                .help("keygate has one mount: keep one, or mount / and put the paths in the patterns");
        } else {
            found = Some((Word { text: path, span: location.span() }, handler));
        }
    }
    let mount = found.as_ref().map_or("/", |(mount, _)| &mount.text);
    let host = found.as_ref().and_then(|(_, handler)| handler.within("<virtualhost"));
    for guard in all.iter().filter(|placed| placed.state != State::Off && restricts(placed, all)) {
        let elsewhere = guard.within("<virtualhost").zip(host).is_some_and(|(own, host)| own.span() != host.span());
        if !elsewhere && covers(guard, mount, all) {
            let name = &guard.directive.name.text;
            report.error(guard.directive.span(), format!("`{name}` guards {mount}, and keygate would not")).help(
                "keep Apache in front as a proxy and remove this line from keygate's copy; or remove it, run \
                 `keygate import`, and restore the protection with `allow` or [server.tls] in rules.toml",
            );
        }
    }
    found.map(|(mount, _)| mount)
}

pub fn is_handler(directive: &Directive) -> bool {
    directive.is("SetHandler") && directive.arg(0).eq_ignore_ascii_case("redis")
}

/// The literal start of a `<Location>`'s path, and whether that is all there is to it.
fn location_path(location: &Directive) -> (String, bool) {
    let is_regex = location.is("<LocationMatch") || location.arg(0) == "~";
    let written = location.args.last().map_or("", |word| &word.text).trim_start_matches('^');
    let special = if is_regex { r"\.+*?()[]{}|$" } else { "*?[" };
    let (literal, rest) = written.split_at(written.find(|c| special.contains(c)).unwrap_or(written.len()));
    let is_exact = ["", "*", "?", ".*", "(.*)", ".+", "(.+)", "(/.*)?", "(/|$)"].contains(&rest.trim_end_matches('$'));
    let literal = if rest.contains('|') && !is_exact || !literal.starts_with('/') { "" } else { literal };
    (format!("/{}", literal.trim_matches('/')), is_exact && written.starts_with('/'))
}

fn restricts(placed: &Placed, all: &[Placed]) -> bool {
    let args: Vec<_> = placed.directive.args.iter().map(|word| word.text.to_ascii_lowercase()).collect();
    let args = args.join(" ");
    match placed.directive.name.text.to_ascii_lowercase().as_str() {
        "require" => args != "all granted",
        "allow" => args != "from all",
        // This order denies whoever no `Allow` names.
        "order" => {
            args != "deny,allow" && !all.iter().any(|other| other.directive.is("Allow") && beside(placed, other))
        }
        "authtype" | "sslverifyclient" => args != "none",
        "sslengine" => args != "off",
        "deny" | "sslrequiressl" | "sslrequire" | "allowmethods" => true,
        "rewriterule" => args.rsplit_once('[').is_some_and(|(_, flags)| {
            flags.trim_end_matches(']').split(',').any(|flag| matches!(flag.trim(), "f" | "forbidden"))
        }),
        _ => false,
    }
}

fn beside(one: &Placed, other: &Placed) -> bool {
    one.sections.last().map(Directive::span) == other.sections.last().map(Directive::span)
}

/// Whether a directive may bear on a request below the mount.
fn covers(guard: &Placed, mount: &str, all: &[Placed]) -> bool {
    if guard.within("<files").is_some() || guard.within("<proxy").is_some() {
        return false;
    }
    if let Some(location) = guard.within("<location") {
        let (path, is_exact) = location_path(location);
        return is_below(&path, mount) || is_below(mount, &path) || (!is_exact && mount.starts_with(&path));
    }
    let Some(directory) = guard.within("<directory") else { return true };
    // Apache maps the URL into the document root even for a handler, and the deepest <Directory> there decides.
    let Some(root) = all.iter().rfind(|placed| placed.directive.is("DocumentRoot")) else { return false };
    let target = format!("{}{mount}", root.directive.arg(0).trim_end_matches('/'));
    let deciding = all.iter().filter(|placed| placed.directive.is("Require") || placed.directive.is("Allow"));
    let mut deeper = deciding.filter_map(|placed| placed.within("<directory")).map(|other| other.arg(0));
    let folder = directory.arg(0);
    is_below(folder, &target)
        || is_below(&target, folder) && !deeper.any(|other| is_below(&target, other) && !is_below(folder, other))
}

fn is_below(path: &str, parent: &str) -> bool {
    std::path::Path::new(path).starts_with(parent)
}
