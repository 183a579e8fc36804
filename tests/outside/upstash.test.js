// Upstash's published clients, against examples/upstash.toml.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { promisify } from "node:util";
import { Ratelimit } from "@upstash/ratelimit";
import { Redis } from "@upstash/redis";
import { Redis as OlderRedis } from "upstash-redis-1.38";
import { repository, serve } from "./keygate.js";

async function start(test) {
  const [rules, token] = [readFileSync(join(repository, "examples/upstash.toml")), "test-token"];
  const { url } = await serve(test, { rules, env: { UPSTASH_REDIS_REST_TOKEN: token } });
  return { url, token, enableTelemetry: false };
}

for (const [name, Client, options] of [
  ["1.41", Redis, {}],
  ["1.41 with base64", Redis, { responseEncoding: "base64" }],
  ["1.41 with no automatic pipelines", Redis, { enableAutoPipelining: false }],
  ["1.38, which asks for base64", OlderRedis, {}],
  ["1.38 with no base64", OlderRedis, { responseEncoding: false }],
]) {
  test(`@upstash/redis ${name}`, async test => {
    const settings = { ...await start(test), ...options };
    const redis = new Client(settings);
    const value = { name: "Zoë 日本", tags: ["OK", 1.5], note: "two\nlines" };
    assert.equal(await redis.set("k", value, { ex: 100 }), "OK");
    assert.deepEqual(await Promise.all([redis.get("k"), redis.get("none"), redis.incr("n"), redis.ping()]), [value, null, 1, "PONG"]);
    assert.deepEqual(await redis.pipeline().hset("h", { a: "OK" }).hgetall("h").exec(), [1, { a: "OK" }]);
    assert.deepEqual(await redis.multi().incr("n").zadd("z", { score: 1, member: "m" }).zrange("z", 0, -1).exec(), [2, 1, ["m"]]);
    await assert.rejects(redis.incr("h"), /WRONGTYPE/);
    await assert.rejects(redis.flushall(), /may not run/);
    await assert.rejects(new Client({ ...settings, token: "wrong" }).get("k"), /credentials/);
    assert.deepEqual(await redis.createScript("return {KEYS[1], ARGV[1]}").exec(["a"], ["b"]), ["a", "b"]);

    const subscriber = redis.subscribe("news");
    await new Promise(resolve => subscriber.on("subscribe", resolve));
    const heard = new Promise(resolve => subscriber.on("message", resolve));
    assert.equal(await redis.publish("news", value), 1);
    assert.deepEqual(await heard, { channel: "news", message: value });
    await subscriber.unsubscribe();
  });
}

test("@upstash/ratelimit", async test => {
  const settings = await start(test);
  const redis = new Redis(settings);
  const limiters = [Ratelimit.fixedWindow(3, "1000 d"), Ratelimit.slidingWindow(3, "1000 d"), Ratelimit.tokenBucket(3, "1000 d", 3)];
  for (const [index, limiter] of limiters.entries()) {
    const limit = new Ratelimit({ redis, limiter, prefix: `limit${index}`, ephemeralCache: false });
    const passed = [];
    for (let request = 0; request < 5; request++) passed.push((await limit.limit("user")).success);
    assert.deepEqual(passed, [true, true, true, false, false]);
  }
  const { result } = await (await fetch(`${settings.url}info/commandstats?_token=${settings.token}`)).json();
  assert.match(result, /cmdstat_eval:calls=3,/, "each script is sent once, and then called by its hash");
});

test("PyPI's upstash-redis", async test => {
  const { url, token } = await start(test);
  const env = { ...process.env, UPSTASH_REDIS_REST_URL: url.slice(0, -1), UPSTASH_REDIS_REST_TOKEN: token };
  const { stderr } = await promisify(execFile)(process.env.PYTHON, ["-B", join(repository, "tests/outside/test_upstash.py")], { env });
  assert.match(stderr, /Ran 1 test.*OK/s);
});
