-- One script a line; an indented line continues the one before.

-- cjson.
return each(cjson.encode, 1, -0.5, 1e15, 1/3, 1/0, 'a"\\/\b\f\n\r\t\0\31\127\200é', true, nil, cjson.null, {}, {1, {2}}, {a = {b = 'c'}}, {[1] = 1, [3] = 3}, {[20] = 1}, {[1.5] = 1}, {[0] = 1}, {[true] = 1}, type, {type})
return each(cjson.decode, '1', ' -1.5e2 ', '"a\\"\\\\\\/\\b\\f\\n\\r\\t\\u00e9\\ud83d\\ude00\\u0000"', 'true', 'null', '[]', '{}', '[1,[2,null],{"a":false}]', '{"a":1,"a":2}', '0x10', '+1', '01', '1.', '1e', '-', '-x', 'Infinity', '-inf', 'nul', '.5', '12abc', 5)
return each(cjson.decode, '', ' ', '[', '[1', '[1,]', '[,', '[1 2]', '{', '{1:2}', '{"a"}', '{"a":}', '{"a":1,}', '{"a":1]', '1 2', '"a', '"\\x"', '"\\u12"', '"\\ud800"', '"\\udc00\\ud800"', '"\\', '\0001', '[1]\0x', '}', ':', {})
return show(pcall(cjson.decode, ('['):rep(1001))) .. #cjson.encode(cjson.decode(('['):rep(1000) .. '1' .. (']'):rep(1000)))
local t = {} t[1] = t return show(pcall(cjson.encode, t)) .. show(pcall(cjson.encode)) .. show(pcall(cjson.decode, '1', 2))
return show(tostring(cjson.null), type(cjson.null), cjson.decode('null') == cjson.null, cjson._NAME, cjson._VERSION, pcall(function() return cjson.null.x end))
local j = cjson.new() return {show(j.encode_sparse_array(true)), j.encode{[20] = 1}, j.encode_number_precision(3), j.encode(1234.5), j.encode(12345), j.encode_invalid_numbers('null'), j.encode(1/0),
  show(j.encode_invalid_numbers(true), j.encode(-1/0), j.decode_invalid_numbers('off'), j.encode_max_depth(1), j.decode_max_depth(1), j.encode_keep_buffer()), each(j.decode, '0x1', 'inf', '01', '[[]]'), each(j.encode, {{}}),
  each(j.encode_number_precision, 0, 15), each(j.encode_keep_buffer, 'x'), show(pcall(j.encode_max_depth, 1, 2)), cjson.encode(1234.5)}

-- cmsgpack.
return each(cmsgpack.pack, 0, 127, 128, 255, 256, 65535, 65536, 2^32 - 1, 2^32, 2^53, 2^63, -1, -32, -33, -128, -129, -32768, -32769, -2^31, -2^31 - 1, -2^63, 0.5, 0.1, 1/0, true, false, nil, type, {}, {1, 'a'}, {a = 1}, {[2] = 1})
local r = {} for _, n in ipairs{15, 16, 31, 32, 255, 256, 65535, 65536} do local list, map = {}, {} for i = 1, n do list[i], map[-i] = 1, 1 end
  r[#r + 1] = {cmsgpack.pack(('x'):rep(n)):sub(1, 6), cmsgpack.pack(list):sub(1, 6), #cmsgpack.pack(map), #cmsgpack.unpack(cmsgpack.pack(list)), cmsgpack.unpack(cmsgpack.pack(map))[-n], #cmsgpack.unpack(cmsgpack.pack(('x'):rep(n)))} end return r
return show(cmsgpack.unpack(cmsgpack.pack(1, -200, 70000, -2^40, 2^40, 0.1, 0.5, 'text', nil, true, {a = {1, 2}}, {1, nil, 3})))
return each(cmsgpack.unpack, '', '\193', '\196\1a', '\205\1', '\146\1', '\221\255\255\255\255', '\219\255\255\255\255', '\129\192\1', '\207\255\255\255\255\255\255\255\255', '\212\1\1', {})
local p = cmsgpack.pack(1, 2, 3) return {show(cmsgpack.unpack_one(p)), show(cmsgpack.unpack_one(p, 2)), show(cmsgpack.unpack_one(p, 3)), show(cmsgpack.unpack_limit(p, 2)), show(cmsgpack.unpack_limit(p, 0, 1)), show(cmsgpack.unpack_limit(p, 9, 1)), show(pcall(cmsgpack.unpack_one, p, 4)), show(pcall(cmsgpack.unpack_one, p, -1))}
local t = {} t[1] = t return {cmsgpack.pack(t), try('cmsgpack.pack()')}

-- struct.
return each(function(f) return struct.pack(f, 258, -2) end, 'bB', 'hH', '>hH', 'iI', '>i3I3', 'lL', '>Ti16', 'fd', '>fd', 'bxb', '!bi', '!2bd', '<b >h', 'ss', 'c0c1', 'c4', 'bbb', 'z', 'i33', '!3', 'c99999999999', '')
return each(function(f) return struct.unpack(f, '\3\255\254\253ab\0\128\1\2\3\4\5\6\7\8') end, 'bbB', 'hH', '>hH', 'i3I3', '>lL', 'f>f', 'd', 'xxxxs', 'Bc0', 'c0', 'c2c2', '!4bi', 'lll', 'c7s', 'c17')
return show(struct.unpack('b', 'abc', 3)) .. show(pcall(struct.unpack, 'b', 'abc', 0)) .. show(pcall(struct.unpack, 'b', 'abc', 4)) .. show(pcall(struct.unpack, 'b', 'abc', -1))
return each(struct.size, 'bhil', '!bhbl', 'c5x', 's', 'c0', 'i7', '!4bd')

-- bit.
return each(function(v) return bit.tobit(v), bit.bnot(v), bit.bswap(v), bit.tohex(v), bit.lshift(v, 33), bit.rshift(v, 4), bit.arshift(v, 4), bit.rol(v, 8), bit.ror(v, -3) end, 0, 1, -1, 2^31, 2^32 + 5, 0x12345678, 1.5, 2.5, -2.7, '12', 2^52, 'x')
return show(bit.band(7, 6, 12), bit.bor(1, 2, 8), bit.bxor(5, 1, 2), bit.band(3), bit.tohex(255, 2), bit.tohex(255, -4), bit.tohex(1, 99), bit.tohex(1, 0), pcall(bit.band))
