local mark, values, names, expiries = unpack(KEYS)
local version, now, request = ARGV[1], tonumber(ARGV[2]), ARGV[3]

local found = redis.call('GET', mark)
if not found then
  redis.call('SET', mark, version)
elseif found ~= version then
  return redis.error_reply('ERR its layout is of a later version')
end

local function live(name)
  local expiry = redis.call('ZSCORE', expiries, name)
  return expiry and tonumber(expiry) > now and redis.call('HGET', values, name)
end

local function delete(name)
  redis.call('HDEL', values, name)
  redis.call('ZREM', names, name)
  redis.call('ZREM', expiries, name)
end

if request == 'get' then
  local value = live(ARGV[4])
  return value and {{ARGV[4], value}} or {}
elseif request == 'list' then
  local start, limit, records = ARGV[4], tonumber(ARGV[6]), {}
  while #records < limit do
    local page = redis.call('ZRANGEBYLEX', names, start, ARGV[5], 'LIMIT', 0, limit - #records)
    if #page == 0 then break end
    for _, name in ipairs(page) do
      local value = live(name)
      if value then table.insert(records, {name, value}) end
    end
    start = '(' .. page[#page]
  end
  return records
elseif request == 'swap' then
  local name, old, new, expiry = ARGV[4], ARGV[5], ARGV[6], ARGV[7]
  if (live(name) or '') ~= old then return 0 end
  if new == '' then
    delete(name)
  else
    redis.call('HSET', values, name, new)
    redis.call('ZADD', names, 0, name)
    redis.call('ZADD', expiries, expiry, name)
  end
  return 1
end

-- Redis does nothing else while a script runs, so a purge takes only so many.
local expired = redis.call('ZRANGEBYSCORE', expiries, '-inf', ARGV[2], 'LIMIT', 0, 10000)
for _, name in ipairs(expired) do delete(name) end
return #expired
