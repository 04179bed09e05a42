-- One script a line; an indented line continues the one before.

-- Assignment.
local a, b = 1, 2 a, b = b, a return show(a, b)
local a, b, c = 1, 2, 3 a, b, c = c, a return show(a, b, c)
local t, i = {}, 1 i, t[i] = i + 1, 20 return show(t, i)
local t = {1, 2, 3} t[1], t[3] = t[3], t[1] return show(t)
local a, t = 1, {} a, t.x, t.y = unpack{4, 5, 6} return show(a, t)
local a, n = 0, 0 local function bump() n = n + 1 end a = 1, bump(), bump() return show(a, n)
local function f(a) local b = 7 a = tostring(a) return a, b end return show(f(1))
local function f(...) local a, b = 1, 2 a = ... return a, b end return show(f(9, 8))
local t, x = {a = false}, 5 x = t.a and t.b return show(x)
local x, y = 1, false x = (x and y) or x return show(x)
local f = 1 local f = function() return f end return show(f())
local function f(n) if n == 0 then return 'end' end return f(n - 1) end local g = f f = function() return 'new' end return g(1)
local t = {n = {}} function t.n:get(x) return self == t.n, x end return show(t.n:get(3))
local function f(...) return arg.n, arg[2] end return show(f(1, 2, 3))
return show(select('#', ...))

-- Closures and errors.
local x = 1 local function get() return x end pcall(error, 'e') x = 2 return get()
local x = 1 local function set() x = 5 end pcall(function() local y = nil + 1 end) set() return x
local kept pcall(function() local y = 10 kept = function() y = y + 1 return y end error('e') end) local a, b, c = 1, 2, 3 return show(kept(), kept())
local kept xpcall(function() local y = 'held' kept = function() return y end pcall(type, 1) error() end, type) local a, b, c = 1, 2, 3 return kept()
local function f(p) local function get() return p end pcall(error) p = 'changed' return get() end return f(1)
local fs = {} for i = 1, 3 do fs[i] = function() i = i + 10 return i end end return show(fs[1](), fs[1](), fs[3]())
local f while true do if not f then local x = 'inner' f = function() return x end break end end local y, z = 1, 2 return f()
local fs, n = {}, 0 repeat local x = n n = n + 1 fs[n] = function() return x end until x == 2 return show(fs[1](), fs[3]())
return try('error("a", 0)', 'error()', 'error(12)', 'assert(false)', 'assert(nil, "m")', 'assert()')
local function f() error('two', 2) end
  local ok, e = pcall(function()
    f()
  end) return e
return show(xpcall(function() return 1, 2 end, type)) .. show(xpcall(error, function(e) return 'h', 2 end))
return show(pcall(error, {err = 'X y'})) .. select(2, pcall(error, {code = 1})).code .. show(pcall(nil))
local function f() return 1 + f() end return show(pcall(f))
local function f(n) if n == 0 then return 0 end return 1 + f(n - 1) end return f(15000)
local function f(n) if n == 0 then return 0 end return f(n - 1) end return f(100000)

