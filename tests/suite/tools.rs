//! `explain`, `openapi` and `completions`. `tests/outside` has the public validators.

use crate::assert_contains;
use crate::support::*;

#[test]
fn explain_shows_each_rule_tried_and_the_exact_arguments() {
    let folder = Folder::with(
        "rules.toml",
        r#"client.a.bearer = "secret"
        rule = [
            { match = '^ping$', command = "PING" },
            { match = '^k/', command = "GET k" },
            { name = "put", match = '^k/(?<id>.+)$', method = "PUT", commands = ["SET k:$1 ${FORM:v}", "INCR n"], allow = "a" },
        ]"#,
    );
    let explain = |arguments: &[&str]| folder.run(&[&["explain"], arguments].concat()).out;
    let expected = r#"  no   rule #1  GET ^ping$: the pattern does not match "k/é/\xff"
  no   rule #2  GET ^k/: the method is not PUT
  yes  rule put  PUT ^k/(?<id>.+)$
       $1, ${id} = "é/\xff"
       in one transaction:
       runs "SET" "k:é/\xff" "a \"b\"\n"
       runs "INCR" "n"
"#;
    assert_eq!(
        explain(&["put", "localhost:80/k/é%2F%FF.json", "-d", "v=a+%22b%22%0A", "-H", "Authorization: Bearer secret"]),
        expected
    );
    assert_contains!(explain(&["PUT", "http://example.org/k/1"]), "refused with 401", "415");
    assert_contains!(explain(&["POST", "ping"]), "no rule answers: 405");
    assert!(!folder.path().join(".keygate").exists());
}

#[test]
fn openapi_describes_rules_and_names_those_it_cannot() {
    let folder = Folder::with(
        "rules.toml",
        r#"server.mount = "/v1"
        rule = [
            { match = '^users/(?<id>\d+)$', command = "HGET u:$1 ${QSA:field:-name}", description = "One user" },
            { match = '^users/(\d+)$', method = "PUT", command = "HSET u:$1 name ${JSON:user.name}", status.ok = 201 },
            { name = "loose", match = 'a|b', command = "PING" },
        ]"#,
    );
    let output = folder.run(&["openapi"]);
    let document: serde_json::Value = serde_json::from_str(&output.out).unwrap();
    let (get, put) = (&document["paths"]["/v1/users/{id}"]["get"], &document["paths"]["/v1/users/{id}"]["put"]);
    assert_eq!((&get["description"], &get["parameters"][1]["required"]), (&json!("One user"), &json!(false)));
    assert_eq!(
        put["requestBody"]["content"]["application/json"]["schema"]["properties"]["user"]["required"],
        json!(["name"])
    );
    assert!(put["responses"]["201"].is_object());
    assert_contains!(output.err, "rule loose");
}

#[test]
fn completions() {
    assert_contains!(Folder::new().run(&["completions", "bash"]).out, "rollback", "--watch");
}
