-- For wrk. Its arguments: how many requests to pipeline, a pause between them in ms, and a body to PUT.
-- It prints the totals as JSON.

function init(args)
  local depth, pause, body = tonumber(args[1]), tonumber(args[2]), args[3]
  if body ~= "" then wrk.method, wrk.body = "PUT", body end
  if depth > 1 then
    local batch = wrk.format():rep(depth)
    request = function() return batch end
  end
  if pause > 0 then delay = function() return pause end end
end

function done(summary, latency)
  local e = summary.errors
  print(string.format('{"requests":%d,"microseconds":%d,"errors":%d,"p99":%d}',
    summary.requests, summary.duration, e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end
