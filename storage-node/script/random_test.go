package script

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
)

var randomPrograms = flag.Uint64("programs", 600, "how many random programs to compare with Redis")

// grammar makes programs out of the constructs whose compilation involves
// registers, jumps and upvalues. The variables a to d are shadowed and captured
// freely; every loop draws on one supply of fuel. Only statements assign, since
// Lua leaves open when an operand is read.
var grammar = map[byte][]string{
	'V': {"a", "b", "c", "d"},
	'K': {"nil", "true", "false", "0", "1", "2", "'s'", "'3'"},
	'E': {"V", "V", "V", "K", "K", "t.x", "t[1]", "t.y", "(E and E)", "(E or E)", "E and E or E", "E or E", "E and E", "not E", "(E == E)", "(E ~= E)",
		"(N < N)", "(N >= N)", "N", "id(E)", "id(E, E)", "(id(E, E))", "id()", "...", "(...)", "(N .. N .. 's')", "({E, E})[N]", "({x = E, E}).x", "t:get(E)",
		"(function(V, ...) return E end)(E, E)", "select('#', E, E)"},
	'N': {"num(E)", "1", "2", "(N + N)", "N * N", "(N % 3)", "-num(E) + 9", "#text(E)"},
	'T': {"V", "V", "V", "t.x", "t.y", "t[1]"},
	'S': {"T = E", "T = E", "V = E", "T, T = E, E", "T, T, T = E, E", "T = E, E", "local V = E", "local V, V = E", "local V", "note(E)", "note(E, E)", "note(a, b, c, d)",
		"if E then B end", "if E then B else B end", "if E then L elseif E then B else L end", "do B end",
		"while E do if spent() then break end L end", "while (E) and not spent() do L end", "repeat L until spent() or E", "for V = 1, N % 3 do L end",
		"for V, V in ipairs{1, 2} do L end", "for V in next, {5} do L end",
		"keep(function(...) return V, V end)", "keep(function(...) V = E end)", "keep(function(...) B end)", "pcall(error)", "note(pcall(function(...) B error(V, 0) end, E))",
		"note((function(V, V, ...) B return E, E end)(E, E, E))", "replay()"},
	'B': {"S", "S; S", "S; S; S", ""},
	// L is a loop's body. In an if statement its break is left out unless a loop is around.
	'L': {"B", "S; if E then break end B", "S; do local V = E keep(function() return V end) if E then break end end", "break", "if E then B else break end"},
}

const randomPrelude = `local log, kept, fuel, t = {}, {}, 200, {get = function(_, x) return x end}
local function id(...) return ... end
local function num(x) return tonumber(x or 0) or 1 end
local function text(x) return tostring(x == 0 and 0 or x) end
local function spent() fuel = fuel - 1 return fuel < 0 end
local function note(...) log[#log + 1] = select('#', ...) for i = 1, select('#', ...) do log[#log + 1] = text((select(i, ...))) end end
local function keep(f) kept[#kept + 1] = f end
local function replay() for i = 1, #kept do if not spent() then note(kept[i](i)) end end end
`

func expand(random *rand.Rand, program *strings.Builder, symbol byte, depth int, inLoop bool) {
	choices := grammar[symbol]
	choice := choices[random.IntN(len(choices))]
	switch {
	case symbol == 'L' && !inLoop:
		choice = "B"
	case depth <= 0 && symbol == 'N':
		choice = "2"
	case depth <= 0 && symbol != 'V' && symbol != 'K':
		choice = choices[0]
	}
	if symbol == 'S' {
		isLoop := strings.HasPrefix(choice, "while") || strings.HasPrefix(choice, "repeat") || strings.HasPrefix(choice, "for")
		inLoop = isLoop || inLoop && !strings.Contains(choice, "function")
	}
	for i := range len(choice) {
		if grammar[choice[i]] != nil {
			expand(random, program, choice[i], depth-1, inLoop)
		} else {
			program.WriteByte(choice[i])
		}
	}
}

func TestRandomProgramsMatchRedis(t *testing.T) {
	t.Parallel()
	host := startRemoteHost(t)
	var interpreter Interpreter
	for seed := uint64(0); seed < *randomPrograms && !t.Failed(); seed++ {
		random := rand.New(rand.NewPCG(seed, 0))
		var body strings.Builder
		for range 6 {
			expand(random, &body, 'S', 3+random.IntN(6), false)
			body.WriteString(";\n")
		}
		host.compare(&interpreter, randomPrelude, fmt.Sprintf(
			"-- seed %d\nlocal function main(a, b, ...) local c, d = 3, false\n%snote(a, b, c, d, t.x, t.y, t[1]) end main(1, nil, 7, 8) replay() return log", seed, &body), 2)
	}
}
