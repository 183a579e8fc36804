//! A pattern as a plain sequence of parts: what can be known from its shape, and a quick way to match the commonest.

use std::ops::Range;

use regex_syntax::hir::{Class, Hir, HirKind, Look};
use smallvec::SmallVec;

/// Where each group of a pattern matched, from group 0. One that took no part is empty.
pub type Groups = SmallVec<[Range<usize>; 4]>;

#[derive(Debug, PartialEq)]
pub enum Part {
    Start,
    End,
    Literal(Vec<u8>),
    /// `([^/]+)`.
    Segment,
    /// Any bytes, at least so many: `.*` or `.+`.
    Anything(usize),
    /// Something else, at least so many bytes long.
    Other(usize),
}

/// Groups other than segments are dissolved.
pub fn of(hir: &Hir) -> Vec<Part> {
    let mut outline = Vec::new();
    flatten(hir, &mut outline);
    outline
}

fn flatten(hir: &Hir, outline: &mut Vec<Part>) {
    match (hir.kind(), run_of(hir)) {
        (_, Some((least, ranges))) if ranges == [(0, 255)] => outline.push(Part::Anything(least)),
        (HirKind::Empty, _) => {}
        (HirKind::Concat(parts), _) => parts.iter().for_each(|part| flatten(part, outline)),
        (HirKind::Capture(group), _) if run_of(&group.sub) == Some((1, vec![(0, b'/' - 1), (b'/' + 1, 255)])) => {
            outline.push(Part::Segment);
        }
        (HirKind::Capture(group), _) => flatten(&group.sub, outline),
        (HirKind::Look(Look::Start), _) => outline.push(Part::Start),
        (HirKind::Look(Look::End), _) => outline.push(Part::End),
        (HirKind::Literal(text), _) => match outline.last_mut() {
            Some(Part::Literal(before)) => before.extend_from_slice(&text.0),
            _ => outline.push(Part::Literal(text.0.to_vec())),
        },
        _ => outline.push(Part::Other(hir.properties().minimum_len().unwrap_or(0))),
    }
}

/// For `[…]*` or `[…]+`: the least number of bytes, and the ranges they are from.
fn run_of(hir: &Hir) -> Option<(usize, Vec<(u8, u8)>)> {
    let HirKind::Repetition(run) = hir.kind() else { return None };
    let HirKind::Class(Class::Bytes(class)) = run.sub.kind() else { return None };
    run.max.is_none().then(|| (run.min as usize, class.iter().map(|range| (range.start(), range.end())).collect()))
}

/// Whether it is like `^users/([^/]+)/name$`: anchored text, in which every group is a segment that runs up to a slash.
pub fn is_plain(outline: &[Part], groups: usize) -> bool {
    let [Part::Start, inner @ .., Part::End] = outline else { return false };
    let is_delimited = |pair: &[Part]| match pair {
        [Part::Segment, Part::Literal(next)] => next.starts_with(b"/"),
        _ => pair[0] != Part::Segment,
    };
    inner.iter().all(|part| matches!(part, Part::Literal(_) | Part::Segment))
        && inner.windows(2).all(is_delimited)
        && inner.iter().filter(|part| **part == Part::Segment).count() == groups
}

/// Matches an outline that [`is_plain`] without the regex engine.
pub fn match_plain(outline: &[Part], path: &[u8]) -> Option<Groups> {
    let (mut groups, mut at) = (Groups::new(), 0);
    groups.push(0..path.len());
    for part in outline {
        let rest = &path[at..];
        match part {
            Part::Literal(text) => at += rest.starts_with(text).then_some(text.len())?,
            Part::Segment => {
                let length =
                    Some(rest.iter().take_while(|byte| **byte != b'/').count()).filter(|length| *length > 0)?;
                groups.push(at..at + length);
                at += length;
            }
            _ => {}
        }
    }
    (at == path.len()).then_some(groups)
}
