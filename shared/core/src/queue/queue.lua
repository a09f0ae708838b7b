-- The queue. It follows `gates.lua` in one script, and `memory/mod.rs` does the same inside one process.
--
--   turns:QUEUE   sorted set: whose turn is next, and from when. 'L' .. lane, or 'G' .. gate
--   lane:LANE     sorted set: jobs, by the time from which they may run
--   arrivals      list: the lane, job and time of each of the chat queue's few newest jobs
--   parked:QUEUE:GATE  sorted set: the lanes that wait for it
--   workers       hash: the epoch in which each worker registered, and the number of its last call
--   seen          sorted set: workers, by their last sign of life
--   idle:QUEUE    sorted set: workers that want more, by how much they hold
--   held:WORKER   hash: how many jobs it holds, by lane
--   counted       the epoch, once every worker that may hold slots has registered them in it
--
-- While nobody waits, a job leaves straight from `arrivals`. That spares it three sorted sets.
--
-- In a new epoch the last writes may be missing. So each worker is refused until it states its slots again,
-- and then refills the queue from the database.

-- A job that was taken in the last epoch has been claimed by this time.
local CLAIM_TIME = 5000000
local MAX_ARRIVALS = 64
local workers, seen, arrivals = prefix .. 'workers', prefix .. 'seen', prefix .. 'arrivals'
local operation = arg()
local this_epoch = operation ~= 'push' and epoch() .. ' '

local function queue_named(name)
  local parked = prefix .. 'parked:' .. name .. ':'
  return { turns = prefix .. 'turns:' .. name, idle = prefix .. 'idle:' .. name, parked = parked }
end

local QUEUES = { queue_named('chat'), queue_named('batch') }

-- A batch's lane has the batch's gate.
local function queue_of(lane)
  return QUEUES[lane:find('/:', 1, true) and 2 or 1]
end

local function first_time(key)
  return tonumber(redis.call('ZRANGE', key, '0', '0', 'WITHSCORES')[2])
end

local function no_later_than(key, item, time)
  redis.call('ZADD', key, 'LT', int(time), item)
end

local function reopen_for(queue, gate)
  if redis.call('EXISTS', queue.parked .. gate) == 1 then
    no_later_than(queue.turns, 'G' .. gate, now)
  end
end

local function reopen(gate)
  for _, queue in ipairs(QUEUES) do
    reopen_for(queue, gate)
  end
end

local function wake_a_worker(queue)
  local worker = redis.call('ZPOPMIN', queue.idle)[1]
  if worker then
    send(worker, 'work')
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
  if is_full(gate) then
    return false
  end
  local opens_at = opening_time(gate)
  if gate.concurrency > 0 and not are_all_slots_counted() then
    opens_at = math.max(opens_at, now + 100000)
  end
  if opens_at > now then
    no_later_than(queue.turns, 'G' .. name, opens_at + 1)
  end
  return opens_at <= now
end

-- Gives slots back, and corrects what they were charged. A gate that was open has its turn already.
local function release(lane, slots, unused_requests, token_correction)
  for _, name in ipairs(gates_of(lane)) do
    local gate = gate_of(name)
    if is_full(gate) or opening_time(gate) > now then
      reopen(name)
    end
  end
  charge(lane, -slots, -unused_requests, token_correction)
end

-- Changes the worker's holds by `changes`, which is a number of jobs for each lane.
local function hold(worker, changes)
  for lane, change in pairs(changes) do
    if change ~= 0 and redis.call('HINCRBY', prefix .. 'held:' .. worker, lane, int(change)) <= 0 then
      redis.call('HDEL', prefix .. 'held:' .. worker, lane)
    end
  end
end

local function release_all(worker)
  local held = redis.call('HGETALL', prefix .. 'held:' .. worker)
  for index = 1, #held, 2 do
    release(held[index], tonumber(held[index + 1]), 0, 0)
  end
  redis.call('DEL', prefix .. 'held:' .. worker)
end

