//! Bytes survive, and request data stays data.

use base64::prelude::*;
use proptest::collection::vec;
use proptest::prelude::*;

use crate::support::*;

/// Random bytes, random text, and runs of whatever some layer might take for syntax.
fn awkward() -> impl Strategy<Value = Vec<u8>> {
    let syntax =
        " |\"|'|\r|\n|\r\n|\0|\t|\\|/|%|%2F|+|&|=|$1|%{DATA}|${QSA:q}|<|]]>|&amp;|.json|*1\r\n|\u{FFFE}|\u{2028}|é";
    let syntax = proptest::sample::select(syntax.split('|').collect::<Vec<_>>());
    prop_oneof![
        vec(any::<u8>(), 0..200),
        any::<String>().prop_map(String::into_bytes),
        vec(syntax, 0..80).prop_map(|parts| parts.concat().into_bytes()),
    ]
}

fn from_json(value: &serde_json::Value) -> Vec<u8> {
    value["string"]
        .as_str()
        .map_or_else(|| BASE64_STANDARD.decode(value["base64"].as_str().unwrap()).unwrap(), Vec::from)
}

fn from_xml(document: &str) -> Vec<u8> {
    let document = roxmltree::Document::parse(document).unwrap();
    let element = document.root_element().first_element_child().unwrap();
    let text = element.text().unwrap_or_default();
    if element.has_tag_name("string") { text.into() } else { BASE64_STANDARD.decode(text).unwrap() }
}

#[test]
fn any_bytes_survive_in_every_format() {
    let (keygate, redis) = serve(
        r#"rule = [
            { match = '^k/([^/]*)$', method = "PUT", command = "SET $1 %{DATA}" },
            { match = '^k/([^/]*)$', command = "GET $1" },
            { match = '^as-is/([^/]*)$', as_is = true },
        ]"#,
    );
    let outcome = seeded(300).run(&(awkward(), awkward()), |(key, value)| {
        let (mut client, name) = (keygate.connect(), escaped(&key));
        prop_assert_eq!(client.send(&format!("PUT /k/{name}"), &[], &value).status, 200);
        prop_assert_eq!(&redis.words::<Vec<u8>>(&[&b"GET"[..], &key]), &value);
        prop_assert_eq!(&from_xml(&client.get(&format!("/k/{name}")).text()), &value);
        prop_assert_eq!(&from_json(&client.get(&format!("/k/{name}.json")).json()), &value);
        let script = client.get(&format!("/k/{name}.jsonp?callback=f")).text();
        let json = script.strip_prefix("f(").and_then(|rest| rest.strip_suffix(");")).unwrap();
        prop_assert_eq!(&from_json(&serde_json::from_str(json).unwrap()), &value);
        prop_assert_eq!(&client.get(&format!("/as-is/{name}")).body, &value);
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn no_request_changes_the_number_of_arguments() {
    let (keygate, _redis) = serve(
        r#"[[rule]]
        match = '^([^/]*)/x$'
        method = "POST"
        command = 'EVAL "return ARGV" 0 $1 <${QSA:q}> "${FORM:f} $1" %{DATA}'"#,
    );
    let outcome = seeded(300).run(&(awkward(), awkward(), awkward()), |(path, query, field)| {
        let (request, form) = (format!("POST /{}/x.json?q={}", escaped(&path), escaped(&query)), escaped(&field));
        let form = format!("f={form}");
        let reply = keygate.send(&request, &["Content-Type: application/x-www-form-urlencoded"], &form).json();
        let arguments: Vec<_> = reply["array"].as_array().unwrap().iter().map(from_json).collect();
        let joined = [&field[..], b" ", &path].concat();
        prop_assert_eq!(arguments, [path, [b"<", &query[..], b">"].concat(), joined, form.into_bytes()]);
        Ok(())
    });
    outcome.unwrap();
}
