//! The manual, checked against the product.

use std::fs;

use crate::support::*;

fn pages() -> Vec<String> {
    let paths =
        fs::read_dir(repository("docs")).unwrap().map(|entry| entry.unwrap().path()).chain([repository("README.md")]);
    paths.filter(|path| path.extension().unwrap() == "md").map(|path| fs::read_to_string(path).unwrap()).collect()
}

#[test]
fn every_config_snippet_compiles_without_a_warning() {
    let pages = pages().concat();
    let snippets: Vec<_> = pages.split("```toml\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(snippets.len() >= 5);
    for snippet in snippets {
        let folder = Folder::with("rules.toml", snippet);
        snippet.split('"').filter(|word| word.ends_with(".lua")).for_each(|script| folder.write(script, "return 1"));
        let output = folder.run(&["check"]);
        assert_eq!((output.ok, output.err.as_str()), (true, ""), "{snippet}");
    }
}

#[test]
fn every_key_and_error_code_is_in_the_manual() {
    let pages = pages().concat();
    let schema = Folder::new().run(&["schema"]).out;
    let mut keys = Vec::new();
    let mut values = vec![serde_json::from_str::<serde_json::Value>(&schema).unwrap()];
    while let Some(value) = values.pop() {
        keys.extend(value["properties"].as_object().into_iter().flat_map(|properties| properties.keys().cloned()));
        values.extend(
            value
                .as_object()
                .into_iter()
                .flat_map(|it| it.values())
                .chain(value.as_array().into_iter().flatten())
                .cloned(),
        );
    }
    let source = fs::read_to_string(repository("src/failure.rs")).unwrap();
    let codes = source.split('"').skip(1).step_by(2).map(String::from);
    let missing: Vec<_> = keys.into_iter().chain(codes).filter(|name| !pages.contains(name)).collect();
    assert_eq!(missing, [""; 0]);
}
