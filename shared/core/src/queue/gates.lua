-- The gates' counts, for `queue.lua`; `memory/gate.rs` keeps them inside one process. Times are in microseconds.
--
--   gate:GATE     eight packed numbers: limits, and what has been used of them

local MINUTE, GATE_LIFE_IN_SECONDS = 60000000, '172800'
local burst = tonumber(arg())
local now = microseconds()

-- Lua's patterns cost more than the commands do, so a lane's name is split once in a script, and without them.
local lanes = {}

-- Returns the names of the lane's gates. The tenant's is first, and the provider's last.
local function gates_of(lane)
  if not lanes[lane] then
    local names, start = {}, 1
    repeat
      local space = lane:find(' ', start, true)
      names[#names + 1] = lane:sub(start, space and space - 1)
      start = space and space + 1
    until not space
    lanes[lane] = names
  end
  return lanes[lane]
end

-- Gates are read once and written once in a script, however many jobs pass them.
-- The version comes first, because a push reads nothing else of a gate that is up to date.
local PACKED = '<dddddddd'
local UNKNOWN = string.rep('\0', 64)
local gate_keys, gates = prefix .. 'gate:', {}

local function gate_of(name)
  if not gates[name] then
    local version, concurrency, requests, tokens, active, requests_paid_at, tokens_paid_at, cool_until =
      struct.unpack(PACKED, redis.call('GET', gate_keys .. name) or UNKNOWN)
    gates[name] = { version = version, concurrency = concurrency, requests = requests, tokens = tokens,
      active = active, requests_paid_at = requests_paid_at, tokens_paid_at = tokens_paid_at, cool_until = cool_until }
    -- A user's gate takes its limit from the one that all the tenant's users share.
    local _, mark_end = name:find('/@', 1, true)
    if mark_end and mark_end < #name then
      gates[name].concurrency = gate_of(name:sub(1, mark_end)).concurrency
    end
  end
  return gates[name]
end

local function version_of(name)
  return (struct.unpack('<d', redis.call('GET', gate_keys .. name) or UNKNOWN))
end

local changed = {}

local function save_gates()
  for name, gate in pairs(changed) do
    -- Slots that a deleted tenant's calls give back must not bring its gates back.
    if gate.version == 0 and gate.active == 0 then
      redis.call('DEL', gate_keys .. name)
    else
      local packed = struct.pack(PACKED, gate.version, gate.concurrency, gate.requests, gate.tokens, gate.active,
        gate.requests_paid_at, gate.tokens_paid_at, gate.cool_until)
      redis.call('SET', gate_keys .. name, packed, 'EX', GATE_LIFE_IN_SECONDS)
    end
  end
end

local function use(name, slots, requests, tokens)
  local gate = gate_of(name)
  changed[name] = gate
  gate.active = math.max(0, gate.active + slots)
  if gate.requests > 0 then
    gate.requests_paid_at = math.max(gate.requests_paid_at, now) + requests * MINUTE / gate.requests
  end
  if gate.tokens > 0 then
    gate.tokens_paid_at = math.max(gate.tokens_paid_at, now) + tokens * MINUTE / gate.tokens
  end
end

local function is_full(gate)
  return gate.concurrency > 0 and gate.active >= gate.concurrency
end

-- Returns the time from which the gate's rates let a job pass.
local function opening_time(gate)
  local opens_at = math.max(gate.cool_until, gate.tokens_paid_at - burst)
  if gate.requests > 0 then
    opens_at = math.max(opens_at, gate.requests_paid_at - math.max(0, burst - MINUTE / gate.requests))
  end
  return opens_at
end

-- Returns the lane's first gate that is shut, the limit that shuts it, and how long that lasts.
local function obstacle(lane)
  for _, name in ipairs(gates_of(lane)) do
    local gate = gate_of(name)
    local opens_at = opening_time(gate)
    if is_full(gate) then
      return { name, 'concurrency', 0 }
    elseif opens_at > now then
      local limit = opens_at == gate.cool_until and 'cooling'
        or opens_at == gate.tokens_paid_at - burst and 'tokens_per_minute' or 'requests_per_minute'
      return { name, limit, math.ceil(opens_at - now) }
    end
  end
  return false
end

-- Takes slots, requests and tokens from each of the lane's gates.
local function charge(lane, slots, requests, tokens)
  for _, name in ipairs(gates_of(lane)) do
    use(name, slots, requests, tokens)
  end
end
