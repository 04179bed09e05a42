-- One script a line; an indented line continues the one before. These run in both protocols.

-- Lua values as replies.
return
return {1, -3.9, 1e30, 0/0, 'text', true, false, {2, {}}, type, cjson.null, nil, 'unseen'}
redis.setresp(3) return {true, false}
return {{ok = 'a\r\nb'}, {err = 'CODE text\r\n'}, {err = 'a\0b'}, {err = '-x'}, {err = 1}, {ok = 1, 5}}
return {{double = 1.5}, {double = 1/0}, {double = '1'}, {big_number = '12\r\n'}, {map = {a = {1}}}, {set = {a = 1}}, {map = 1}}
return {{verbatim_string = {format = 'markdown', string = 'x'}}, {verbatim_string = {format = 't', string = ''}}, {verbatim_string = {}}}
return setmetatable({}, {__index = function() return 'x' end})
return {KEYS, ARGV, #KEYS, #ARGV}
return each(redis.error_reply, 'a', 'a b', '-a b\r\n', '', 1)
return {redis.status_reply('fine'), redis.status_reply(), redis.error_reply('MINE text')}

-- Replies as Lua values.
redis.call('HSET', 'h', 'f', 1) redis.call('SADD', 's', 'm') redis.call('ZADD', 'z', 1.5, 'm', 'inf', 'n') local r = {}
  for protocol = 2, 3 do redis.setresp(protocol)
  r[#r + 1] = show(redis.call('PING'), redis.call('GET', 'none'), redis.call('MGET', 'none', 'h'), redis.call('HGETALL', 'h'), redis.call('SMEMBERS', 's'),
  redis.call('ZRANGE', 'z', 0, -1, 'WITHSCORES'), redis.call('LPOP', 'none', 1), redis.call('DECRBY', 'n', 5), redis.call('ECHO', ''), redis.pcall('INCR', 'h').err)
  end return r
return each(function(v) return redis.call('ECHO', v) end, 1, -7, 0.1, 1e14, 1e15, 1e17, 2^63, 1/0, -0.5, 1e-7, true, {})

-- Errors.
redis.call('SET', 's', 'x') return redis.call('INCR', 's')
redis.call('SET', 's', 'x') return {redis.pcall('INCR', 's'), show(pcall(redis.call, 'LPOP', 's')), show(xpcall(function() redis.call('LPOP', 's') end, type))}
return redis.call()
return redis.pcall('GET', nil)
error('line\r\nbreak')
error({err = 'MINE text'})
error()
error(12)
local x
  local function f()
    return x.y
  end
  f()
return loadstring('error("a")')()
return try('redis.sha1hex()', 'return redis.sha1hex("abc"), redis.sha1hex(12), redis.sha1hex({})', 'redis.setresp()', 'redis.setresp(4)', 'redis.log(1)', 'redis.log("a", "b")', 'redis.log(9, "b")', 'redis.log(redis.LOG_DEBUG, "b", 1, {})', 'redis.set_repl()', 'redis.set_repl(9)', 'redis.set_repl(redis.REPL_ALL)', 'redis.acl_check_cmd()')
return show(redis.replicate_commands(), redis.breakpoint(), redis.debug('x'))

-- The sandbox.
return show(redis, string, table, math, coroutine, bit, struct, cjson)
local names = {} for name in pairs(_G) do if name ~= '__redis__err__handler' then names[#names + 1] = name end end table.sort(names) return names
x = 1
return missing
return try('return os', 'return io', 'return print', 'return require', 'return dofile', 'return loadfile', 'return debug', 'return module', 'return setfenv', 'return _G[nil]', 'return _G[1]', 'return rawget(_G, "os"), rawget(_G, "type") == type, _G._G == _G, redis.nothing')
return try('redis = 1', 'redis.call = 1', 'string.x = 1', 'cjson.null = 1', '_G.x = 1', 'function f() end', 'rawset(_G, "x", 1)', 'rawset(math, "pi", 3)', 'setmetatable(_G, nil)', 'setmetatable(table, {})', 'table.insert(bit, 1)', 'getmetatable(_G).__index = 1', 'getmetatable("").__index = 1', 'getmetatable("").__index.len = 1', 'KEYS = 1', 'return getmetatable(redis)')
KEYS[1] = 'changed' return KEYS
