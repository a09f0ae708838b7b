-- Sends a message back to the caller, and returns the epoch. It writes, so it fails on a replica.
local current = epoch()
redis.call('EXPIRE', prefix .. 'epoch', 86400)
send(arg(), arg())
return current
