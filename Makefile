.PHONY: run test lint bench compare soak release redis

run: redis ## Serve the starter rules
	cargo run --release --locked

test: redis ## The test suite
	cargo test --locked

lint:
	cargo fmt --check
	cargo clippy --locked --all-targets -- -D warnings

bench: release ## Ratios against Webdis
	@scripts/need webdis webdis
	@scripts/need wrk wrk
	python3 benches/subscribers.py
	python3 benches/bench.py

compare: release ## Generated requests, against Debian's Webdis
	@scripts/need webdis webdis
	python3 benches/compare.py

soak: release ## A few minutes of rough traffic, and the cost of size
	@scripts/need nginx nginx nginx nginx
	python3 benches/soak.py

release: redis
	cargo build --release --locked

redis:
	@scripts/need redis-server,valkey-server redis-server valkey redis
