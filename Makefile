.PHONY: run demo test test-browser test-clients test-validators lint bench compare soak debug release redis node python

PYTHON = target/venv/bin/python

# Using it

run: redis
	cargo run --release --locked

demo: release
	cd examples/live-board && cargo run -q --release --locked -- publish public && cargo run -q --release --locked

# Checking it

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings

test: redis
	cargo test --locked

test-browser: debug node
	@scripts/need chromium,chromium-browser chromium chromium
	node --test --test-timeout=180000 tests/outside/browser.test.js

test-clients: debug node python
	PYTHON=$(CURDIR)/$(PYTHON) node --test --test-timeout=180000 tests/outside/upstash.test.js

test-validators: debug python
	$(PYTHON) -B tests/outside/test_validators.py

# Measuring it

bench: release
	@scripts/need webdis webdis
	@scripts/need wrk wrk
	@scripts/need nginx nginx
	@scripts/need /usr/lib/nginx/modules/ngx_http_lua_module.so libnginx-mod-http-lua
	@scripts/need /usr/share/lua/5.1/nginx/redis.lua lua-nginx-redis
	python3 benches/subscribers.py
	python3 benches/bench.py $(BENCH)

compare: release
	@scripts/need webdis webdis
	python3 benches/compare.py

soak: release
	@scripts/need nginx nginx nginx nginx
	python3 benches/soak.py

# What the targets above need

debug: redis
	cargo build --locked

release: redis
	cargo build --release --locked

redis:
	@scripts/need redis-server,valkey-server redis-server valkey redis

node:
	@scripts/need npm npm npm node
	cd tests/outside && npm install --silent --no-package-lock --no-audit --no-fund

python:
	@python3 -c 'import ensurepip' 2>/dev/null || scripts/need python3-venv python3-venv python3 python
	test -x $(PYTHON) || python3 -m venv target/venv
	$(PYTHON) -m pip install --quiet --disable-pip-version-check -r tests/outside/requirements.txt
