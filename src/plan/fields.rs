//! The fields of a query or a form, as bytes.

use std::convert::Infallible;

use bytes::Bytes;
use futures_util::{FutureExt, stream};
use http::HeaderMap;
use http::header::CONTENT_TYPE;

use crate::failure::{Code, Failure};

/// Each field costs memory beyond its text, so a body of a million `&` is not split into a million.
const MOST_FIELDS: usize = 100_000;

/// Names and values, in the order they were sent.
pub struct Fields(pub Vec<(Bytes, Bytes)>);

impl Fields {
    pub fn from_urlencoded(text: &[u8]) -> Self {
        Self(
            pairs(text)
                .take(MOST_FIELDS + 1)
                .map(|(name, value)| (unescape(name), unescape(value.unwrap_or_default())))
                .collect(),
        )
    }

    pub fn from_form(headers: &HeaderMap, body: &Bytes) -> Result<Self, Failure> {
        let content_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()).unwrap_or_default();
        let fields = match content_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase().as_str() {
            "application/x-www-form-urlencoded" => Self::from_urlencoded(body),
            // The body is all here, so the parser never has to wait.
            "multipart/form-data" => Self::from_multipart(content_type, body.clone())
                .now_or_never()
                .unwrap_or(Err(multer::Error::IncompleteStream))
                .map_err(|error| Code::BadBody.with(format!("the multipart form is broken: {error}")))?,
            _ => {
                let message = "send a form, as application/x-www-form-urlencoded or multipart/form-data";
                return Err(Code::WrongContentType.with(message));
            }
        };
        if fields.0.len() > MOST_FIELDS {
            return Err(Code::BadBody.with(format!("a form may have at most {MOST_FIELDS} fields")));
        }
        Ok(fields)
    }

    async fn from_multipart(content_type: &str, body: Bytes) -> multer::Result<Self> {
        let body = stream::iter([Ok::<_, Infallible>(body)]);
        let mut form = multer::Multipart::new(body, multer::parse_boundary(content_type)?);
        let mut fields = Vec::new();
        while let Some(field) = form.next_field().await?.filter(|_| fields.len() <= MOST_FIELDS) {
            fields.push((field.name().unwrap_or_default().to_owned().into(), field.bytes().await?));
        }
        Ok(Self(fields))
    }

    pub fn last(&self, name: &str) -> Option<&Bytes> {
        self.0.iter().rfind(|(field, _)| field == name).map(|(_, value)| value)
    }
}

/// Splits `a=1&b` into names and values, still escaped. `b` has no value, where `b=` has an empty one.
pub fn pairs(text: &[u8]) -> impl Iterator<Item = (&[u8], Option<&[u8]>)> {
    text.split(|byte| *byte == b'&').filter(|pair| !pair.is_empty()).map(|pair| {
        let mut parts = pair.splitn(2, |byte| *byte == b'=');
        (parts.next().unwrap_or_default(), parts.next())
    })
}

/// Decodes `%XX`, and `+` as a space. `form_urlencoded` would replace the bytes that are not UTF-8.
pub fn unescape(text: &[u8]) -> Bytes {
    if memchr::memchr2(b'%', b'+', text).is_none() {
        return Bytes::copy_from_slice(text);
    }
    let spaced: Vec<u8> = text.iter().map(|byte| if *byte == b'+' { b' ' } else { *byte }).collect();
    percent_encoding::percent_decode(&spaced).collect()
}
