-- Appends deltas, each given as its chat, its seq and its JSON, to the logs that `log.lua` describes.
-- Returns the indexes, from 0, of those that were refused. XADD itself refuses a seq that is taken.
-- This is the path of every chunk, so it is a script of its own and does as little as it can for each.
local streams, readers = prefix .. epoch() .. ':log:', prefix .. 'readers:'
local arguments, try = ARGV, redis.pcall

local route_keys = {}
for index = 1, (#arguments - 1) / 3 do
  route_keys[index] = readers .. arguments[index * 3 - 1]
end

-- All the deltas that go to the same processes travel in one frame.
local refused, frames = {}, {}
for index, route in ipairs(redis.call('MGET', unpack(route_keys))) do
  local chat, seq, json = arguments[index * 3 - 1], arguments[index * 3], arguments[index * 3 + 1]
  if type(try('XADD', streams .. chat, 'NOMKSTREAM', seq, 'e', json)) ~= 'string' then
    refused[#refused + 1] = index - 1
  elseif route then
    local frame = frames[route] or {}
    frames[route] = frame
    frame[#frame + 1] = chat
    frame[#frame + 1] = json
  end
end

for route, frame in pairs(frames) do
  local text = table.concat(frame, '\n')
  for process in route:gmatch('%S+') do
    send(process, text)
  end
end
return refused
