//! Every key of `rules.toml`, with its type and meaning.

use super::shape::Key;
use super::shape::Shape::{self, Choice, Duration, Either, Flag, Integer, List, Map, Size, Table, Text};

pub const ROOT: Shape = Table(&[
    Key("server", Table(SERVER), "Where and how HTTP is served."),
    Key("redis", Table(REDIS), "The Redis behind the rules."),
    Key("limits", Table(LIMITS), "Bounds on what callers may use."),
    Key("log", Table(LOG), "What is logged, and where."),
    Key("admin", Table(ADMIN), "The port for health checks and metrics."),
    Key("client", Map(&Table(CLIENT)), "Callers that rules can name."),
    Key("defaults", Table(RULE), "Rule keys for every rule that does not set them."),
    Key("rule", List(&Table(RULE)), "The rules, in order: the first that fits a request answers it."),
]);

const TEXTS: Shape = Either(&[Text, List(&Text)]);
const STATUS: Shape = Integer(200, 599);
const COUNT: Shape = Integer(0, i32::MAX as i64);
const DATABASE: Shape = Integer(0, i32::MAX as i64);
const SECRET: Shape = Either(&[
    Text,
    Table(&[Key("env", Text, "The environment variable that holds it."), Key("file", Text, "The file that holds it.")]),
]);

const SERVER: &[Key] = &[
    Key("listen", TEXTS, "host:port or unix:/path, or a list of them. Default 127.0.0.1:8080."),
    Key("mount", Text, "Rules see the path below this one. Default /."),
    Key("tls", Table(SERVER_TLS), "Serve HTTPS, with HTTP/2."),
    Key("trusted_proxies", TEXTS, "The addresses whose X-Forwarded-For counts."),
    Key("drain_timeout", Duration, "How long requests in flight may take once keygate is told to stop. Default 8s."),
    Key("threads", Integer(1, 1024), "Worker threads. Default: one for each core."),
    Key("daemonize", Flag, "Detach from the terminal once serving."),
    Key("pidfile", Text, "A file to write the process ID to."),
    Key("user", Text, "The user to become after binding."),
    Key("group", Text, "The group to become after binding. Default: the user's."),
];

const SERVER_TLS: &[Key] =
    &[Key("cert", Text, "The certificate chain, as PEM."), Key("key", Text, "Its private key, as PEM.")];

const ADMIN: &[Key] = &[
    Key("listen", Text, "host:port or unix:/path. Default: off."),
    Key("hosts", TEXTS, "Host names by which it may be reached, beside its own address."),
];

const REDIS: &[Key] = &[
    Key("url", SECRET, "Where Redis is. Leave it out for a private Redis."),
    Key("timeout", Duration, "How long Redis may take, for rules that do not say. Default 5s."),
    Key("connect_timeout", Duration, "How long connecting may take. Default 1500ms."),
    Key("username", SECRET, "For a URL that has none."),
    Key("password", SECRET, "For a URL that has none."),
    Key("db", DATABASE, "For a URL that has none."),
    Key("sentinel_password", SECRET, "For sentinels whose password is not the master's."),
    Key("keep_alive", Duration, "How long a link may idle before TCP probes it. Default 15s."),
    Key("pool_size", Integer(1, 1 << 20), "A ceiling on shared links per thread, server and database. One is used."),
    Key("tls", Table(REDIS_TLS), "For a rediss:// URL."),
];

const REDIS_TLS: &[Key] = &[
    Key("ca", Text, "A PEM file of authorities to trust, in place of the system's."),
    Key("ca_dir", Text, "A folder of such files."),
    Key("cert", Text, "Our certificate, as PEM."),
    Key("key", Text, "Its private key, as PEM."),
    Key("server_name", Text, "The name to ask for and to verify. Default: the host."),
];

const LOG: &[Key] = &[
    Key("level", Choice(&["error", "warn", "info", "debug"]), "Default info."),
    Key("file", Text, "A file to append to, reopened on SIGHUP. Default: standard error."),
    Key("format", Choice(&["text", "json"]), "Default text."),
    Key("access", Flag, "Log a line for every request."),
    Key("fsync", Text, "When the file is synced: auto (the default), all, or an interval such as 500ms."),
];