-- Loops.
local r = {} for i = '1', '5', '2' do r[#r + 1] = i end for i = 3, 1, -1 do r[#r + 1] = i end for i = 1, 0 do r = nil end return r
return try('for i = {}, 1 do end', 'for i = 1, "x" do end', 'for i = 1, 2, nil do end', 'for k in 5 do end', 'for k in pairs(nil) do end')
local t, r = {5, 6}, {} do local a, b, c, d = 1, 1, 1, 1 end for k, v in next, t do r[k] = v end for k in next, t do r[k + 2] = k end return r
local n = 0 for _ in pairs{1, 2} do break end for _ in pairs{1, 2} do if false then n = 9 end n = n + 1 end return n
local n = 0 while true do if nil then n = 100 end n = n + 1 if n > 3 then break end end while false do n = 0 end return n
local function words() return function() return ('a b'):gmatch('%a') end end local r = {} for w in words()() do r[#r + 1] = w end return r

-- Numbers.
return each(tostring, 1234567.5, 0.1 + 0.2, 1e14, 1e15, 123456789012345, 2^53, -1e100, 1e-5, 0.0001, 1/3, 1/0, -1/0, math.huge, 100, -7, 5e-324)
return each(tonumber, '1e3', '010', '0x1F', ' 12 ', '1 2', '', ' ', '.5', '5.', '.', '-', '+3', '--3', '1e', '0x', '1_0', '0b1', '0o7', 'inf', '-Infinity', 'nan', '1e999', '0x1p4', '0x.8', '1.2.3', '1..', '0.001', '123456.12345678', '12\0', '123456789012345678', true, {})
return show(tonumber('ff', 16), tonumber('0xff', 16), tonumber('zz', 36), tonumber('8', 8), tonumber(' 11 ', 2), tonumber('-1', 2), tonumber(11, 2), tonumber('', 2), pcall(tonumber, '1', 99))
return show('010' + 0, '1e1' * '2', -'010', '10' % '3', '2' ^ '3', '7' / 2, 1 - ' 0x10 ', 0010, 1e999, 0xff, 3e-2, .5)
return show(5 % 3, -5 % 3, 5 % -3, 5.5 % 0.1, 1e18 % 7, 5 % math.huge ~= 5, 2^10, 7 / 2)
return 1 .. 2.5 .. 'x' .. 1e15 .. '' .. 1234567.5 .. -0.25
return show(math.floor(-1.5), math.ceil('1.2'), math.max(1, '5', 3), math.min(2, -1), math.fmod(-7, 3), math.abs(-2), math.sqrt(2), math.pi, math.modf(-3.25)) .. show(math.frexp(8)) .. show(math.ldexp(1, 4), math.modf(1/0))
local r = {} for i = 0, 22 do r[#r + 1] = math.floor(math.log10(10^i)) end return show(r, math.log(10), math.exp(1), math.sin(1), math.atan2(1, 2), math.deg(1), math.rad(90), math.pow(2, 0.5))
math.randomseed(42) local a = show(math.random(), math.random(10), math.random(-5, 1000000)) math.randomseed(-1) return {a, math.random(1e9)}
return try('math.random(0)', 'math.random(2, 1)', 'math.random(1, 2, 3)', 'math.floor()', 'math.max()', 'math.floor("x")')

-- The wording of errors.
return try('local x x.y = 1', 'local x return x.y', 'local t = {} return t.a.b', 'local t = {} t[1].b = 1', 'local s = "x" s.y = 1', 'local u return (function() return u[1] end)()', 'return (1).x', 'local x x:m()', '("x").y = 1')
return try('local f f()', 'local t = {} t.f()', 'local t = {} t:m()', 'local t = {} t()', 'redis()', 'local s = "x" s()', '(1)()', 'local s = "x" s:nosuch()')
return try('local x return x + 1', 'local x = {} return 1 * x', 'local s = "a" return s - 1', 'local s = "1" return s / {}', 'local b = true return -b', 'local t = {} return -t', 'local x return 1 % x', 'return ARGV[9] ^ 2', 'return -"a"')
return try('local x return "a" .. x', 'local x = {} return x .. "a" .. "b"', 'local t = {} return "a" .. t.x .. "c"', 'local x return #x', 'return #5')
return try('return 1 < "2"', 'return {} < {}', 'return nil > 1', 'return true <= false', 'local t = {} t[nil] = 1', 'local t = {} t[0/0] = 1')
return try('("x"):rep({})', 'string.rep()', 'local t = {f = string.rep} t:f(1)', 'local f = string.len f()', 'setmetatable({}, 1)', 'setmetatable(1, {})', 'ipairs()', 'type()', 'select(0)', 'unpack()', 'rawget(1, 1)', 'collectgarbage("x")')
return show(loadstring('x x') == nil, loadstring('break') == nil, loadstring('return 1e') == nil, loadstring('goto a ::a::') == nil, pcall(loadstring('error("a")\n'))) .. show(pcall(loadstring('error("a long first line that goes on and on and on and on")')))
local pieces, i = {'return ', '1 + ', '...'}, 0 return load(function() i = i + 1 return pieces[i] end)(2)

-- Metatables.
local m = {__add = function(a, b) return 'add' end, __mod = function() return 'mod' end, __unm = function() return 'unm' end, __concat = function(a, b) return type(a) .. type(b) end, __len = function() return 9 end, __call = function(_, x) return x end, __tostring = function() return 'T' end}
  local t = setmetatable({1}, m) return show(t + 1, '1' + t, 2 % t, -t, 'a' .. 'b' .. t .. 1 .. 2, #t, t(4), tostring(t))
local m = {__eq = function() return true end, __lt = function(a, b) return a[1] < b[1] end} local a, b = setmetatable({1}, m), setmetatable({2}, m) return show(a == b, a < b, a >= b, rawequal(a, b))
local log = {} local t = setmetatable({}, {__index = function(_, k) return k end, __newindex = log}) t.a = 1 return show(t.b, rawget(t, 'a'), log)
local t = setmetatable({}, {__metatable = 'no'}) return show(getmetatable(t), getmetatable(1), getmetatable(nil), getmetatable('').__index == string, pcall(setmetatable, t, {}))

-- Tables.
return show({1, 2, x = unpack{3, 4}}, {unpack{1, 2}, unpack{3, 4}}, {(unpack{1, 2})}, #{1, nil, 3}, #{nil, 2}, #{n = 1})
local r = {} for _, n in ipairs{49, 50, 51, 100} do for _, tail in ipairs{'', 'x = 1', 'unpack{7, 8}', 'x = 1, 5', 'x = 1, unpack{7, 8}', 'unpack{}', 'unpack{7, 8}, unpack{}'} do
  local t = loadstring('return {' .. ('1,'):rep(n) .. tail .. '}')() r[#r + 1] = show(#t, t[1], t[#t], t.x) end end return r
local t = loadstring('return {' .. ('1,'):rep(26000) .. '2}')() return show(#t, t[1], t[#t])
local t = {} for i = 1, 140000 do t[#t + 1] = i end table.insert(t, 1, 0) table.remove(t, 2) local n = 0 for _ in ipairs(t) do n = n + 1 end for _ in pairs(t) do n = n + 1 end return show(#t, n, table.remove(t), unpack(t, 131070, 131074))
local t = {} t[50000000] = 1 t[5000] = 2 t[0] = 3 t[-1] = 4 t[1.5] = 5 return show(#t, t, table.maxn(t))
local t = {1, 2, 3, a = 1, b = 2} local n = 0 for k in pairs(t) do t[k] = nil n = n + 1 + #t * 0 end return show(n, next(t))
local t = {1, 2, 3} table.insert(t, 2, 'x') table.insert(t, 'y') table.insert(t, 9, 'z') return show(t, table.remove({}), table.remove({1}, 5), table.remove({1, 2}, 1), table.getn({1}))
local t = {1} table.insert(t, nil) table.insert(t, 2) t[#t] = nil t[#t] = nil table.insert(t, 3) return show(t, table.remove(t), table.remove(t))
return try('return table.concat({1, 2.5, "a"}, ", ")', 'return table.concat({1, 2, 3}, 0, 2)', 'return table.concat({1, {}})', 'return table.concat({}, "x", 1, 1)', 'table.insert({})', 'table.insert({}, 1, 2, 3)', 'table.setn({}, 1)')
local t = {} for i = 1, 100 do t[i] = i * 37 % 101 end table.sort(t) local u = {'b', 'a', 'B', ''} table.sort(u, function(a, b) return a > b end) return show(table.concat(t, ' '), u, (pcall(table.sort, {1, 'a'})))
local r = {} table.foreachi({4, 5}, function(i, v) r[i] = v end) return show(r, table.foreach({a = 1}, function(k) return k end))
local t = {} for i = 1, 7000 do t[i] = i end return show(select('#', unpack(t)), select(-1, unpack(t)), pcall(unpack, t, 1, 9000))
return show(select(2, 'a', 'b', 'c')) .. show(select(5, 1)) .. show(unpack({1, 2}, 0, 3)) .. show(unpack({}, 2, 1))

-- Coroutines.
local c = coroutine.create(function(a, b) local x, y = coroutine.yield(a + b) local z = coroutine.yield(x, y) return z end)
  return {show(coroutine.resume(c, 1, 2)), coroutine.status(c), show(coroutine.resume(c, 4)), show(coroutine.resume(c)), coroutine.status(c), show(coroutine.resume(c))}
local r = {} for v in coroutine.wrap(function() for i = 1, 3 do coroutine.yield(i) end end) do r[v] = v end return r
local c c = coroutine.create(function() return coroutine.status(c), coroutine.running() == c, coroutine.wrap(function() return coroutine.status(c), coroutine.resume(c) end)() end) return show(coroutine.running(), coroutine.resume(c))
return try('return coroutine.resume(coroutine.create(function() local x = nil + 1 end))', 'coroutine.wrap(function() error("e") end)()', 'local w = coroutine.wrap(function() end) w() w()', 'coroutine.create(type)', 'coroutine.resume(1)', 'coroutine.yield()')
return coroutine.wrap(function() return coroutine.yield(redis.call('PING')) end)()
