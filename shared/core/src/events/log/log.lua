-- The event log. A chat has a stream whose ids are the seqs, and a hash with what else its log knows.
-- `mod.rs` says what each operation promises.

local replay, idle_life, streaming_life = tonumber(arg()), arg(), arg()

local function keys(chat)
  return prefix .. 'head:' .. chat, prefix .. 'log:' .. chat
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
    'mark', now, 'marked_at', now)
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

local operations = {}

function operations.append()
  local chat, base, revision, draft = arg(), arg(), arg(), arg()
  local head, stream = keys(chat)
  local state = open(head, stream, base, draft)
  local seq, reached = tonumber(state[1]), tonumber(state[2])
  if reached < tonumber(base) or reached >= tonumber(revision) then
    return { unpack(state, 1, 4) }
  end

  local draft_start = state[3] == draft and state[4] or state[1]
  -- Everything up to the mark is at least as old as the mark, so entries need no time of their own.
  local now = microseconds()
  if now - state[6] >= replay * 1000000 then
    local old = draft == '' and tonumber(state[5]) or math.min(state[5], draft_start)
    redis.call('XTRIM', stream, 'MINID', int(old + 1))
    redis.call('HSET', head, 'mark', state[1], 'marked_at', int(now))
  end

  while more_args() do
    seq = seq + 1
    local json = '{"seq":' .. int(seq) .. ',' .. arg()
    redis.call('XADD', stream, int(seq), 'e', json)
    redis.call('PUBLISH', channels .. chat, json)
  end
  redis.call('HSET', head, 'seq', int(seq), 'revision', revision, 'draft', draft, 'draft_start', draft_start)
  keep(head, stream, draft, true)
  return { int(seq), revision, draft, draft_start }
end

-- Returns the indexes, from 0, of the deltas that were refused. XADD itself refuses a seq that is taken.
function operations.append_deltas()
  local refused, streams, try, call = {}, prefix .. 'log:', redis.pcall, redis.call
  local arguments, first = rest_of_args()
  for at = first, #arguments, 3 do
    local chat, json = arguments[at], arguments[at + 2]
    if type(try('XADD', streams .. chat, 'NOMKSTREAM', arguments[at + 1], 'e', json)) == 'string' then
      call('PUBLISH', channels .. chat, json)
    else
      refused[#refused + 1] = (at - first) / 3
    end
  end
  return refused
end

function operations.positions()
  local positions = {}
  while more_args() do
    local head, stream = keys(arg())
    local revision, draft = arg(), arg()
    local state = open(head, stream, revision, draft)
    keep(head, stream, state[3], false)
    positions[#positions + 1] = { unpack(state, 1, 4) }
  end
  return positions
end

function operations.after()
  local head, stream = keys(arg())
  local seq, first, count = arg(), arg(), arg()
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

return operations[arg()]()
