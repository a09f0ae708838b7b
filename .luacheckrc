-- The scripts run inside Redis, each after `redis/prelude.lua`.
std = "lua51"
read_globals = { "redis", "KEYS", "ARGV", "struct", "prefix", "arg", "more_args", "int", "microseconds", "send", "epoch" }
files["**/prelude.lua"] = { ignore = { "211" } }

-- `queue.lua` runs after `gates.lua`, and uses what that defines.
files["**/gates.lua"] = { ignore = { "211" } }
files["**/queue.lua"] = {
  globals = { "now", "changed" },
  read_globals = { "gates_of", "gate_of", "version_of", "save_gates", "is_full", "opening_time", "charge", "obstacle" },
}
