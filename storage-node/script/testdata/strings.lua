-- One script a line; an indented line continues the one before.

return show(#string.upper('\200a'), ('aÉ_Z'):lower(), ('aé{z'):upper(), ('abc'):reverse(), ('ab'):rep(3), ('x'):rep(-1), string.len(12.5), 'a\0b' < 'a\0c', 'Z' < 'a', '\200' > 'z')
local r = {} for _, i in ipairs{-9, -2, 0, 1, 2, 9} do for _, j in ipairs{-9, -1, 0, 2, 9} do r[#r + 1] = show(('abc'):sub(i, j), ('abc'):byte(i, j)) end r[#r + 1] = show(('abc'):sub(i), ('abc'):byte(i)) end return r
return try('return string.char(0, 65, 255)', 'return string.char(256)', 'return string.char()', 'return ("a"):byte()', 'return ("abc"):sub(1.9, "2")')
return each(function(f) return string.format(f, 1234.5678) end, '%d', '%5i', '%-8d|', '%+d', '%08d', '%.6d', '% d', '%u', '%o', '%x', '%#X', '%08x', '%e', '%.2E', '%f', '%.0f', '%10.2f', '%-10.1f|', '%010.2f', '%g', '%.3g', '%.10g', '%#g', '%G', '%s', '%12s', '%.3s', '%q', '%%', '%y', '%', '%100d', '%.100f', '%------d', '%d %d')
return each(function(v) return string.format('%d %x %g %5.1f %e %.17g', v, v, v, v, v, v) end, 0, -1, -2.7, 1e15, 2^53, 2^63, 1e-7, 100000, 1000000, 1/0, -1/0, '1.5', 'x')
return show(string.format('%.2f', '1.5'), string.format('%q', 'a"b\\\n\r\0\200'), string.format('%5s|%-5s|%c%c', '\200', 'é', 65, 200), string.format('%s', 'a\0b'), #string.format('%s', ('\0'):rep(100)), pcall(string.format, '%s', {}))
return each(function(p) return string.find('hello (big (world)) 42, a-b\0z', p) end, 'l', 'l+', 'xyz', '', '^h', '^e', 'z$', '%d+', '(%a+) (%b())', '()ll()', '%f[%w]%w+', '%f[%W]', '[%d,]+', '[^%l%s]', '[a-]+b', '[]]', '[^]]', '%z', '(l)%1', 'l-o', 'x?h', '.-%(', '%p+', '%u', '%S+$', '%x%x', '%c', 'a%-b', '$x', '((e)(l))', '(', ')', '%', '[a', '%b', '%f', '%1', '(()', '%0')
return show(('a.b'):find('.', 1, true)) .. show(('abc'):find('b', -2)) .. show(('abc'):find('', 10)) .. show(('abc'):match('.', 3)) .. show(('abc'):match('^b', 2)) .. show(('k=v'):match('^(%w*)=(%w*)$'))
local r = {} for k, v in ('a=1, b=2'):gmatch('(%w)=(%w)') do r[#r + 1] = k .. v end for w in ('a,,b'):gmatch('[^,]*') do r[#r + 1] = w end for w in ('^a^a'):gmatch('^a') do r[#r + 1] = w end return r
return each(function(r) return ('hello world'):gsub('(o)(.?)', r) end, '0', '<%2%1%0%%>', '%3', '%a', 7, {o = 'O'}, {o = false}, {o = {}}, string.upper, function() end, function(a, b) return #b end, true)
return show(('abc'):gsub('', '-')) .. show(('abc'):gsub('%w', '%1%1', 2)) .. show(('aaa'):gsub('^a', 'b')) .. show(('abc'):gsub('b*', 'x')) .. show(('  x '):gsub('^%s*(.-)%s*$', '%1')) .. show(('ab'):gsub('()', '%1')) .. show(('a'):gsub('a', 'b', 0))
local s = ('x'):rep(2 * 1024 * 1024) return show(#s:match('.*'), #s:match('^(.-)$'), s:find('y'), #s:gsub('x+', '%0y'))
return show([[
  long]], [==[a]]b]==], '\65\066\x\n', "a\
  b") --[[ comment ]] --[==[ more ]==]
