-- The event log. A chat has a hash with the log's position, and a stream whose ids are the seqs.
-- `mod.rs` says what each operation promises.

local replay, idle_life, streaming_life = tonumber(arg()), arg(), arg()

local function keys(chat)
  return prefix .. 'head:' .. chat, prefix .. 'log:' .. chat
end

-- Gives seq, revision, draft, draft_start, mark and marked_at. A missing log starts at `revision`.
local function open(head, stream, revision, draft)
  local state = redis.call('HMGET', head, 'seq', 'revision', 'draft', 'draft_start', 'mark', 'marked_at')
  if state[1] then
    return state
  end
  -- Events come slower than one a microsecond, so this is above every seq of an earlier log.
  local now = int(microseconds())
  redis.call('DEL', stream)
  redis.call('HSET', head, 'seq', now, 'revision', revision, 'draft', draft, 'draft_start', now,
    'mark', now, 'marked_at', now, 'text', 0, 'reasoning', 0)
  return { now, revision, draft, now, now, now }
end

local function push(chat, stream, seq, event)
  local json = '{"seq":' .. seq .. ',' .. event
  redis.call('XADD', stream, seq, 'e', json)
  redis.call('PUBLISH', channels .. chat, json)
end

local function keep_while_streaming(head, stream)
  redis.call('EXPIRE', head, streaming_life)
  redis.call('EXPIRE', stream, streaming_life)
end

local operations = {}

function operations.append()
  local chat, base, revision, draft = arg(), arg(), arg(), arg()
  local head, stream = keys(chat)
  local state = open(head, stream, base, draft)
  local seq, reached, draft_start = tonumber(state[1]), tonumber(state[2]), state[4]
  if reached < tonumber(base) or reached >= tonumber(revision) then
    return reached
  end

  if state[3] ~= draft then
    draft_start = state[1]
    redis.call('HSET', head, 'draft', draft, 'draft_start', draft_start, 'text', 0, 'reasoning', 0)
  end
  -- Everything up to the mark is at least as old as the mark, so entries need no time of their own.
  local now = microseconds()
  if now - state[6] >= replay * 1000000 then
    local old = draft == '' and tonumber(state[5]) or math.min(state[5], draft_start)
    redis.call('XTRIM', stream, 'MINID', int(old + 1))
    redis.call('HSET', head, 'mark', state[1], 'marked_at', int(now))
  end

  while more_args() do
    seq = seq + 1
    push(chat, stream, int(seq), arg())
  end
  redis.call('HSET', head, 'seq', int(seq), 'revision', revision)
  if draft == '' then
    redis.call('EXPIRE', head, idle_life)
    redis.call('EXPIRE', stream, replay)
  else
    keep_while_streaming(head, stream)
  end
  return tonumber(revision)
end

function operations.append_deltas()
  local held = {}
  while more_args() do
    local chat, message, part, offset, new_offset, event = arg(), arg(), arg(), arg(), arg(), arg()
    local head, stream = keys(chat)
    local state = redis.call('HMGET', head, 'seq', 'draft', part)
    if state[2] ~= message then
      held[#held + 1] = -1
    elseif state[3] ~= offset then
      held[#held + 1] = tonumber(state[3])
    else
      local seq = int(state[1] + 1)
      push(chat, stream, seq, event)
      redis.call('HSET', head, 'seq', seq, part, new_offset)
      if offset == '0' or state[1] % 64 == 0 then
        keep_while_streaming(head, stream)
      end
      held[#held + 1] = tonumber(new_offset)
    end
  end
  return held
end

function operations.positions()
  local positions = {}
  while more_args() do
    local head, stream = keys(arg())
    local revision, draft = arg(), arg()
    local state = open(head, stream, revision, draft)
    if state[3] == '' then
      redis.call('EXPIRE', head, idle_life)
    else
      keep_while_streaming(head, stream)
    end
    positions[#positions + 1] = { state[1], state[2], state[3], state[4] }
  end
  return positions
end

function operations.after()
  local head, stream = keys(arg())
  local seq, first, count = arg(), arg(), arg()
  local last = redis.call('HGET', head, 'seq')
  if last == seq then
    return {}
  end
  local entries = last and redis.call('XRANGE', stream, first, '+', 'COUNT', count) or {}
  if #entries == 0 or entries[1][1] ~= first .. '-0' then
    return false
  end
  for index, entry in ipairs(entries) do
    entries[index] = entry[2][2]
  end
  return entries
end

function operations.remove()
  return redis.call('DEL', keys(arg()))
end

return operations[arg()]()
