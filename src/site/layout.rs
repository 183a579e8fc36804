//! Works an as-is rule backwards: from a file's name to the keys that a request for it would read.

use std::collections::HashMap;

use bytes::Bytes;

use super::Result;
use super::files::File;
use crate::resp::quoted;
use crate::rules::{AsIsRule, Kind, Piece, Rule, Rules, Source, Word};

pub struct Layout<'a> {
    pub rule: &'a Rule,
    pub as_is: &'a AsIsRule,
}

impl<'a> Layout<'a> {
    /// The rule with this name, or else the only as-is rule.
    pub fn choose(rules: &'a Rules, name: Option<&str>) -> Result<Self> {
        let as_layout =
            |rule: &'a Rule| if let Kind::AsIs(as_is) = &rule.kind { Some(Self { rule, as_is }) } else { None };
        let mut all: Vec<_> = rules.list.iter().filter_map(as_layout).collect();
        let names = all.iter().map(|layout| layout.rule.name.as_str()).collect::<Vec<_>>().join(", ");
        all.retain(|layout| name.is_none_or(|name| layout.rule.name == name));
        match (all.pop(), all.is_empty(), name) {
            (Some(only), true, _) => Ok(only),
            _ if names.is_empty() => Err("the config has no as-is rule to publish to".into()),
            (None, _, Some(name)) => Err(format!("no as-is rule is named `{name}`; there are: {names}")),
            _ => Err(format!("there are several as-is rules; choose one with --rule: {names}")),
        }
    }

    pub fn pointer(&self) -> Result<Option<Bytes>> {
        let Some(word) = &self.as_is.revision else { return Ok(None) };
        if !self.as_is.content.uses(Source::Revision) || !self.as_is.headers.uses(Source::Revision) {
            return Err(
                "content_key and response_headers must hold ${REVISION}, or one revision would overwrite another"
                    .into(),
            );
        }
        word.literal()
            .map(Some)
            .ok_or_else(|| "as_is.revision depends on the request, so there is no one pointer".into())
    }

    /// The files that the rule can serve, and a line on each of the others.
    pub fn select(&self, files: Vec<File>) -> Result<(Vec<File>, Vec<String>)> {
        // A key with nothing of the path in it holds one page, as in ember-cli-deploy-redis's layout.
        let is_one_page = self.as_is.content.variables().all(|variable| variable.source == Source::Revision);
        let (page, is_alone) = (self.as_is.index.clone().unwrap_or("index.html".into()), files.len() == 1);
        let (files, others): (Vec<_>, _) =
            files.into_iter().partition(|file| !is_one_page || is_alone || file.name == page);
        if files.is_empty() {
            return Err("there is no file to publish".into());
        }
        let mut owners = HashMap::new();
        for file in &files {
            for key in <[_; 2]>::from(self.keys(&file.name, "REVISION")?) {
                if let Some(other) = owners.insert(key.clone(), &file.name) {
                    return Err(format!(
                        "{} and {} would both need the key {}",
                        quoted(other),
                        quoted(&file.name),
                        quoted(&key)
                    ));
                }
            }
        }
        Ok((
            files,
            others.iter().map(|file: &File| format!("{}: this rule serves one page", quoted(&file.name))).collect(),
        ))
    }

    /// The keys of a file's body and of its headers.
    pub fn keys(&self, name: &[u8], revision: &str) -> Result<(Bytes, Bytes)> {
        // The file's path is taken to follow the text that the pattern starts with. If that does not fit, it is `$1`.
        let start = self.rule.pattern.start();
        let path = [start, name].concat();
        let groups =
            self.rule.pattern.regex.captures(&path).filter(|it| it.get(1).is_none_or(|it| it.start() <= start.len()));
        let fill = |word: &Word| {
            let parts = word.0.iter().map(|piece| match piece {
                Piece::Text(text) => Ok(&text[..]),
                Piece::Variable(variable) => match (variable.source, &groups) {
                    (Source::Revision, _) => Ok(revision.as_bytes()),
                    (Source::Group(number), Some(groups)) => Ok(groups.get(number).map_or(&[][..], |it| it.as_bytes())),
                    (Source::Group(1), None) => Ok(name),
                    _ => Err(format!("cannot tell the key of {}: it depends on {variable}", quoted(name))),
                },
            });
            parts.collect::<Result<Vec<_>>>().map(|parts| Bytes::from(parts.concat()))
        };
        Ok((fill(&self.as_is.content)?, fill(&self.as_is.headers)?))
    }
}
