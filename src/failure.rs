//! The gateway's own errors: a closed set, each with a status and a stable code.

use http::{HeaderName, HeaderValue, StatusCode};

/// Why a request was not answered from Redis, in words that tell the caller what to change.
#[derive(Debug, Clone)]
pub struct Failure {
    pub code: Code,
    pub message: String,
    /// A header that the status calls for, such as `Allow`.
    pub header: Option<Box<(HeaderName, HeaderValue)>>,
}

macro_rules! codes {
    ($($variant:ident $status:ident $name:literal)*) => {
        /// The value of the `Keygate-Error` header. Programs depend on these names.
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub enum Code { $($variant),* }

        impl Code {
            pub fn status(self) -> StatusCode {
                match self { $(Self::$variant => StatusCode::$status),* }
            }

            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub fn with(self, message: impl Into<String>) -> Failure {
                Failure { code: self, message: message.into(), header: None }
            }
        }
    };
}

codes! {
    BadRequest        BAD_REQUEST            "bad-request"
    BadBody           BAD_REQUEST            "bad-body"
    BadCallback       BAD_REQUEST            "bad-callback"
    MissingField      BAD_REQUEST            "missing-field"
    InvalidField      BAD_REQUEST            "invalid-field"
    BatchTooLarge     BAD_REQUEST            "batch-too-large"
    NoSuchDatabase    BAD_REQUEST            "no-such-database"
    Unauthorized      UNAUTHORIZED           "unauthorized"
    Forbidden         FORBIDDEN              "forbidden"
    CommandRefused    FORBIDDEN              "command-refused"
    NoRule            NOT_FOUND              "no-rule"
    NotFound          NOT_FOUND              "not-found"
    WrongMethod       METHOD_NOT_ALLOWED     "wrong-method"
    NotAString        NOT_ACCEPTABLE         "not-a-string"
    RequestTimeout    REQUEST_TIMEOUT        "request-timeout"
    BodyTooLarge      PAYLOAD_TOO_LARGE      "body-too-large"
    UrlTooLong        URI_TOO_LONG           "url-too-long"
    WrongContentType  UNSUPPORTED_MEDIA_TYPE "wrong-content-type"
    RateLimited       TOO_MANY_REQUESTS      "rate-limited"
    HeadersTooLarge   REQUEST_HEADER_FIELDS_TOO_LARGE "headers-too-large"
    OutcomeUnknown    BAD_GATEWAY            "outcome-unknown"
    RedisCredentials  BAD_GATEWAY            "redis-credentials"
    ReplyTooLarge     BAD_GATEWAY            "reply-too-large"
    RedisUnavailable  SERVICE_UNAVAILABLE    "redis-unavailable"
    Overloaded        SERVICE_UNAVAILABLE    "overloaded"
    Stopping          SERVICE_UNAVAILABLE    "stopping"
    RedisTimeout      GATEWAY_TIMEOUT        "redis-timeout"
}

impl Code {
    pub fn is_outage(self) -> bool {
        matches!(self, Self::OutcomeUnknown | Self::RedisCredentials | Self::RedisUnavailable | Self::RedisTimeout)
    }
}

impl Failure {
    pub fn header(mut self, name: HeaderName, value: impl TryInto<HeaderValue>) -> Self {
        self.header = value.try_into().ok().map(|value| Box::new((name, value)));
        self
    }
}
