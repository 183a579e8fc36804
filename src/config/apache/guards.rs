//! Refuses a file in which Apache guards the mount, because skipping the guard would open the data up.
//!
//! Where it cannot tell whether a directive reaches the mount, it assumes so.

use std::path::Path;

use super::lexer::Directive;
use super::mount::{self, Mount, Scope};
use super::sections::{Placed, State};
use crate::config::report::Report;

const ADVICE: &str = "keep Apache in front as a proxy and remove this line from keygate's copy; or remove it, run \
    `keygate import`, and restore the protection with `allow` or [server.tls] in rules.toml";

pub fn check(all: &[Placed], mount: Option<&Mount>, report: &mut Report) {
    let (path, host) = mount.map_or(("/", None), |(path, handler)| (&path.text, handler.host()));
    let is_near = |placed: &&Placed| {
        placed.state != State::Off && (host.is_none() || placed.host().is_none_or(|it| Some(it) == host))
    };
    let near: Vec<_> = all.iter().filter(is_near).collect();
    for (position, guard) in near.iter().enumerate() {
        let is_lifted = near.iter().enumerate().any(|(at, grant)| lifts(grant, guard, at > position, path));
        if !restricts(guard, &near, path) || is_lifted || !reaches(guard, &near, path) {
            continue;
        }
        let (span, name) = (guard.directive.span(), &guard.directive.name.text);
        match guard.within("<files").and_then(|files| files.args.last()) {
            None => _ = report.error(span, format!("`{name}` guards {path}, and keygate would not")).help(ADVICE),
            // Every stock config hides .htaccess, and many hide other files that are no keys.
            Some(files) if files.text.contains(".ht") => {}
            Some(files) => {
                let message = format!("keygate does not guard paths that end as {} does", files.text);
                report.warning(span, message).help("if keys have such names, leave them out of the rules' patterns");
            }
        }
    }
}

fn words(directive: &Directive) -> String {
    directive.args.iter().map(|word| word.text.to_ascii_lowercase()).collect::<Vec<_>>().join(" ")
}

fn restricts(placed: &Placed, near: &[&Placed], mount: &str) -> bool {
    let (directive, args) = (&placed.directive, words(&placed.directive));
    let is_beside =
        |other: &Placed| placed.sections.last().map(Directive::span) == other.sections.last().map(Directive::span);
    let is_refusal = |status: &str| status.starts_with('4') || matches!(status, "f" | "forbidden" | "g" | "gone");
    match directive.name.text.to_ascii_lowercase().as_str() {
        "require" => args != "all granted",
        "allow" => args != "from all",
        // This order denies whoever no `Allow` names.
        "order" => args != "deny,allow" && !near.iter().any(|other| other.directive.is("Allow") && is_beside(other)),
        "authtype" | "sslverifyclient" => args != "none",
        "sslengine" => args != "off",
        "deny" | "sslrequiressl" | "sslrequire" | "allowmethods" => true,
        // It takes a part of the mount away from mod_redis.
        "sethandler" => {
            let scope = placed.within("<location").map(Scope::of).filter(|scope| scope.is_anchored);
            !mount::is_handler(directive) && mount != "/" && scope.is_some_and(|scope| is_below(&scope.path, mount))
        }
        name @ ("redirect" | "redirectmatch") => {
            let scope = directive.args.get(1).map(|path| Scope::new(&path.text, name == "redirectmatch"));
            is_refusal(&directive.arg(0).to_ascii_lowercase()) && scope.is_none_or(|scope| overlaps(&scope, mount))
        }
        "rewriterule" => {
            let flags = directive.arg(2).to_ascii_lowercase();
            let mut flags = flags
                .trim_matches(['[', ']'])
                .split(',')
                .map(|flag| flag.trim().trim_start_matches("redirect=").trim_start_matches("r="));
            flags.any(is_refusal) && overlaps(&Scope::new(directive.arg(0), true), mount)
        }
        _ => false,
    }
}

/// A `Require all granted` for the whole mount replaces the `Require` of a folder, or of an earlier `<Location>`.
fn lifts(grant: &Placed, guard: &Placed, is_later: bool, mount: &str) -> bool {
    let scope = grant.sections.last().filter(|section| section.is("<Location")).map(Scope::of);
    let comes_after = guard.within("<directory").is_some() || (is_later && guard.host() == grant.host());
    grant.state == State::On
        && grant.directive.is("Require")
        && words(&grant.directive) == "all granted"
        && scope.is_some_and(|scope| scope.is_whole && is_below(mount, &scope.path))
        && (guard.directive.is("Require") || guard.directive.is("AuthType"))
        && guard
            .sections
            .iter()
            .all(|section| !section.name.text.to_ascii_lowercase().starts_with("<if") || section.is("<IfModule"))
        && guard.within("<location").map(Directive::span) != grant.within("<location").map(Directive::span)
        && comes_after
}

fn reaches(guard: &Placed, near: &[&Placed], mount: &str) -> bool {
    if guard.within("<proxy").is_some() {
        return false;
    } else if let Some(location) = guard.within("<location") {
        return overlaps(&Scope::of(location), mount);
    }
    let Some(directory) = guard.within("<directory") else { return true };
    // Apache maps the URL into the document root even for a handler, and the deepest <Directory> there decides.
    let deciding = near.iter().filter(|placed| placed.directive.is("Require") || placed.directive.is("Allow"));
    let deciding: Vec<_> = deciding.filter_map(|placed| placed.within("<directory")).collect();
    near.iter().filter(|placed| placed.directive.is("DocumentRoot")).any(|root| {
        let target = format!("{}{mount}", root.directive.arg(0).trim_end_matches('/'));
        let deepest = deciding.iter().filter_map(|other| depth(other, &target)).max();
        is_below(directory.arg(0), &target) || depth(directory, &target).is_some_and(|own| Some(own) >= deepest)
    })
}

/// How closely a `<Directory>` section holds a path, if it does. Those with a regular expression are applied last.
fn depth(directory: &Directive, path: &str) -> Option<usize> {
    let pattern = &directory.args.last()?.text;
    if directory.is("<DirectoryMatch") || directory.arg(0) == "~" {
        return regex::Regex::new(pattern).ok().is_none_or(|it| it.is_match(&format!("{path}/"))).then_some(usize::MAX);
    }
    let steps = || Path::new(pattern).iter().map(|step| glob::Pattern::new(&step.to_string_lossy()).ok());
    let same = steps()
        .zip(Path::new(path))
        .take_while(|(step, name)| step.as_ref().is_none_or(|it| it.matches_path(name.as_ref())));
    Some(same.count()).filter(|same| *same == steps().count())
}

fn overlaps(scope: &Scope, mount: &str) -> bool {
    !scope.is_anchored
        || is_below(&scope.path, mount)
        || is_below(mount, &scope.path)
        || (!scope.is_whole && mount.starts_with(&scope.path))
}

fn is_below(path: &str, parent: &str) -> bool {
    Path::new(path).starts_with(parent)
}
