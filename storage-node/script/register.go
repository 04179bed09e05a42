package script

import (
	"errors"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"shoal/storage-node/script/lua51"
)

// maxLoadChecks bounds a library's top-level code to some 20 million
// instructions. Redis allows half a second; counting work instead means that
// a library which loaded once also loads on a busy replica or at the next start.
const maxLoadChecks = 1000

// registration collects the functions that a library registers while it loads.
type registration struct {
	functions []*Function
	callbacks []*lua.LFunction
	names     map[string]bool
	closed    bool
}

// load runs a library's top-level code, which can see nothing but a small redis
// table and so does the same each time. If the functions are to be called,
// globals is what they see from then on. It is nil for the first load, which only
// learns of them, and is the only one that may write to the log.
func load(machine *lua51.Machine, chunk lua51.Chunk, globals *lua.LTable) (*registration, error) {
	r := &registration{names: map[string]bool{}}
	redis := lua51.NewLibrary(map[string]lua51.Function{
		"register_function": r.register,
		"log": func(f lua51.Frame) int {
			if globals != nil && !r.closed {
				return 0
			}
			return writeLog(f)
		},
	})
	addConstants(redis)
	view := lua51.FreezeStrictly(tagged("redis", lua51.FreezeStrictly(redis)))
	checks := 0
	limit := func() error {
		if checks++; checks > maxLoadChecks {
			return errors.New("ERR FUNCTION LOAD timeout")
		}
		return nil
	}
	discard := lua51.NewFunction(func(lua51.Frame) int { return 0 })
	if failure := machine.Run(limit, chunk.Bind(view), discard); failure != nil {
		return nil, errors.New("ERR Error registering functions: " + describeFailure(failure))
	}
	if r.closed = true; globals != nil {
		lua51.Redirect(view, globals)
	}
	return r, nil
}

// register is redis.register_function.
func (r *registration) register(f lua51.Frame) int {
	if r.closed {
		fail(f, "redis.register_function can only be called on FUNCTION LOAD command")
	}
	function := &Function{index: len(r.functions)}
	var callback *lua.LFunction
	switch f.GetTop() {
	case 1:
		callback = readNamedArguments(f, function)
	case 2:
		function.Name = requireText(f, f.Get(1), "first argument to redis.register_function must be a string")
		callback = requireFunction(f, f.Get(2), "second argument to redis.register_function must be a function")
	default:
		fail(f, "wrong number of arguments to redis.register_function")
	}
	key := strings.ToLower(function.Name)
	if !isValidName(function.Name) {
		fail(f, invalidName)
	} else if r.names[key] {
		fail(f, "Function already exists in the library")
	}
	f.Spend(100)
	r.functions, r.callbacks, r.names[key] = append(r.functions, function), append(r.callbacks, callback), true
	return 0
}

func requireText(f lua51.Frame, value lua.LValue, complaint string) string {
	text, ok := lua51.ToText(value)
	if !ok {
		fail(f, complaint)
	}
	return text
}

func requireFunction(f lua51.Frame, value lua.LValue, complaint string) *lua.LFunction {
	function, ok := value.(*lua.LFunction)
	if !ok {
		fail(f, complaint)
	}
	return function
}

func readNamedArguments(f lua51.Frame, function *Function) (callback *lua.LFunction) {
	arguments, ok := f.Get(1).(*lua.LTable)
	if !ok {
		fail(f, "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	}
	named := false
	for key, value := range lua51.Fields(arguments) {
		switch strings.ToLower(requireText(f, key, "named argument key given to redis.register_function is not a string")) {
		case "function_name":
			function.Name, named = requireText(f, value, "function_name argument given to redis.register_function must be a string"), true
		case "description":
			function.Description = new(requireText(f, value, "description argument given to redis.register_function must be a string"))
		case "callback":
			callback = requireFunction(f, value, "callback argument given to redis.register_function must be a function")
		case "flags":
			function.Flags = readFlags(f, value)
		default:
			fail(f, "unknown argument given to redis.register_function")
		}
	}
	if !named {
		fail(f, "redis.register_function must get a function name argument")
	} else if callback == nil {
		fail(f, "redis.register_function must get a callback argument")
	}
	return callback
}

func readFlags(f lua51.Frame, value lua.LValue) (flags Flags) {
	names, ok := value.(*lua.LTable)
	if !ok {
		fail(f, "flags argument to redis.register_function must be a table representing function flags")
	}
	for index := 1; lua51.Item(names, index) != lua.LNil; index++ {
		name, _ := lua51.ToText(lua51.Item(names, index))
		flag, ok := parseFlag(strings.ToLower(name))
		if !ok {
			fail(f, "unknown flag given")
		}
		flags |= flag
	}
	return flags
}
