package lua51

import (
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// Lua's errors name the variable at fault, but all that gopher-lua tells of a
// running instruction is its line. So the rewrite packs an index into the upper
// half of each line number, which leads to the names of the operands.
const (
	lineBits = 32
	// statementBit, in the lower half, marks a call whose results are dropped.
	statementBit = 1 << (lineBits - 1)
)

// chunkInfo is appended to the constants of every function of a chunk.
type chunkInfo struct {
	lua.LValue
	name     string
	operands [][]operand
}

// operand says where a value came from, as in: local 'x'. The zero value is an unnamed one.
type operand struct{ kind, name string }

func (o operand) misuse(action, typeName string) string {
	if o.kind == "" {
		return "attempt to " + action + " a " + typeName + " value"
	}
	return "attempt to " + action + " " + o.kind + " '" + o.name + "' (a " + typeName + " value)"
}

// site is an instruction being run. Its chunk is nil in a Go function.
type site struct {
	chunk       *chunkInfo
	line        int
	operands    []operand
	isStatement bool
}

// siteAt returns the site that many levels up the call stack.
func (f Frame) siteAt(level int) site {
	frame, found := f.GetStack(level)
	if !found {
		return site{}
	}
	value, _ := f.GetInfo("fl", frame, nil)
	function, _ := value.(*lua.LFunction)
	if function == nil || function.IsG {
		return site{}
	}
	chunk := function.Proto.Constants[len(function.Proto.Constants)-1].(*chunkInfo)
	return site{chunk, plainLine(frame.CurrentLine), chunk.operands[frame.CurrentLine>>lineBits], frame.CurrentLine&statementBit != 0}
}

// ResultsUnused reports whether the caller is sure to drop what the function returns.
func (f Frame) ResultsUnused() bool { return f.siteAt(1).isStatement }

func plainLine(line int) int { return line & (statementBit - 1) }

func (s site) operand(index int) operand {
	if index < 0 || index >= len(s.operands) {
		return operand{}
	}
	return s.operands[index]
}

func (s site) position() Position {
	if s.chunk == nil {
		return Position{"=[C]", -1}
	}
	return Position{s.chunk.name, s.line}
}

// prefix is what a message raised here begins with.
func (s site) prefix() string {
	if s.chunk == nil {
		return ""
	}
	return linePrefix(s.chunk.name, s.line)
}

func linePrefix(chunkName string, line int) string {
	const longestExcerpt = 43
	if strings.HasPrefix(chunkName, "@") || strings.HasPrefix(chunkName, "=") {
		return chunkName[1:] + ":" + strconv.Itoa(line) + ": "
	}
	excerpt := chunkName[:min(len(chunkName), longestExcerpt)]
	if end := strings.IndexAny(excerpt, "\r\n"); end >= 0 {
		excerpt = excerpt[:end]
	}
	if len(excerpt) < len(chunkName) {
		excerpt += "..."
	}
	return `[string "` + excerpt + `"]:` + strconv.Itoa(line) + ": "
}
