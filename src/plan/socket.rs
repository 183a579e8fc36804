//! The WebSocket handshake. It is ours because Webdis's clients may leave out `Sec-WebSocket-Version`.

use base64::prelude::*;
use http::StatusCode;
use http::header::*;

use super::Plan;
use super::route::Route;
use crate::failure::{Code, Failure};
use crate::render::{Response, Webdis};
use crate::rules::WebdisRule;

/// From RFC 6455, section 1.3.
const GUID: &[u8] = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

pub fn is_asked_for(headers: &HeaderMap) -> bool {
    headers.get(UPGRADE).is_some_and(|protocol| protocol.as_bytes().eq_ignore_ascii_case(b"websocket"))
}

pub fn accept(rule: &WebdisRule, route: &Route) -> Result<Plan, Failure> {
    let headers = &route.request.head.headers;
    if !rule.websockets {
        return Err(Code::Forbidden.with("WebSockets are off; set `websockets` to true in the config"));
    }
    let style = match route.below_prefix() {
        "" | ".json" => Some(Webdis::default()),
        ".raw" => Webdis::for_suffix(b"raw"),
        _ => None,
    };
    let style = style.ok_or_else(|| Code::BadRequest.with("WebSockets are at /, /.json and /.raw"))?;
    route.admit_origin()?;
    // Versions 7 and 8 have the same frames as 13.
    if headers.get(SEC_WEBSOCKET_VERSION).is_some_and(|version| !matches!(version.as_bytes(), b"7" | b"8" | b"13")) {
        return Err(Code::BadRequest.with("use WebSocket version 13").header(SEC_WEBSOCKET_VERSION, "13"));
    }
    let key = headers.get(SEC_WEBSOCKET_KEY).ok_or_else(|| Code::BadRequest.with("Sec-WebSocket-Key is missing"))?;
    let proof = BASE64_STANDARD.encode(sha1_smol::Sha1::from([key.as_bytes(), GUID].concat()).digest().bytes());
    let mut response = Response::default();
    *response.status_mut() = StatusCode::SWITCHING_PROTOCOLS;
    response.headers_mut().insert(UPGRADE, HeaderValue::from_static("websocket"));
    response.headers_mut().insert(CONNECTION, HeaderValue::from_static("Upgrade"));
    response.headers_mut().extend(HeaderValue::try_from(proof).map(|proof| (SEC_WEBSOCKET_ACCEPT, proof)));
    Ok(Plan::Socket(response.into(), style))
}
