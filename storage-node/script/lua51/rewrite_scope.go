package lua51

import (
	"slices"
	"strconv"

	"github.com/yuin/gopher-lua/ast"
)

// The rewrite walks the parsed tree once and replaces each construct that
// gopher-lua gets wrong by an equivalent that it gets right. The comment at
// each replacement names the fault. This file handles variables:
//
//   - Every local gets a name of its own, since the compiler puts f in scope too
//     early in `local f = function`.
//   - Raising an error closes the upvalues of every live frame, which parts a
//     closure from the local that it shares. So a local that is both captured and
//     assigned lives in a one-item table, and no upvalue ever changes.
//
// Which locals those are is known only when their scope ends, so the places
// where each is used are remembered and patched then. An expression must
// therefore be put in its final place in the tree before it is visited.
type rewriter struct {
	info *chunkInfo
	// visible holds the locals in scope, innermost last, and byName the innermost of each name.
	visible []*variable
	byName  map[string]*variable
	// function is the one being walked.
	function *functionScope
	// These count names made, levels entered, functions met and constants compared.
	names, depth, functions, constantSearch int
}

type functionScope struct {
	usesVarargs bool
	literals    map[string]int
	// loop is the innermost loop being walked, or nil.
	loop *loopScope
}

func newFunctionScope() *functionScope { return &functionScope{literals: map[string]int{}} }

type variable struct {
	name, uniqueName   string
	function           *functionScope
	shadowed           *variable
	captured, assigned bool
	uses               []*ast.Expr
	// boxing is an empty block after the declaration, to be filled if the variable needs a table.
	boxing *ast.DoBlockStmt
}

// rewrite returns the corrected statements of a chunk, and whether it uses `...`.
func rewrite(statements []ast.Stmt, info *chunkInfo) (rewritten []ast.Stmt, usesVarargs bool) {
	r := rewriter{info: info, byName: map[string]*variable{}, function: newFunctionScope()}
	return r.block(statements), r.function.usesVarargs
}

// descend bounds the recursion, ours and the compiler's. The caller undoes it with r.depth--.
func (r *rewriter) descend(node ast.PositionHolder) {
	if r.depth++; r.depth > maxNesting {
		panic(compileError{node.Line(), "chunk has too many syntax levels"})
	}
}

func (r *rewriter) uniqueName(name string) string {
	r.names++
	return name + "#" + strconv.Itoa(r.names)
}

// declare brings locals into scope and renames them in place. The block that it
// returns must run before any of them is used.
func (r *rewriter) declare(names []string, line int) *ast.DoBlockStmt {
	if len(r.visible)+len(names) > maxVisibleLocals {
		panic(compileError{line, "too many local variables"})
	}
	boxing := at(&ast.DoBlockStmt{}, line)
	for i, name := range names {
		names[i] = r.uniqueName(name)
		local := &variable{name: name, uniqueName: names[i], function: r.function, shadowed: r.byName[name], boxing: boxing}
		r.visible, r.byName[name] = append(r.visible, local), local
	}
	return boxing
}

// endScope ends the scope of all but the first count visible locals.
func (r *rewriter) endScope(count int) {
	for _, local := range slices.Backward(r.visible[count:]) {
		r.byName[local.name] = local.shadowed
		if !local.captured || !local.assigned {
			continue
		}
		line := local.boxing.Line()
		box := at(&ast.TableExpr{Fields: []*ast.Field{{Value: identifier(local.uniqueName, line)}}}, line)
		local.boxing.Stmts = append(local.boxing.Stmts, assignment(identifier(local.uniqueName, line), box))
		for _, use := range local.uses {
			*use = at(&ast.AttrGetExpr{Object: *use, Key: number(1, line)}, (*use).Line())
		}
	}
	r.visible = r.visible[:count]
}

// use resolves the name in place.
func (r *rewriter) use(place *ast.Expr, name *ast.IdentExpr) {
	local := r.byName[name.Value]
	if local == nil {
		r.countLiteral(name.Value, name)
		return
	}
	name.Value, local.uses = local.uniqueName, append(local.uses, place)
	local.captured = local.captured || local.function != r.function
}

// countLiteral bounds the constants, which the compiler searches one by one.
func (r *rewriter) countLiteral(text string, node ast.PositionHolder) {
	position, known := r.function.literals[text]
	if !known {
		position = len(r.function.literals)
		r.function.literals[text] = position
	}
	if r.constantSearch += position; r.constantSearch > maxConstantSearch {
		panic(compileError{node.Line(), "chunk has too many constants"})
	}
}

// describe names the origin of an expression that has not been visited yet.
func (r *rewriter) describe(expression ast.Expr) operand {
	switch e := expression.(type) {
	case *ast.IdentExpr:
		if local := r.byName[e.Value]; local == nil {
			return operand{"global", e.Value}
		} else if local.function != r.function {
			return operand{"upvalue", e.Value}
		}
		return operand{"local", e.Value}
	case *ast.AttrGetExpr:
		if key, ok := e.Key.(*ast.StringExpr); ok {
			return operand{"field", key.Value}
		}
		return operand{"field", "?"}
	}
	return operand{}
}

// mark records the operands of a node for its error messages.
func (r *rewriter) mark(node ast.PositionHolder, operands ...operand) {
	node.SetLine(plainLine(node.Line()) | len(r.info.operands)<<lineBits)
	r.info.operands = append(r.info.operands, operands)
}

func at[Node ast.PositionHolder](node Node, line int) Node {
	node.SetLine(plainLine(line))
	return node
}

func identifier(name string, line int) ast.Expr { return at(&ast.IdentExpr{Value: name}, line) }

func number(value, line int) ast.Expr { return at(&ast.NumberExpr{Value: strconv.Itoa(value)}, line) }

func assignment(target, value ast.Expr) *ast.AssignStmt {
	return at(&ast.AssignStmt{Lhs: []ast.Expr{target}, Rhs: []ast.Expr{value}}, target.Line())
}
