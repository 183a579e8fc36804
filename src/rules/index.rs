//! Narrows the rules down to those that could match a path, so that the last of many costs no more than the first.

use std::borrow::Cow;
use std::collections::HashMap;

use aho_corasick::AhoCorasick;
use smallvec::SmallVec;

use super::rule::{Kind, Rule};

/// Each rule is filed under one piece of text that its pattern needs, and one search finds all such pieces in a path.
pub struct Index {
    search: Option<AhoCorasick>,
    /// For each piece, the positions of its rules.
    filed: Vec<Vec<usize>>,
    /// The rules that need no text, and so are always tried.
    unfiled: Vec<usize>,
}

/// Up to this many rules, trying them all is quicker than searching.
const FEW: usize = 6;

impl Index {
    pub fn new(rules: &[Rule]) -> Self {
        let mut users = HashMap::<&[u8], usize>::new();
        rules.iter().flat_map(|rule| rule.pattern.literals()).for_each(|text| *users.entry(text).or_default() += 1);
        let (mut filed, mut unfiled) = (HashMap::<&[u8], Vec<usize>>::new(), Vec::new());
        for (position, rule) in rules.iter().enumerate() {
            // The text may lie in an index file's name, which is added to the path only later.
            let extends_path = matches!(&rule.kind, Kind::AsIs(as_is) if as_is.index.is_some());
            let rarest = rule.pattern.literals().min_by_key(|text| (users[text], usize::MAX - text.len()));
            match rarest.filter(|_| !extends_path) {
                Some(text) => filed.entry(text).or_default().push(position),
                None => unfiled.push(position),
            }
        }
        let (texts, filed): (Vec<_>, _) = filed.into_iter().unzip();
        match AhoCorasick::new(texts) {
            Ok(search) if rules.len() > FEW => Self { search: Some(search), filed, unfiled },
            _ => Self { search: None, filed: Vec::new(), unfiled: (0..rules.len()).collect() },
        }
    }

    /// Positions, in order.
    pub fn candidates(&self, path: &[u8]) -> Cow<'_, [usize]> {
        let Some(search) = &self.search else { return Cow::Borrowed(&self.unfiled) };
        let mut found: SmallVec<[usize; 16]> =
            search.find_overlapping_iter(path).map(|it| it.pattern().as_usize()).collect();
        found.sort_unstable();
        found.dedup();
        let filed = found.into_iter().flat_map(|text| &self.filed[text]);
        let mut candidates: Vec<_> = self.unfiled.iter().chain(filed).copied().collect();
        candidates.sort_unstable();
        Cow::Owned(candidates)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::TestRunner;

    use crate::Config;

    #[test]
    fn no_rule_that_matches_is_left_out() {
        let parts = select(vec![
            "a", "ab", "/", "b/a", "(a|b)", "(ab)", "b?", "(?:ab)*", ".*", "[^/]+", "(?i:A)", "^", "$", "|",
        ]);
        let patterns = vec(vec(parts, 0..5).prop_map(|parts| parts.concat()), 7..12);
        let outcome = TestRunner::deterministic().run(&(patterns, vec("[ab/]{0,6}", 20)), |(patterns, paths)| {
            let rules: String =
                patterns.iter().map(|it| format!("[[rule]]\nmatch = '{it}'\ncommand = 'PING'\n")).collect();
            let rules = Config::from_toml(&rules).unwrap().rules;
            for path in paths.iter().map(String::as_bytes) {
                let matches = |position: &usize| rules.list[*position].pattern.regex.is_match(path);
                let narrowed: Vec<_> = rules.index.candidates(path).iter().copied().filter(matches).collect();
                prop_assert_eq!(narrowed, (0..patterns.len()).filter(matches).collect::<Vec<_>>());
            }
            Ok(())
        });
        outcome.unwrap();
    }
}
