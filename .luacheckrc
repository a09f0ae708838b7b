-- The scripts run inside Redis, each after `redis/prelude.lua`.
std = "lua51"
read_globals = { "redis", "KEYS", "ARGV", "struct", "prefix", "arg", "more_args", "int", "microseconds", "send", "epoch" }
files["**/prelude.lua"] = { ignore = { "211" } }
