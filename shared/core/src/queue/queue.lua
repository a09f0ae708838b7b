-- The queue and its gates; `memory/mod.rs` does the same inside one process. Times are in microseconds.
--
--   turns:QUEUE   sorted set: whose turn is next, and from when. 'L' .. lane, or 'G' .. gate
--   lane:LANE     sorted set: jobs, by the time from which they may run
--   gate:GATE     hash: limits, and what has been used of them
--   parked:QUEUE:GATE  sorted set: the lanes that wait for it
--   workers       hash: the epoch in which each worker registered, and the number of its last call
--   seen          sorted set: workers, by their last sign of life
--   idle:QUEUE    sorted set: workers that want more, by how much they hold
--   held:WORKER   hash: the slots that it holds, by gate
--   counted       the epoch, once every worker has registered its slots in it
--
-- In a new epoch the last writes may be missing. So each worker is refused until it states its slots again,
-- and then refills the queue from the database.

local MINUTE, DAY_IN_SECONDS = 60000000, 86400
local burst = tonumber(arg())
local now = microseconds()
local workers, seen = prefix .. 'workers', prefix .. 'seen'
local operation = arg()
local this_epoch = operation ~= 'push' and epoch() .. ' '

local function queue_named(name)
  local parked = prefix .. 'parked:' .. name .. ':'
  return { turns = prefix .. 'turns:' .. name, idle = prefix .. 'idle:' .. name, parked = parked }
end

local QUEUES = { queue_named('chat'), queue_named('batch') }

-- A batch's lane has a third gate.
local function queue_of(lane)
  return QUEUES[lane:find(' .* ') and 2 or 1]
end

local function first_time(key)
  return tonumber(redis.call('ZRANGE', key, 0, 0, 'WITHSCORES')[2])
end

local function no_later_than(key, item, time)
  redis.call('ZADD', key, 'LT', int(time), item)
end

local function reopen(gate)
  for _, queue in ipairs(QUEUES) do
    if redis.call('EXISTS', queue.parked .. gate) == 1 then
      no_later_than(queue.turns, 'G' .. gate, now)
    end
  end
end

-- Wakes a worker if the queue has anything. Returns the time until its next turn, or -1.
local function wake_a_worker(queue, only_if_due)
  local next_at = first_time(queue.turns)
  local worker = next_at and (next_at <= now or not only_if_due) and redis.call('ZPOPMIN', queue.idle)[1]
  if worker then
    send(worker, 'work')
  end
  return next_at and math.max(0, next_at - now) or -1
end

-- Gates are read once and written once in a script, however many jobs pass them.
local FIELDS = { 'concurrency', 'requests', 'tokens', 'version', 'active', 'requests_paid_at', 'tokens_paid_at',
  'cool_until' }
local gates = {}

local function gate_of(name)
  if not gates[name] then
    local values = redis.call('HMGET', prefix .. 'gate:' .. name, unpack(FIELDS))
    gates[name] = { exists = values[1] and true }
    for index, field in ipairs(FIELDS) do
      gates[name][field] = tonumber(values[index]) or 0
    end
  end
  return gates[name]
end

