-- This is put at the start of every script.
local prefix, channels = ARGV[1], ARGV[2]

local taken = 2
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

-- This is for a loop that cannot afford a call for each argument.
local function rest_of_args()
  return ARGV, taken + 1
end
