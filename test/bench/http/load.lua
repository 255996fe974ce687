-- Requests for wrk. Piece n has the path `pattern` % n, and bytes that are cut from the pool as in pieces.js.
-- A GET picks among `count` pieces from `first`; a PUT writes new ones from `first` on.

local method, pattern, first, count, size, pool, headers
local sent = 0

function init(args)
  method, pattern, first, count, size = args[1], args[2], tonumber(args[3]), tonumber(args[4]), tonumber(args[5])
  pool = assert(io.open(args[6], "rb")):read("*a")
  headers = " HTTP/1.1\r\nHost: " .. wrk.host .. ":" .. wrk.port .. "\r\n"
  if method == "PUT" then
    headers = headers .. "Content-Type: application/octet-stream\r\nContent-Length: " .. size .. "\r\n"
  end
end

function request()
  if method == "GET" then
    return "GET " .. pattern:format(first + math.random(count) - 1) .. headers .. "\r\n"
  end
  local n = first + sent
  sent = sent + 1
  local offset = n * 4099 % (#pool - size)
  return "PUT " .. pattern:format(n) .. headers .. "\r\n" .. pool:sub(offset + 1, offset + size)
end

function done(summary, latency)
  local errors = summary.errors
  print(string.format('{"requests":%d,"bytes":%.0f,"micros":%.0f,"p99Micros":%.0f,"refused":%d,"broken":%d}',
    summary.requests, summary.bytes, summary.duration, latency:percentile(99),
    errors.status, errors.connect + errors.read + errors.write + errors.timeout))
end
