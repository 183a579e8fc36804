//! Makes a request of what a person typed, as `curl` would.

use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderName, HeaderValue};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

pub fn describe_request(method: &str, url: &str, headers: &[&str], has_body: bool) -> Result<Parts, String> {
    const UNSENDABLE: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>').add(b'`').add(b'{').add(b'}');
    let (mut head, ()) = http::Request::new(()).into_parts();
    head.method = method.to_uppercase().parse().map_err(|_| format!("{method:?} is not a method"))?;
    let url = url.trim().split('#').next().unwrap_or_default();
    let first_part = url.split(['/', '?']).next().unwrap_or_default();
    let has_host =
        first_part == "localhost" || first_part.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
    let start = if url.starts_with('/') || first_part.ends_with(':') {
        ""
    } else if has_host {
        "http://"
    } else {
        "/"
    };
    let url = format!("{start}{}", utf8_percent_encode(url, UNSENDABLE));
    head.uri = url.parse().map_err(|error| format!("{url:?} is not a URL: {error}"))?;
    for line in headers {
        let header = line.split_once(':').and_then(|(name, value)| {
            Some((HeaderName::try_from(name.trim()).ok()?, HeaderValue::try_from(value.trim()).ok()?))
        });
        let (name, value) = header.ok_or_else(|| format!("{line:?} is not a header; write Name: value"))?;
        head.headers.try_append(name, value).map_err(|_| "there are too many headers")?;
    }
    if has_body && !head.headers.contains_key(CONTENT_TYPE) {
        head.headers.insert(CONTENT_TYPE, HeaderValue::from_static("application/x-www-form-urlencoded"));
    }
    Ok(head)
}
