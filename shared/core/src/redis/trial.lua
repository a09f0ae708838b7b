-- Tries every command that the other scripts use, so that a Redis which refuses one is found out at start.
local key = prefix .. 'trial'

local function try(...)
  redis.call('DEL', key)
  for _, command in ipairs({ ... }) do
    redis.call(unpack(command))
  end
  redis.call('DEL', key)
end

try({ 'SET', key, 1, 'EX', 1 }, { 'GET', key }, { 'MGET', key }, { 'GETEX', key, 'EX', 1 }, { 'EXPIRE', key, 1 },
  { 'EXISTS', key }, { 'UNLINK', key })
try({ 'HSET', key, 'a', 1 }, { 'HGET', key, 'a' }, { 'HMGET', key, 'a' }, { 'HGETALL', key },
  { 'HINCRBY', key, 'a', 1 }, { 'HDEL', key, 'a' })
try({ 'RPUSH', key, 'a' }, { 'LLEN', key }, { 'LPOP', key, 1 })
try({ 'ZADD', key, 'LT', 1, 'a' }, { 'ZRANGE', key, 0, 0 }, { 'ZRANGEBYSCORE', key, 0, 1 }, { 'ZPOPMIN', key },
  { 'ZREM', key, 'a' })
try({ 'XADD', key, 'NOMKSTREAM', 1, 'e', '' }, { 'XRANGE', key, '-', '+' }, { 'XREVRANGE', key, '+', '-' },
  { 'XTRIM', key, 'MINID', 1 })

-- An epoch rests on these two encodings.
redis.call('SET', key, int(microseconds()), 'EX', 1)
local copied = redis.call('OBJECT', 'ENCODING', key)
redis.call('APPEND', key, '')
local marked = redis.call('OBJECT', 'ENCODING', key)
redis.call('DEL', key)
if copied == 'raw' or marked ~= 'raw' then
  return redis.error_reply('ERR this server does not store strings as Redis does')
end
return true
