//! Fetches the page that an as-is rule serves.

use crate::failure::{Code, Failure};
use crate::plan::{Lookup, Place, Route};
use crate::render::{Page, Response};
use crate::resp::{Reply, command};
use crate::store::{Call, Store};

enum Stored {
    Page(Page),
    Missing,
    NotAString,
    /// Redis answered with an error.
    Refused(Reply),
}

pub async fn serve(store: &Store, route: &Route<'_>, lookup: &Lookup, call: Call) -> Result<Response, Failure> {
    let fetch = async |place: &Place| -> Result<Stored, Failure> {
        let hashes = lookup.default_headers.iter().chain([&place.headers]);
        let mut reads: Vec<_> = hashes.clone().map(|key| command!["HGETALL", key.clone()]).collect();
        reads.push(command!["GET", place.body.clone()]);
        let mut replies = store.snapshot(&reads, call).await?;
        Ok(match replies.pop().unwrap_or(Reply::Nil) {
            Reply::String(body) => {
                let mut page = Page::new(body, &route.rule.headers);
                hashes.zip(&replies).for_each(|(key, hash)| page.merge(key, hash));
                Stored::Page(page)
            }
            error if error.error_code() == Some("WRONGTYPE") => Stored::NotAString,
            error @ Reply::Error(_) => Stored::Refused(error),
            _ => Stored::Missing,
        })
    };
    let not_found = || Code::NotFound.with("nothing is stored at this path");
    let page = match (fetch(&lookup.content).await?, &lookup.not_found) {
        (Stored::Page(page), _) => page.found(&lookup.content.name),
        (Stored::NotAString, _) => return Err(Code::NotAString.with("the key at this path does not hold a string")),
        (Stored::Refused(error), _) => return Ok(route.respond(&[], &error)),
        (Stored::Missing, None) => return Err(not_found()),
        (Stored::Missing, Some(place)) => match fetch(place).await? {
            Stored::Page(page) => page.not_found(&place.name),
            _ => return Err(not_found()),
        },
    };
    let head = route.request.head;
    Ok(page.respond(&head.method, head.uri.path(), &head.headers))
}