const CLIENT: &[Key] = &[
    Key("basic_auth", SECRET, "user:password."),
    Key("bearer", SECRET, "A token."),
    Key("ip", TEXTS, "Addresses or networks. With a secret as well, both must fit."),
];

const LIMITS: &[Key] = &[
    Key("body", Size, "The largest request body. Default 64 MiB."),
    Key("reply", Size, "The largest reply from Redis. Default 512 MiB."),
    Key("buffered", Size, "All bodies in memory together. Default 1 GiB."),
    Key("cache", Size, "The pages that as-is rules keep in memory. Default 64 MiB."),
    Key("url", Size, "The longest URL. Default 60 KiB."),
    Key("batch", COUNT, "Commands in one pipeline or transaction. Default 100,000."),
    Key("connections", COUNT, "Open connections. Default 100,000."),
    Key("in_flight", COUNT, "Requests that wait for Redis. Default 20,000."),
    Key("blocking", COUNT, "Blocking commands, each of which takes a Redis connection. Default 2,000."),
    Key("subscribers", COUNT, "Open subscriptions. Default 50,000."),
    Key("subscriber_backlog", Size, "How far a subscriber may fall behind. Default 32 MiB."),
    Key("header_timeout", Duration, "How long a connection may take to send a request's head. Default 30s."),
    Key("body_timeout", Duration, "How long a request body may stall. Default 30s."),
    Key("write_timeout", Duration, "How long a caller may leave a response unread. Default 30s."),
];

const RULE: &[Key] = &[
    Key("name", Text, "Shown in logs and metrics."),
    Key("description", Text, "Shown in OpenAPI and on the admin page."),
    Key("match", Text, "A regular expression for the path below the mount."),
    Key("method", TEXTS, "The HTTP method, or a list of them. Default GET."),
    Key("command", TEXTS, "The Redis command: a template, or a list of one template per word."),
    Key("commands", List(&TEXTS), "Commands to run as one transaction."),
    Key("script", Text, "A Lua file to run."),
    Key("keys", List(&Text), "Templates for the script's KEYS."),
    Key("args", List(&Text), "Templates for the script's ARGV."),
    Key("require", Map(&Text), "Patterns that variables, such as QSA:page, must match."),
    Key("rate_limit", Text, "Requests per client or address, such as 100/1m."),
    Key("as_is", Either(&[Flag, Table(AS_IS)]), "Serve a key's value, untouched."),
    Key("prefix", Text, "For a Webdis or Upstash rule: the path below which it takes everything."),
    Key("webdis", Either(&[Flag, Table(WEBDIS)]), "Serve Webdis's URLs."),
    Key("upstash", Flag, "Serve Upstash's REST protocol."),
    Key("acl", List(&Table(ACL)), "Which commands callers may run. It starts from none; later entries win."),
    Key("allow", TEXTS, "The clients that may use this rule. Default: anyone."),
    Key("cors", TEXTS, "The origins whose pages may read the answers, or *."),
    Key("format", Choice(&["xml", "json", "plain", "bytes"]), "What a request with no suffix gets. Default xml."),
    Key("status", Table(STATUSES), "HTTP statuses for kinds of reply."),
    Key("headers", Map(&Text), "Fixed response headers."),
    Key("db", DATABASE, "The Redis database."),
    Key("timeout", Duration, "How long Redis may take."),
];

const WEBDIS: &[Key] = &[
    Key("websockets", Flag, "Accept WebSockets."),
    Key("default_root", Text, "The command for the bare prefix, such as /GET/index.html."),
];

const ACL: &[Key] = &[
    Key("client", Text, "The only client that this entry is for."),
    Key("enabled", List(&Text), "Commands to allow. * is all, and @read the read-only ones."),
    Key("disabled", List(&Text), "Commands to refuse. It overrides enabled."),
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
    Key("index", Text, "Appended to a path that is empty or ends in a slash."),
    Key("fallback", Text, "Stands in for $1 when the key is missing and the last segment has no dot."),
    Key("revision", Text, "The key whose value is ${REVISION} in the other keys."),
    Key("preview", Text, "A query argument that overrides the revision."),
    Key("cache", Flag, "Keep pages in memory until Redis says that they have changed."),
    Key("precompressed", Flag, "Serve the key + .br or .gz to callers that accept it."),
];
