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
  -- wrk's own percentile is 0 when requests are pipelined, so the histogram is walked here.
  local total, seen, p99 = 0, 0, 0
  for i = 1, #latency do total = total + select(2, latency(i)) end
  for i = 1, #latency do
    local value, count = latency(i)
    if seen < 0.99 * total then p99 = value end
    seen = seen + count
  end
  print(string.format('{"requests":%d,"microseconds":%d,"errors":%d,"p99":%d}',
    summary.requests, summary.duration, e.connect + e.read + e.write + e.status + e.timeout, p99))
end
