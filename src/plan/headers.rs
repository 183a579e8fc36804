//! What a rule adds to its responses: fixed headers and CORS.

use bytes::Bytes;
use http::header::*;
use http::{Method, Response};

use super::route::Route;
use crate::render::{self, RedisError};
use crate::rules::{Cors, Kind};

const WEBDIS_METHODS: HeaderValue = HeaderValue::from_static("GET,POST,PUT,OPTIONS");
const WEBDIS_HEADERS: HeaderValue = HeaderValue::from_static("X-Requested-With, Content-Type, Authorization");

impl Route<'_> {
    pub fn finish<B>(&self, response: &mut Response<B>) {
        if !self.rule.headers.is_empty() && !self.is_preflight {
            self.add_fixed(response);
        }
        if let Some(cors) = &self.rule.cors {
            self.add_cors(cors, response.headers_mut());
        }
    }

    fn add_fixed<B>(&self, response: &mut Response<B>) {
        let is_error = response.headers().contains_key(render::KEYGATE_ERROR)
            || response.extensions().get::<RedisError>().is_some();
        // An as-is rule's pages have them already, beneath the stored ones.
        if matches!(self.rule.kind, Kind::AsIs(_)) && !is_error {
            return;
        }
        let is_outage = response.status().is_server_error();
        for (name, value) in &self.rule.headers {
            // An error may quote the request, so it must not be labelled as HTML; nor may an outage be cached.
            let describes_value = name.as_str().starts_with("content-") && name != CONTENT_SECURITY_POLICY;
            let allows_caching = name == CACHE_CONTROL || name == EXPIRES;
            if !(is_error && describes_value || is_outage && allows_caching) {
                response.headers_mut().insert(name, value.clone());
            }
        }
    }

    fn add_cors(&self, cors: &Cors, headers: &mut HeaderMap) {
        let origin = match cors {
            Cors::Everyone => const { HeaderValue::from_static("*") },
            Cors::Only(_) => {
                headers.append(VARY, HeaderValue::from_static("Origin"));
                match self.request.head.headers.get(ORIGIN).filter(|origin| cors.allows(origin.as_bytes())) {
                    Some(origin) => origin.clone(),
                    None => return,
                }
            }
        };
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        if matches!(self.rule.kind, Kind::Webdis(_)) {
            headers.insert(ACCESS_CONTROL_ALLOW_METHODS, WEBDIS_METHODS);
            headers.insert(ACCESS_CONTROL_ALLOW_HEADERS, WEBDIS_HEADERS);
        }
    }

    /// The answer to `OPTIONS`, which [`Self::finish`] completes. It needs no credentials: browsers send none with it.
    pub(super) fn preflight(&self) -> render::Response {
        let mut response = Response::new(Bytes::new());
        let headers = response.headers_mut();
        if matches!(self.rule.kind, Kind::Webdis(_)) {
            headers.insert(ALLOW, WEBDIS_METHODS);
            return response;
        }
        let methods = self.rule.methods.iter().map(Method::as_str).collect::<Vec<_>>().join(", ");
        headers.extend(HeaderValue::try_from(methods).map(|methods| (ACCESS_CONTROL_ALLOW_METHODS, methods)));
        let asked = self.request.head.headers.get(ACCESS_CONTROL_REQUEST_HEADERS);
        headers.extend(asked.map(|asked| (ACCESS_CONTROL_ALLOW_HEADERS, asked.clone())));
        headers.insert(ACCESS_CONTROL_MAX_AGE, HeaderValue::from_static("600"));
        response
    }
}