local function save_gates()
  for name, gate in pairs(gates) do
    -- Slots that a deleted tenant's calls give back must not bring its gates back.
    if gate.has_changed and (gate.exists or gate.active > 0 or gate.version > 0) then
      local values = {}
      for _, field in ipairs(FIELDS) do
        values[#values + 1] = field
        values[#values + 1] = int(gate[field])
      end
      redis.call('HSET', prefix .. 'gate:' .. name, unpack(values))
      redis.call('EXPIRE', prefix .. 'gate:' .. name, 2 * DAY_IN_SECONDS)
    end
  end
end

local function use(name, slots, requests, tokens)
  local gate = gate_of(name)
  gate.has_changed, gate.active = true, math.max(0, gate.active + slots)
  if gate.requests > 0 then
    gate.requests_paid_at = math.max(gate.requests_paid_at, now) + requests * MINUTE / gate.requests
  end
  if gate.tokens > 0 then
    gate.tokens_paid_at = math.max(gate.tokens_paid_at, now) + tokens * MINUTE / gate.tokens
  end
end

local is_counted

local function are_all_slots_counted()
  is_counted = is_counted or redis.call('GET', prefix .. 'counted') == this_epoch
  return is_counted
end

-- Says whether the gate is open. One that time will open is given a turn for then.
local function is_open(queue, name)
  local gate = gate_of(name)
  local opens_at = math.max(gate.cool_until, gate.tokens_paid_at - burst)
  if gate.requests > 0 then
    opens_at = math.max(opens_at, gate.requests_paid_at - math.max(0, burst - MINUTE / gate.requests))
  end
  if gate.concurrency > 0 then
    if gate.active >= gate.concurrency then
      return false
    elseif not are_all_slots_counted() then
      opens_at = math.max(opens_at, now + 100000)
    end
  end
  if opens_at > now then
    no_later_than(queue.turns, 'G' .. name, opens_at + 1)
  end
  return opens_at <= now
end

local function hold(worker, gate, slots)
  if redis.call('HINCRBY', prefix .. 'held:' .. worker, gate, slots) <= 0 then
    redis.call('HDEL', prefix .. 'held:' .. worker, gate)
  end
end

local function release_all(worker)
  local held = redis.call('HGETALL', prefix .. 'held:' .. worker)
  for index = 1, #held, 2 do
    use(held[index], -held[index + 1], 0, 0)
    reopen(held[index])
  end
  redis.call('DEL', prefix .. 'held:' .. worker)
end

-- Parks the lane at its tenant's gate, and gives that a turn if it has none.
local function line_up(lane)
  local queue, tenant = queue_of(lane), lane:match('%S+')
  no_later_than(queue.parked .. tenant, lane, now)
  no_later_than(queue.turns, 'G' .. tenant, now)
end

-- Takes the lane's first job, or arranges for the lane to be looked at when that can be done.
local function serve(worker, lane)
  local queue, key = queue_of(lane), prefix .. 'lane:' .. lane
  local first = redis.call('ZRANGE', key, 0, 1, 'WITHSCORES')
  if #first == 0 then
    return nil
  elseif tonumber(first[2]) > now then
    no_later_than(queue.turns, 'L' .. lane, tonumber(first[2]))
    return nil
  end
  for gate in lane:gmatch('%S+') do
    if not is_open(queue, gate) then
      no_later_than(queue.parked .. gate, lane, now)
      return nil
    end
  end
  redis.call('ZREM', key, first[1])
  if first[4] then
    line_up(lane)
  end
  for gate in lane:gmatch('%S+') do
    use(gate, 1, 1, tonumber(first[1]:match('%d+$')))
    hold(worker, gate, 1)
  end
  return { lane, first[1] }
end

-- Takes the lane that has waited longest at the gate, if the gate is open.
local function unpark(queue, gate)
  if is_open(queue, gate) then
    local lane = redis.call('ZPOPMIN', queue.parked .. gate)[1]
    reopen(gate)
    -- A gate inside a tenant gives no turn of its own.
    if not (lane and gate:find('/', 1, true)) then
      return lane
    end
    line_up(lane)
  end
end

-- Adds to `jobs` until there are `most`.
local function take(worker, queue, jobs, most)
  -- The loop is bounded, so that one call never keeps Redis from its other clients for long.
  for _ = 1, 1000 do
    if #jobs >= most or (first_time(queue.turns) or math.huge) > now then
      return
    end
    -- Time advances with each turn, so that no two tie.
    now = now + 1
    local turn = redis.call('ZPOPMIN', queue.turns)[1]
    if turn:sub(1, 1) == 'L' then
      line_up(turn:sub(2))
    else
      local lane = unpark(queue, turn:sub(2))
      jobs[#jobs + 1] = lane and serve(worker, lane)
    end
  end
end

local operations = {}

function operations.push()
  for _ = 1, tonumber(arg()) do
    local name, version = arg(), tonumber(arg())
    local concurrency, requests, tokens = tonumber(arg()), tonumber(arg()), tonumber(arg())
    local gate = gate_of(name)
    if version > gate.version then
      if gate.concurrency ~= concurrency or gate.requests ~= requests or gate.tokens ~= tokens then
        gate.requests_paid_at, gate.tokens_paid_at = 0, 0
        reopen(name)
      end
      gate.has_changed, gate.version = true, version
      gate.concurrency, gate.requests, gate.tokens = concurrency, requests, tokens
    end
  end
  while more_args() do
    local lane, job, delay = arg(), arg(), tonumber(arg())
    redis.call('ZADD', prefix .. 'lane:' .. lane, int(now + delay), job)
    if delay > 0 then
      no_later_than(queue_of(lane).turns, 'L' .. lane, now + delay)
    else
      line_up(lane)
    end
  end
  for _, queue in ipairs(QUEUES) do
    wake_a_worker(queue)
  end
  return true
end

-- A worker states all the slots that it holds. Its calls from before, which may still be on their
-- way, name another session and are refused.
function operations.register()
  local worker, session = arg(), arg()
  release_all(worker)
  while more_args() do
    local gate, slots = arg(), tonumber(arg())
    use(gate, slots, 0, 0)
    hold(worker, gate, slots)
  end
  redis.call('HSET', workers, worker, this_epoch .. session)
  redis.call('ZADD', seen, int(now), worker)
  return true
end

-- Given the workers that have a lease, frees the slots of those that have none.
function operations.tend()
  local leased, all_registered = {}, true
  while more_args() do
    local worker = arg()
    leased[worker] = true
    all_registered = all_registered and (redis.call('HGET', workers, worker) or ''):sub(1, #this_epoch) == this_epoch
  end
  if all_registered then
    redis.call('SET', prefix .. 'counted', this_epoch)
  end
  -- A worker that was heard from just now may have taken its lease since the list was read.
  for _, worker in ipairs(redis.call('ZRANGEBYSCORE', seen, 0, int(now - 2000000))) do
    if not leased[worker] then
      release_all(worker)
      redis.call('HDEL', workers, worker)
      redis.call('ZREM', seen, worker)
      for _, queue in ipairs(QUEUES) do
        redis.call('ZREM', queue.idle, worker)
      end
    end
  end
  return true
end

function operations.exchange()
  local worker, last_call, this_call, in_all = arg(), arg(), arg(), tonumber(arg())
  local wanted, running = { tonumber(arg()), tonumber(arg()) }, tonumber(arg())
  if redis.call('HGET', workers, worker) ~= this_epoch .. last_call then
    return false
  end
  redis.call('HSET', workers, worker, this_epoch .. this_call)
  redis.call('ZADD', seen, int(now), worker)
  while more_args() do
    local lane, unused_requests, token_correction, cool_for = arg(), tonumber(arg()), tonumber(arg()), tonumber(arg())
    for gate in lane:gmatch('%S+') do
      use(gate, -1, -unused_requests, token_correction)
      hold(worker, gate, -1)
      reopen(gate)
    end
    local provider = gate_of(lane:match('%S+$'))
    provider.cool_until = math.max(provider.cool_until, now + cool_for)
  end

  local jobs, next_in = {}, {}
  for index, queue in ipairs(QUEUES) do
    local most = math.min(in_all, #jobs + wanted[index])
    take(worker, queue, jobs, most)
    redis.call('ZREM', queue.idle, worker)
    next_in[index] = wake_a_worker(queue, true)
    if #jobs < most then
      redis.call('ZADD', queue.idle, running + #jobs, worker)
    end
  end
  return { next_in[1], next_in[2], jobs }
end

local reply = operations[operation]()
save_gates()
return reply
