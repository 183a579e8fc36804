"""Public validators on keygate's OpenAPI output and its JSON Schema."""

import json
import os
import re
import subprocess
import tomllib
import unittest
from pathlib import Path

from jsonschema import Draft7Validator
from openapi_spec_validator import OpenAPIV31SpecValidator

REPOSITORY = Path(__file__).resolve().parents[2]
KEYGATE = Path(os.environ.get("CARGO_TARGET_DIR", REPOSITORY / "target"), "debug/keygate")
CONFIGS = [REPOSITORY / "rules.toml", *REPOSITORY.glob("examples/**/*.toml"), *REPOSITORY.glob("tests/conformance/configs/*")]


def keygate(*arguments):
    return subprocess.run([KEYGATE, *arguments], capture_output=True, text=True, check=True).stdout


class Validators(unittest.TestCase):
    def test_openapi_of_every_config_is_valid(self):
        for config in CONFIGS:
            with self.subTest(config=config):
                OpenAPIV31SpecValidator(json.loads(keygate("openapi", config))).validate()

    def test_the_schema_accepts_every_config_and_snippet(self):
        schema = json.loads(keygate("schema"))
        Draft7Validator.check_schema(schema)
        texts = [config.read_text() if config.suffix == ".toml" else keygate("import", config) for config in CONFIGS]
        for page in [REPOSITORY / "README.md", *REPOSITORY.glob("docs/*.md")]:
            texts += re.findall(r"```toml\n(.*?)```", page.read_text(), re.S)
        self.assertGreater(len(texts), 10)
        for text in texts:
            Draft7Validator(schema).validate(tomllib.loads(text))

    def test_the_schema_refuses_mistakes(self):
        validator = Draft7Validator(json.loads(keygate("schema")))
        for rule in [{"comand": "PING"}, {"format": "yaml"}, {"status": {"ok": 9}}, {"timeout": 5}]:
            self.assertFalse(validator.is_valid({"rule": [rule]}), rule)


if __name__ == "__main__":
    unittest.main()
