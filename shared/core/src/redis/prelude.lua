-- This is put at the start of every script. All its keys and channels start with `prefix`.
local prefix = KEYS[1]

local taken = 1
local function arg()
  taken = taken + 1
  return ARGV[taken]
end

local function more_args()
  return taken < #ARGV
end

-- Lua's own conversion rounds numbers as large as a time in microseconds.
local function int(number)
  return string.format('%d', number)
end

local function microseconds()
  local time = redis.call('TIME')
  return time[1] * 1000000 + time[2]
end

-- Returns how many got the message. `subscriber.rs` says what a process makes of it.
local function send(process, message)
  return redis.call(ARGV[1], prefix .. process, message)
end

-- Names the partition's unbroken history. It changes when the partition may have lost its last writes: on a
-- replica that was promoted, and on a server that was restarted from a file.
--
-- That takes a mark which no copy of the data has. APPEND makes Redis store a string as `raw`, while a
-- replica, a dump or a moved slot stores the same digits as `int`.
local function epoch()
  local key = prefix .. 'epoch'
  if redis.call('OBJECT', 'ENCODING', key) ~= 'raw' then
    redis.call('SET', key, int(microseconds()), 'EX', 86400)
    redis.set_repl(redis.REPL_NONE)
    redis.call('APPEND', key, '')
    redis.set_repl(redis.REPL_ALL)
  end
  return redis.call('GET', key)
end
