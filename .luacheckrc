-- The scripts run inside Redis, each after `redis/prelude.lua`.
std = "lua51"
read_globals = { "redis", "ARGV", "prefix", "channels", "arg", "more_args", "rest_of_args", "int", "microseconds" }
files["**/prelude.lua"] = { ignore = { "211" } }
