//! Apache's syntax, and the directives that must not be dropped.

use crate::assert_contains;
use crate::support::*;

const MOUNTED: &str = "<Location /redis>\nSetHandler redis\n</Location>\nRedisAlias ^ping$ PING\n";

fn import(text: &str) -> Output {
    Folder::with("httpd.conf", text).run(&["import", "httpd.conf"])
}

#[test]
fn syntax() {
    let folder = Folder::with(
        "httpd.conf",
        r#"LISTEN 8081
        Define HOST 127.0.0.2
        ServerName example.org
        <locationmatch "^/api/.*">
            sethandler redis
        </LocationMatch>
        <IfModule !mod_redis.c>
            RedisPort 1
        </IfModule>
        redisipaddress ${HOST}
        RedisTimeout 200
        Include conf.d/*.conf
        IncludeOptional none/*.conf"#,
    );
    folder.write("conf.d/b.conf", "RedisAsIs ^b/(.+)$ CONTENTKEY=$1\\\\.html");
    folder.write("conf.d/a.conf", "REDISALIAS '^a/(\\\\d+)$' \\\n  'SET $1 \"it\\'s so\"' put");
    let output = folder.run(&["import", "httpd.conf"]);
    let expected = r#"[server]
mount = "/api"
listen = ["0.0.0.0:8081"]

[redis]
connect_timeout = "200ms"
url = "redis://127.0.0.2:6379"

[defaults]
status.error = 200

[[rule]]
match = '^a/(\d+)$'
method = "put"
command = """SET $1 "it's so""""

[[rule]]
match = "^b/(.+)$"
as_is.content_key = "$1.html"
"#;
    assert_eq!(output.out, expected, "{}", output.err);
    assert_eq!(output.err, "warning: skipped as Apache's own: Define, ServerName\n");
}

#[test]
fn a_guard_on_the_mount_stops_start_up() {
    for (guard, stops) in [
        ("<Location /redis>\nRequire valid-user\n</Location>", true),
        ("<Location />\n<LimitExcept GET>\nDeny from all\n</LimitExcept>\n</Location>", true),
        ("<Location /redis/admin>\nAuthType Basic\n</Location>", true),
        ("<LocationMatch secret>\nRequire ip 127.0.0.1\n</LocationMatch>", true),
        ("<Location /redis>\nOrder allow,deny\n</Location>", true),
        ("<IfModule mod_ssl.c>\n<VirtualHost *:443>\nSSLEngine on\n</VirtualHost>\n</IfModule>", true),
        ("DocumentRoot /www\n<Directory /www>\nRequire valid-user\n</Directory>", true),
        ("<Location /redis>\nRequire all granted\nOrder allow,deny\nAllow from all\n</Location>", false),
        ("<LocationMatch /admin>\nRequire valid-user\n</LocationMatch>", true),
        ("RewriteRule ^/redis - [R=403,L]", true),
        ("Redirect 403 /redis", true),
        ("<Location /redis/private>\nSetHandler None\n</Location>", true),
        ("DocumentRoot /www\n<DirectoryMatch ^/w+>\nRequire local\n</DirectoryMatch>", true),
        (
            "DocumentRoot /a\n<VirtualHost *>\nDocumentRoot /b\n</VirtualHost>\n<Directory /a>\nRequire local\n</Directory>",
            true,
        ),
        ("<Location /redis>\nRequire all granted\n</Location>\n<Location />\nRequire local\n</Location>", true),
        ("<Location />\nRequire all denied\n</Location>\n<Location /redis>\nRequire all granted\n</Location>", false),
        ("RewriteRule ^/wp-login - [F]", false),
        (
            "DocumentRoot /a/b\n<Directory />\nRequire local\n</Directory>\n<Directory /*/b>\nRequire all granted\n</Directory>",
            false,
        ),
        ("<Location /redistribute>\nRequire all denied\n</Location>", false),
        ("<Files .ht*>\nRequire all denied\n</Files>", false),
        (
            "DocumentRoot /www\n<Directory />\nRequire all denied\n</Directory>\n\
             <Directory /www>\nRequire all granted\n</Directory>",
            false,
        ),
    ] {
        let output = import(&format!("{MOUNTED}{guard}"));
        assert_eq!((!output.ok, output.err.contains("guards /redis")), (stops, stops), "{guard}\n{}", output.err);
    }
}

#[test]
fn mistakes() {
    for (line, expected) in [
        ("RedisAlais ^a$ PING", "did you mean `RedisAlias`?"),
        ("RedisAlias ^a$ SET a b", "quote the command"),
        ("RedisAlias ^a$ \"GET $1\"", "httpd.conf:5:21"),
        ("RedisAlias ^a$ \"PING", "never closed"),
        ("RedisAsIs ^(a)$ contentKy=a", "did you mean `contentKey`?"),
        ("RedisPort 70000", "RedisPort cannot be `70000`"),
        ("RedisIPAddress ${KEYGATE_TEST_UNSET}", "is not defined"),
        ("<Directory /www>\nSetHandler redis\n</Directory>", "cannot be the mount"),
        (
            "<VirtualHost a>\nRedisPort 1\n</VirtualHost>\n<VirtualHost b>\nRedisPort 2\n</VirtualHost>",
            "different Redis",
        ),
        ("Include httpd.conf", "includes itself"),
        ("Include gone.conf", "there is no file"),
        ("<IfModule redis_module>", "never closed"),
        ("</Location>", "no <Location> is open"),
    ] {
        let output = import(&format!("{MOUNTED}{line}"));
        assert!(!output.ok, "{line}");
        assert_contains!(output.err, expected);
    }
}