-- Parks the lane at its tenant's gate, and gives that a turn if it has none.
local function line_up(lane)
  local queue, tenant = queue_of(lane), gates_of(lane)[1]
  no_later_than(queue.parked .. tenant, lane, now)
  no_later_than(queue.turns, 'G' .. tenant, now)
end

-- A script adds jobs before it takes any, so lining a lane up once is enough.
local is_lined_up = {}

local function add_to_lane(lane, job, time)
  redis.call('ZADD', prefix .. 'lane:' .. lane, time, job)
  if tonumber(time) > now then
    no_later_than(queue_of(lane).turns, 'L' .. lane, tonumber(time))
  elseif not is_lined_up[lane] then
    line_up(lane)
    is_lined_up[lane] = true
  end
end

-- Returns the first of the lane's gates that is shut, if there is one.
local function shut_gate(lane)
  for _, gate in ipairs(gates_of(lane)) do
    if not is_open(queue_of(lane), gate) then
      return gate
    end
  end
end

local function admit(lane, job)
  -- A job begins with its estimated tokens.
  charge(lane, 1, 1, tonumber(job:match('^%d+')))
  return { lane, job }
end

-- Adds to `jobs` the arrivals that overtake nobody, and puts the others in their lanes.
local function take_arrivals(jobs, room)
  local queue, fields = QUEUES[1], redis.call('LPOP', arrivals, MAX_ARRIVALS * 3) or {}
  local is_free = #fields > 0 and #fields <= room * 3 and (first_time(queue.turns) or math.huge) > now
  for index = 1, #fields, 3 do
    local lane, job, time = unpack(fields, index, index + 2)
    if is_free and redis.call('EXISTS', prefix .. 'lane:' .. lane, queue.parked .. gates_of(lane)[1]) == 0
      and not shut_gate(lane) then
      jobs[#jobs + 1] = admit(lane, job)
    else
      add_to_lane(lane, job, time)
    end
  end
end

-- Takes the lane's first job, or arranges for the lane to be looked at when that can be done.
local function serve(lane)
  local queue, key = queue_of(lane), prefix .. 'lane:' .. lane
  local first = redis.call('ZRANGE', key, '0', '1', 'WITHSCORES')
  if #first == 0 then
    return nil
  elseif tonumber(first[2]) > now then
    no_later_than(queue.turns, 'L' .. lane, tonumber(first[2]))
    return nil
  end
  local gate = shut_gate(lane)
  if gate then
    no_later_than(queue.parked .. gate, lane, now)
    return nil
  end
  redis.call('ZREM', key, first[1])
  if first[4] then
    line_up(lane)
  end
  return admit(lane, first[1])
end

-- Takes the lane that has waited longest at the gate, if the gate is open.
local function unpark(queue, gate)
  if is_open(queue, gate) then
    local lane = redis.call('ZPOPMIN', queue.parked .. gate)[1]
    reopen_for(queue, gate)
    -- A gate inside a tenant gives no turn of its own.
    if not (lane and gate:find('/', 1, true)) then
      return lane
    end
    line_up(lane)
  end
end

-- Adds to `jobs` until there are `most`. Returns the time of the queue's next turn, if it has one.
local function take(queue, jobs, most)
  -- The loop is bounded, so that one call never keeps Redis from its other clients for long.
  for _ = 1, 1000 do
    if #jobs >= most then
      return first_time(queue.turns)
    end
    local turn, time = unpack(redis.call('ZPOPMIN', queue.turns))
    if not turn then
      return nil
    elseif tonumber(time) > now then
      no_later_than(queue.turns, turn, tonumber(time))
      return tonumber(time)
    end
    -- Time advances with each turn, so that no two tie.
    now = now + 1
    if turn:sub(1, 1) == 'L' then
      line_up(turn:sub(2))
    else
      local lane = unpark(queue, turn:sub(2))
      jobs[#jobs + 1] = lane and serve(lane)
    end
  end
  return now
end

local function set_limits(name, version, concurrency, requests, tokens)
  local gate = gate_of(name)
  concurrency, requests, tokens = tonumber(concurrency), tonumber(requests), tonumber(tokens)
  if gate.concurrency ~= concurrency or gate.requests ~= requests or gate.tokens ~= tokens then
    gate.requests_paid_at, gate.tokens_paid_at = 0, 0
    reopen(name)
  end
  gate.version, gate.concurrency, gate.requests, gate.tokens = version, concurrency, requests, tokens
  changed[name] = gate
end

local operations = {}

function operations.push()
  for _ = 1, tonumber(arg()) do
    local name, version, limits = arg(), tonumber(arg()), arg()
    if version > version_of(name) then
      set_limits(name, version, limits:match('(%d+) (%d+) (%d+)'))
    end
  end
  local arriving, room = {}, MAX_ARRIVALS * 3 - redis.call('LLEN', arrivals)
  while more_args() do
    local lane, job, delay = arg(), arg(), tonumber(arg())
    if delay <= 0 and #arriving < room and queue_of(lane) == QUEUES[1] then
      arriving[#arriving + 1], arriving[#arriving + 2], arriving[#arriving + 3] = lane, job, int(now + delay)
    else
      add_to_lane(lane, job, int(now + delay))
    end
  end
  if #arriving > 0 then
    redis.call('RPUSH', arrivals, unpack(arriving))
  end
  for index, queue in ipairs(QUEUES) do
    if (index == 1 and #arriving > 0) or redis.call('EXISTS', queue.turns) == 1 then
      wake_a_worker(queue)
    end
  end
  return true
end

function operations.inspect()
  local obstacles = {}
  while more_args() do
    obstacles[#obstacles + 1] = obstacle(arg())
  end
  return obstacles
end

-- A worker states all the slots that it holds. Its calls from before, which may still be on their
-- way, name another session and are refused.
function operations.register()
  local worker, session = arg(), arg()
  release_all(worker)
  while more_args() do
    local lane, slots = arg(), tonumber(arg())
    charge(lane, slots, 0, 0)
    hold(worker, { [lane] = slots })
  end
  redis.call('HSET', workers, worker, this_epoch .. session)
  redis.call('ZADD', seen, int(now), worker)
  return true
end

-- Given the workers that have a lease, each with whether it has a claim, frees the slots of those that have none.
function operations.tend()
  local leased, all_registered = {}, true
  while more_args() do
    local worker, has_claims = arg(), arg() == '1'
    leased[worker] = true
    -- A worker that cannot reach Redis must not hold up the others once its calls have ended.
    if has_claims or now - tonumber(this_epoch) < CLAIM_TIME then
      all_registered = all_registered and (redis.call('HGET', workers, worker) or ''):sub(1, #this_epoch) == this_epoch
    end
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
  local holds = {}
  while more_args() do
    local lane, unused_requests, token_correction, cool_for = arg(), tonumber(arg()), tonumber(arg()), tonumber(arg())
    release(lane, 1, unused_requests, token_correction)
    holds[lane] = (holds[lane] or 0) - 1
    if cool_for > 0 then
      local provider = gate_of(gates_of(lane)[#gates_of(lane)])
      provider.cool_until = math.max(provider.cool_until, now + cool_for)
    end
  end

  local jobs, next_in = {}, {}
  take_arrivals(jobs, math.min(in_all, wanted[1]))
  for index, queue in ipairs(QUEUES) do
    local most = math.min(in_all, (index == 1 and 0 or #jobs) + wanted[index])
    local next_at = take(queue, jobs, most)
    next_in[index] = next_at and math.max(0, next_at - now) or -1
    if #jobs < most then
      redis.call('ZADD', queue.idle, int(running + #jobs), worker)
    else
      redis.call('ZREM', queue.idle, worker)
    end
    if next_in[index] == 0 then
      wake_a_worker(queue)
    end
  end
  for _, job in ipairs(jobs) do
    holds[job[1]] = (holds[job[1]] or 0) + 1
  end
  hold(worker, holds)
  return { next_in[1], next_in[2], jobs }
end

local reply = operations[operation]()
save_gates()
return reply
