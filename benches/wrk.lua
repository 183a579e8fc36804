-- For wrk: pipelines as many requests as the first argument says, and prints the totals as JSON.

function init(args)
  local depth = tonumber(args[1])
  if depth > 1 then
    local batch = wrk.format():rep(depth)
    request = function() return batch end
  end
end

function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests":%d,"microseconds":%d,"errors":%d,"p99":%d}',
    summary.requests, summary.duration, e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end
