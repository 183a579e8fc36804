"""PyPI's upstash-redis, against the keygate that upstash.test.js has started."""

import unittest

from upstash_redis import Redis
from upstash_redis.errors import UpstashError


class Client(unittest.TestCase):
    def test_with_and_without_base64(self):
        for encoding in ["base64", None]:
            with self.subTest(encoding=encoding), Redis.from_env(rest_encoding=encoding, allow_telemetry=False) as redis:
                redis.flushdb()
                self.assertIs(redis.set("k", "Zoë\n日本", ex=100), True)
                self.assertEqual(redis.mget("k", "none"), ["Zoë\n日本", None])
                self.assertEqual(redis.pipeline().hset("h", "a", 1.5).hgetall("h").exec(), [1, {"a": "1.5"}])
                self.assertEqual(redis.multi().incr("n").incr("n").exec(), [1, 2])
                self.assertEqual(redis.evalsha(redis.script_load("return ARGV"), args=["a"]), ["a"])
                with self.assertRaisesRegex(UpstashError, "WRONGTYPE"):
                    redis.incr("h")


if __name__ == "__main__":
    unittest.main()
