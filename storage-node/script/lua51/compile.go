package lua51

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

// The bounds on a chunk, beyond which gopher-lua would take too long or emit wrong code.
const (
	maxSourceLength  = 4 << 20
	maxNesting       = 1000
	maxFunctions     = 10000
	maxVisibleLocals = 10000
	maxInstructions  = 1<<17 - 1
	maxUpvalues      = 255
	// maxConstantSearch allows one function about 30,000 distinct constants.
	maxConstantSearch = 500_000_000
)

// Chunk is compiled source. It is immutable, and any number of machines may run it.
type Chunk struct{ prototype *lua.FunctionProto }

// Bind returns the chunk as a function that runs among the given globals.
func (c Chunk) Bind(globals *lua.LTable) *lua.LFunction {
	return &lua.LFunction{Env: globals, Proto: c.prototype}
}

// compileError is raised by a panic inside Compile.
type compileError struct {
	line    int
	message string
}

// Compile compiles Lua 5.1 source. As in Lua, a name that starts with @ or =
// appears in messages without that sign, and any other is quoted as source.
func Compile(source, name string) (chunk Chunk, err error) {
	defer func() {
		switch failure := recover().(type) {
		case nil:
		case compileError:
			err = errors.New(linePrefix(name, plainLine(failure.line)) + failure.message)
		default:
			err = fmt.Errorf("%sthe compiler failed: %v", linePrefix(name, 0), failure)
		}
	}()
	if len(source) > maxSourceLength {
		panic(compileError{1, "chunk is too long"})
	}
	statements, err := parse.Parse(strings.NewReader(source), "")
	if err != nil {
		panic(describeError(err, source))
	}
	info := &chunkInfo{LValue: lua.LNil, name: name, operands: [][]operand{nil}}
	statements, usesVarargs := rewrite(statements, info)
	prototype, err := lua.Compile(statements, "")
	if err != nil {
		panic(describeError(err, source))
	}
	// Otherwise each run would build a table of arguments that nothing can read.
	if prototype.IsVarArg &^= lua.VarArgNeedsArg; !usesVarargs {
		prototype.IsVarArg = 0
	}
	link(prototype, info)
	return Chunk{prototype}, nil
}

func describeError(err error, source string) compileError {
	var syntax *parse.Error
	var semantic *lua.CompileError
	switch {
	case errors.As(err, &semantic):
		return compileError{semantic.Line, semantic.Message}
	case !errors.As(err, &syntax):
		return compileError{1, err.Error()}
	}
	line, token, message := syntax.Pos.Line, syntax.Token, syntax.Message
	if line == parse.EOF {
		line, token = strings.Count(source, "\n")+1, "<eof>"
	}
	if message == "syntax error" || message == "parse error" || strings.HasPrefix(message, "Invalid") {
		message = "unexpected symbol"
	}
	return compileError{line, fmt.Sprintf("%s near '%.80s'", message, token)}
}

// link finishes a compiled function and those inside it.
func link(prototype *lua.FunctionProto, info *chunkInfo) {
	if len(prototype.Code) > maxInstructions {
		panic(compileError{prototype.LineDefined, "function is too long"})
	}
	if len(prototype.DbgUpvalues) > maxUpvalues {
		panic(compileError{prototype.LineDefined, "function has too many upvalues"})
	}
	for i, constant := range prototype.Constants {
		if text, ok := constant.(lua.LString); ok && intrinsics[intrinsic(text)] != nil {
			prototype.Constants[i] = intrinsics[intrinsic(text)]
		}
	}
	prototype.Constants = append(prototype.Constants, info)
	// The compiler leaves 12 KB of spare room, and a server may cache many thousands of scripts.
	prototype.Code = slices.Clone(prototype.Code)
	prototype.DbgSourcePositions = slices.Clone(prototype.DbgSourcePositions)
	prototype.DbgCalls, prototype.DbgLocals = nil, nil
	for i, instruction := range prototype.Code {
		prototype.Code[i] = presizeTable(instruction)
	}
	for _, inner := range prototype.FunctionPrototypes {
		link(inner, info)
	}
}

// presizeTable makes {} ask for a little room. Asked for none, gopher-lua
// takes 32 slots at the first item and 2 KB at the first field.
func presizeTable(instruction uint32) uint32 {
	const opcodeShift, fieldsShift, sizesMask = 26, 9, 1<<18 - 1
	if int(instruction>>opcodeShift) != lua.OP_NEWTABLE || instruction&sizesMask != 0 {
		return instruction
	}
	return instruction | 1<<fieldsShift | 4
}
