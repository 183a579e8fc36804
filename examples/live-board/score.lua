local score = redis.call('ZINCRBY', KEYS[1], 1, ARGV[1])
redis.call('PUBLISH', KEYS[1], cjson.encode(redis.call('ZREVRANGE', KEYS[1], 0, 9, 'WITHSCORES')))
return tonumber(score)
