-- Counts one request. Gives 0, or the microseconds to wait if it is over the limit.
local MINUTE = 60000000
local name, per_minute = arg(), arg()
local key, now = prefix .. 'throttle:' .. name .. ':' .. per_minute, microseconds()

local paid_at = math.max(tonumber(redis.call('GET', key)) or 0, now) + math.floor(MINUTE / per_minute)
if paid_at - now > MINUTE then
  return paid_at - now - MINUTE
end
redis.call('SET', key, int(paid_at), 'EX', 60)
return 0
