-- The event log. `mod.rs` says what each operation promises, and `deltas.rs` uses the same keys.
--
--   EPOCH:log:CHAT   stream: the events, with their seqs as ids
--   EPOCH:head:CHAT  hash: what else the log knows
--   readers:CHAT     the chat's route: the processes that read it, each followed by a space
--   rerouted         when a streaming chat last gained a process. Writers keep their routes until this changes.
--
-- A log that has lost its last events would give out their seqs again. With the epoch in its name, it is
-- simply gone, and a new one starts above it.

local replay, idle_life, streaming_life = tonumber(arg()), arg(), arg()
local caller = arg()
local this_epoch = epoch()
local logs, readers = prefix .. this_epoch, prefix .. 'readers:'

local function keys(chat)
  return logs .. ':head:' .. chat, logs .. ':log:' .. chat
end

local function route_of(chat)
  return redis.call('GETEX', readers .. chat, 'EX', streaming_life) or ''
end

local function listen(chat)
  local route = route_of(chat)
  if route:find(caller, 1, true) then
    return
  end
  -- A process that was killed has left its name behind. Nobody gets a message that is sent to it.
  route = route:gsub('(%S+) ', function(process)
    return send(process, '') == 0 and ''
  end)
  redis.call('SET', readers .. chat, route .. caller .. ' ', 'EX', streaming_life)
  if (redis.call('HGET', (keys(chat)), 'draft') or '') ~= '' then
    redis.call('SET', prefix .. 'rerouted', int(microseconds()), 'EX', streaming_life)
  end
end

-- Returns seq, revision, draft, draft_start, mark and marked_at, or nothing if there is no log.
local function read(head, stream)
  local state = redis.call('HMGET', head, 'seq', 'revision', 'draft', 'draft_start', 'mark', 'marked_at')
  if state[1] and state[3] ~= '' then
    -- Deltas write only the stream.
    local last = redis.call('XREVRANGE', stream, '+', '-', 'COUNT', 1)[1]
    state[1] = last and last[1]:sub(1, -3) or state[1]
  end
  return state[1] and state
end

-- A missing log starts at `revision`.
local function open(head, stream, revision, draft)
  local state = read(head, stream)
  if state then
    return state
  end
  -- Events come slower than one a microsecond, so this is above every seq of an earlier log.
  local now = int(microseconds())
  redis.call('HSET', head, 'seq', now, 'revision', revision, 'draft', draft, 'draft_start', now,
    'mark', now, 'marked_at', now, 'revised_at', now)
  redis.call('DEL', stream)
  if draft ~= '' then
    -- This makes an empty stream that refuses every lower seq.
    redis.call('XADD', stream, 'MAXLEN', 0, now, 'e', '')
  end
  return { now, revision, draft, now, now, now }
end

local function keep(head, stream, draft, has_new_events)
  redis.call('EXPIRE', head, draft == '' and idle_life or streaming_life)
  if draft ~= '' or has_new_events then
    redis.call('EXPIRE', stream, draft == '' and replay or streaming_life)
  end
end

local function position(state)
  return { state[1], state[2], state[3], state[4], this_epoch }
end

local operations = {}

function operations.append()
  local chat, base, revision, draft, made_at = arg(), arg(), arg(), arg(), tonumber(arg())
  local head, stream = keys(chat)
  local state = open(head, stream, base, draft)
  if tonumber(state[2]) > tonumber(base) and tonumber(redis.call('HGET', head, 'revised_at') or 0) < made_at then
    redis.call('DEL', head)
    state = open(head, stream, base, draft)
  end
  local seq, reached = tonumber(state[1]), tonumber(state[2])
  if reached < tonumber(base) or reached >= tonumber(revision) then
    return { position(state), 0 }
  end

  local draft_start = state[3] == draft and state[4] or state[1]
  -- Everything up to the mark is at least as old as the mark, so entries need no time of their own.
  local now = microseconds()
  if now - state[6] >= replay * 1000000 then
    local old = draft == '' and tonumber(state[5]) or math.min(state[5], draft_start)
    redis.call('XTRIM', stream, 'MINID', int(old + 1))
    redis.call('HSET', head, 'mark', state[1], 'marked_at', int(now))
  end

  local frame = {}
  while more_args() do
    seq = seq + 1
    local json = '{"seq":' .. int(seq) .. ',' .. arg()
    redis.call('XADD', stream, int(seq), 'e', json)
    frame[#frame + 1] = chat .. '\n' .. json
  end
  for process in route_of(chat):gmatch('%S+') do
    send(process, table.concat(frame, '\n'))
  end
  redis.call('HSET', head, 'seq', int(seq), 'revision', revision, 'draft', draft, 'draft_start', draft_start,
    'revised_at', int(now))
  keep(head, stream, draft, true)
  return { { int(seq), revision, draft, draft_start, this_epoch }, 1 }
end

function operations.positions()
  local positions = {}
  while more_args() do
    local chat, has_readers, revision, draft = arg(), arg(), arg(), arg()
    if has_readers == '1' then
      listen(chat)
    end
    local head, stream = keys(chat)
    local state = open(head, stream, revision, draft)
    keep(head, stream, state[3], false)
    positions[#positions + 1] = position(state)
  end
  return positions
end

function operations.after()
  local chat, has_readers, seq, first, count = arg(), arg(), arg(), arg(), arg()
  if has_readers == '1' then
    listen(chat)
  end
  local head, stream = keys(chat)
  local state = read(head, stream)
  if state and state[1] == seq then
    return {}
  end
  local entries = state and redis.call('XRANGE', stream, first, '+', 'COUNT', count) or {}
  if #entries == 0 or entries[1][1] ~= first .. '-0' then
    return false
  end
  for index, entry in ipairs(entries) do
    entries[index] = entry[2][2]
  end
  return entries
end

function operations.oldest()
  local _, stream = keys(arg())
  local oldest = redis.call('XRANGE', stream, '-', '+', 'COUNT', 1)[1]
  return oldest and oldest[1]:sub(1, -3) or false
end

function operations.remove()
  return redis.call('DEL', keys(arg()))
end

function operations.listen()
  while more_args() do
    listen(arg())
  end
end

function operations.stop_listening()
  while more_args() do
    local chat = arg()
    local others = route_of(chat):gsub(caller .. ' ', '')
    if others == '' then
      redis.call('DEL', readers .. chat)
    else
      redis.call('SET', readers .. chat, others, 'EX', streaming_life)
    end
  end
end

return operations[arg()]()
