-- Put before every script of the corpus, on the script's first line.
local function text(value, depth)
  if type(value) == 'string' then return '"' .. value .. '"' end
  if type(value) == 'function' or type(value) == 'thread' then return type(value) end
  if type(value) ~= 'table' then return tostring(value) end
  if depth > 4 then return 'deep' end
  local fields = {}
  for key, item in pairs(value) do fields[#fields + 1] = text(key, depth + 1) .. '=' .. text(item, depth + 1) end
  table.sort(fields)
  return '{' .. table.concat(fields, ',') .. '}'
end
-- show describes its arguments, nils included.
local function show(...)
  local parts = {}
  for i = 1, select('#', ...) do parts[i] = text((select(i, ...)), 0) end
  return table.concat(parts, ' ')
end
-- each shows what a function returns or raises for each further argument.
local function each(f, ...)
  local results = {}
  for i = 1, select('#', ...) do results[i] = show(pcall(f, (select(i, ...)))) end
  return results
end
-- try does the same for each of some pieces of source.
local function try(...)
  return each(function(source) return assert(loadstring(source, '=piece'))() end, ...)
end
