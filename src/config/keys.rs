//! Every key of `rules.toml`, with its type and meaning.

use super::shape::Key;
use super::shape::Shape::{self, Choice, Duration, Either, Flag, Integer, List, Map, Size, Table, Text};

pub const ROOT: Shape = Table(&[
    Key("server", Table(SERVER), "Where and how HTTP is served."),
    Key("redis", Table(REDIS), "The Redis behind the rules."),
    Key("limits", Table(LIMITS), "Bounds on what callers may use."),
    Key("defaults", Table(RULE), "Rule keys for every rule that does not set them."),
    Key("rule", List(&Table(RULE)), "The rules, in order: the first that fits a request answers it."),
]);

const TEXTS: Shape = Either(&[Text, List(&Text)]);
const STATUS: Shape = Integer(200, 599);
const DATABASE: Shape = Integer(0, i32::MAX as i64);
const SECRET: Shape = Either(&[
    Text,
    Table(&[Key("env", Text, "The environment variable that holds it."), Key("file", Text, "The file that holds it.")]),
]);

const SERVER: &[Key] = &[
    Key("listen", TEXTS, "host:port or unix:/path, or a list of them. Default 127.0.0.1:8080."),
    Key("mount", Text, "Rules see the path below this one. Default /."),
];

const REDIS: &[Key] = &[
    Key("url", SECRET, "Where Redis is. Leave it out for a private Redis."),
    Key("timeout", Duration, "How long Redis may take, for rules that do not say. Default 5s."),
    Key("connect_timeout", Duration, "How long connecting may take. Default 1500ms."),
];

const LIMITS: &[Key] = &[
    Key("body", Size, "The largest request body. Default 64 MiB."),
    Key("reply", Size, "The largest reply from Redis. Default 512 MiB."),
    Key("header_timeout", Duration, "How long a connection may take to send a request's head. Default 30s."),
    Key("body_timeout", Duration, "How long a request body may stall. Default 30s."),
    Key("write_timeout", Duration, "How long a caller may leave a response unread. Default 30s."),
];

const RULE: &[Key] = &[
    Key("name", Text, "Shown in logs and metrics."),
    Key("match", Text, "A regular expression for the path below the mount."),
    Key("method", TEXTS, "The HTTP method, or a list of them. Default GET."),
    Key("command", TEXTS, "The Redis command: a template, or a list of one template per word."),
    Key("as_is", Either(&[Flag, Table(AS_IS)]), "Serve a key's value, untouched."),
    Key("format", Choice(&["xml", "json"]), "What a request with no suffix gets. Default xml."),
    Key("status", Table(STATUSES), "HTTP statuses for kinds of reply."),
    Key("headers", Map(&Text), "Fixed response headers."),
    Key("db", DATABASE, "The Redis database."),
    Key("timeout", Duration, "How long Redis may take."),
];

const STATUSES: &[Key] = &[
    Key("ok", STATUS, "For any reply not named here. Default 200."),
    Key("nil", STATUS, "For nil."),
    Key("empty", STATUS, "For an empty array."),
    Key("error", STATUS, "For a Redis error."),
];

const AS_IS: &[Key] = &[
    Key("content_key", Text, "The key of the body. Default $1."),
    Key("response_headers", Text, "The key of a hash of its headers. Default: the content key + .headers."),
    Key("default_response_headers", Text, "The key of a hash of headers for all of the rule's content."),
    Key("default_404_content", Text, "The key of the body for a 404."),
];
