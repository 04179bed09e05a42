package lua51

import (
	"slices"
	"strconv"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"
)

func (r *rewriter) expressions(list []ast.Expr) {
	for i := range list {
		r.expression(&list[i])
	}
}

func (r *rewriter) expression(place *ast.Expr) {
	r.descend(*place)
	switch e := (*place).(type) {
	case *ast.IdentExpr:
		r.use(place, e)
	case *ast.StringExpr:
		r.countLiteral(e.Value, e)
	case *ast.NumberExpr:
		r.numberLiteral(e)
	case *ast.Comma3Expr:
		r.function.usesVarargs = true
	case *ast.AttrGetExpr:
		r.mark(e, r.describe(e.Object))
		r.visit(&e.Object, &e.Key)
	case *ast.FuncCallExpr:
		r.call(e)
	case *ast.FunctionExpr:
		r.functionLiteral(e)
	case *ast.TableExpr:
		r.tableLiteral(place, e)
	case *ast.LogicalOpExpr:
		r.visit(&e.Lhs, &e.Rhs)
	case *ast.RelationalOpExpr:
		r.visit(&e.Lhs, &e.Rhs)
	case *ast.UnaryNotOpExpr:
		r.visit(&e.Expr)
	case *ast.UnaryMinusOpExpr:
		r.mark(e, r.describe(e.Expr))
		r.visit(&e.Expr)
	case *ast.UnaryLenOpExpr:
		// gopher-lua counts only a table's array part, and obeys __len.
		r.operator(place, intrinsicLength, e.Expr)
	case *ast.StringConcatOpExpr:
		// gopher-lua prints numbers as Go does, and has no bound on the result.
		r.operator(place, intrinsicConcatenate, concatenated(e)...)
	case *ast.ArithmeticOpExpr:
		if e.Operator == "%" {
			// gopher-lua's remainder rounds differently.
			r.operator(place, intrinsicModulo, e.Lhs, e.Rhs)
			break
		}
		r.mark(e, r.describe(e.Lhs), r.describe(e.Rhs))
		r.visit(&e.Lhs, &e.Rhs)
	}
	r.depth--
}

func (r *rewriter) visit(places ...*ast.Expr) {
	for _, place := range places {
		r.expression(place)
	}
}

// numberLiteral respells a number, since gopher-lua reads 0010 as octal and 1e999 as NaN.
func (r *rewriter) numberLiteral(e *ast.NumberExpr) {
	value, ok := ParseNumber(e.Value)
	if !ok {
		panic(compileError{e.Line(), "malformed number near '" + e.Value + "'"})
	}
	e.Value = strconv.FormatFloat(value, 'e', -1, 64)
	r.countLiteral(e.Value, e)
}

func (r *rewriter) call(e *ast.FuncCallExpr) {
	if e.Func != nil {
		r.mark(e, r.describe(e.Func))
		r.visit(&e.Func)
	} else {
		r.mark(e, operand{"method", e.Method}, r.describe(e.Receiver))
		r.countLiteral(e.Method, e)
		r.visit(&e.Receiver)
	}
	r.expressions(e.Args)
}

func (r *rewriter) functionLiteral(e *ast.FunctionExpr) {
	if r.functions++; r.functions > maxFunctions {
		panic(compileError{e.Line(), "chunk has too many functions"})
	}
	outer, outside := r.function, len(r.visible)
	r.function = newFunctionScope()
	prologue := []ast.Stmt{r.declare(e.ParList.Names, e.Line())}
	if e.ParList.HasVargs {
		// The compiler itself declares Lua 5.0's table of arguments, under this name.
		prologue = append(prologue, r.declare([]string{"arg"}, e.Line()))
		r.byName["arg"].uniqueName = "arg"
	}
	e.Stmts = r.statements(prologue, e.Stmts)
	r.endScope(outside)
	r.function = outer
}

// tableLiteral steers round the compiler's batches of items. It stores a batch
// wrongly if a keyed field or a call follows a full one, if a keyed call ends
// the constructor, or if there are more than 511.
func (r *rewriter) tableLiteral(place *ast.Expr, e *ast.TableExpr) {
	items, keyed := 0, false
	for _, field := range e.Fields {
		if field.Key == nil {
			items++
		} else {
			keyed, field.Value = true, single(field.Value)
		}
	}
	var tail []ast.Expr
	if last := len(e.Fields) - 1; items >= lua.FieldsPerFlush && hasManyValues(e.Fields[last].Value) {
		items--
		call := intrinsicCall(intrinsicAppend, e.Line(), e, number(items, e.Line()))
		call.Args = append(call.Args, e.Fields[last].Value)
		*place, tail, e.Fields = call, call.Args[2:], e.Fields[:last]
		single(e.Fields[last-1].Value)
	}
	needsKeys := items >= lua.FieldsPerFlush && keyed || items > 500*lua.FieldsPerFlush
	index := 0
	for _, field := range e.Fields {
		if field.Key == nil && needsKeys {
			if index++; index >= lua.FieldsPerFlush {
				field.Key, field.Value = number(index, field.Value.Line()), single(field.Value)
			}
		}
		if field.Key != nil {
			r.visit(&field.Key)
		}
		r.visit(&field.Value)
	}
	r.expressions(tail)
}

func hasManyValues(expression ast.Expr) bool {
	switch e := expression.(type) {
	case *ast.FuncCallExpr:
		return !e.AdjustRet
	case *ast.Comma3Expr:
		return !e.AdjustRet
	}
	return false
}

// single limits an expression to its first value, as parentheses do.
func single(expression ast.Expr) ast.Expr {
	switch e := expression.(type) {
	case *ast.FuncCallExpr:
		e.AdjustRet = true
	case *ast.Comma3Expr:
		e.AdjustRet = true
	}
	return expression
}

// concatenated returns the operands of a chain of .. operators.
func concatenated(e *ast.StringConcatOpExpr) []ast.Expr {
	for operands := []ast.Expr{e.Lhs}; ; operands = append(operands, e.Lhs) {
		next, ok := e.Rhs.(*ast.StringConcatOpExpr)
		if !ok {
			return append(operands, e.Rhs)
		}
		e = next
	}
}

// operator replaces an expression by the call of an intrinsic.
func (r *rewriter) operator(place *ast.Expr, function intrinsic, operands ...ast.Expr) {
	call := intrinsicCall(function, (*place).Line(), operands...)
	described := make([]operand, len(operands))
	for i, each := range operands {
		described[i] = r.describe(each)
	}
	r.mark(call, described...)
	*place = call
	r.expressions(call.Args)
}

func intrinsicCall(function intrinsic, line int, args ...ast.Expr) *ast.FuncCallExpr {
	args = slices.Clone(args)
	single(args[len(args)-1])
	return at(&ast.FuncCallExpr{Func: at(&ast.StringExpr{Value: string(function)}, line), Args: args, AdjustRet: true}, line)
}
