package lua51

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"
)

type loopScope struct {
	// outside is the number of locals that were visible where the loop began.
	outside int
	// exit is the label after the loop, if some break needs one.
	exit string
}

func (r *rewriter) block(statements []ast.Stmt) []ast.Stmt {
	outside := len(r.visible)
	rewritten := r.statements(nil, statements)
	r.endScope(outside)
	return rewritten
}

func (r *rewriter) statements(rewritten, statements []ast.Stmt) []ast.Stmt {
	for _, statement := range statements {
		r.descend(statement)
		if local, ok := statement.(*ast.LocalAssignStmt); ok {
			rewritten = append(rewritten, r.localStatement(local)...)
		} else {
			rewritten = append(rewritten, r.statement(statement))
		}
		r.depth--
	}
	return rewritten
}

func (r *rewriter) statement(statement ast.Stmt) ast.Stmt {
	switch s := statement.(type) {
	case *ast.AssignStmt:
		return r.assign(s)
	case *ast.FuncDefStmt:
		target := s.Name.Func
		if target == nil {
			key := at(&ast.StringExpr{Value: s.Name.Method}, s.Line())
			target = at(&ast.AttrGetExpr{Object: s.Name.Receiver, Key: key}, s.Line())
			s.Func.ParList.Names = slices.Insert(s.Func.ParList.Names, 0, "self")
		}
		return r.assign(assignment(target, s.Func))
	case *ast.FuncCallStmt:
		r.expression(&s.Expr)
		s.Expr.SetLine(s.Expr.Line() | statementBit)
	case *ast.ReturnStmt:
		r.expressions(s.Exprs)
	case *ast.DoBlockStmt:
		s.Stmts = r.block(s.Stmts)
	case *ast.IfStmt:
		r.expression(&s.Condition)
		s.Then = r.block(s.Then)
		s.Else = r.block(s.Else)
	case *ast.WhileStmt:
		r.expression(&s.Condition)
		avoidConstantTests(&s.Condition)
		return r.loop(s, nil, &s.Stmts, nil)
	case *ast.RepeatStmt:
		padLoop(&s.Stmts, s.Line())
		return r.loop(s, nil, &s.Stmts, &s.Condition)
	case *ast.NumberForStmt:
		return r.numericFor(s)
	case *ast.GenericForStmt:
		return r.genericFor(s)
	case *ast.BreakStmt:
		return r.breakStatement(s)
	default:
		panic(compileError{statement.Line(), "Lua 5.1 has no goto or labels"})
	}
	return statement
}

func (r *rewriter) localStatement(s *ast.LocalAssignStmt) []ast.Stmt {
	// The parser gives a last line to `local function` alone.
	if s.LastLine() == 0 {
		r.expressions(s.Exprs)
		return []ast.Stmt{s, r.declare(s.Names, s.Line())}
	}
	definition := assignment(identifier(s.Names[0], s.Line()), s.Exprs[0])
	s.Exprs = nil
	boxing := r.declare(s.Names, s.Line())
	r.expression(&definition.Lhs[0])
	r.expression(&definition.Rhs[0])
	return []ast.Stmt{s, boxing, definition}
}

// temporaries returns a statement that declares count hidden locals, and those locals.
func (r *rewriter) temporaries(count int, values []ast.Expr, line int) (ast.Stmt, []ast.Expr) {
	declaration := at(&ast.LocalAssignStmt{Exprs: values}, line)
	var locals []ast.Expr
	for range count {
		declaration.Names = append(declaration.Names, r.uniqueName(""))
		locals = append(locals, identifier(declaration.Names[len(locals)], line))
	}
	return declaration, locals
}

func doBlock(line int, statements ...ast.Stmt) ast.Stmt {
	return at(&ast.DoBlockStmt{Stmts: statements}, line)
}

// assign goes through temporaries unless the assignment is a simple one. The
// compiler stores into a local while it is still evaluating: `a, b = b, a` loses
// a value, and a call, `and`, `or` or `...` can clobber other locals.
func (r *rewriter) assign(s *ast.AssignStmt) ast.Stmt {
	if len(s.Lhs) == 1 && len(s.Rhs) == 1 && r.isSimpleAssignment(s.Lhs[0], s.Rhs[0]) {
		r.target(&s.Lhs[0])
		r.expression(&s.Rhs[0])
		return s
	}
	var steps, stores []ast.Stmt
	for _, target := range s.Lhs {
		store := assignment(target, nil)
		if field, ok := target.(*ast.AttrGetExpr); ok {
			r.mark(field, r.describe(field.Object))
			parts := []ast.Expr{field.Object, single(field.Key)}
			r.expressions(parts)
			declaration, locals := r.temporaries(2, parts, s.Line())
			field.Object, field.Key, steps = locals[0], locals[1], append(steps, declaration)
		} else {
			r.target(&store.Lhs[0])
		}
		stores = append(stores, store)
	}
	r.expressions(s.Rhs)
	declaration, values := r.temporaries(len(stores), s.Rhs, s.Line())
	for i, store := range stores {
		store.(*ast.AssignStmt).Rhs[0] = values[i]
	}
	slices.Reverse(stores)
	return doBlock(s.Line(), slices.Concat(steps, []ast.Stmt{declaration}, stores)...)
}

func (r *rewriter) isSimpleAssignment(target, value ast.Expr) bool {
	if field, ok := target.(*ast.AttrGetExpr); ok {
		// The compiler takes a constant in the table's place for a register.
		switch field.Object.(type) {
		case *ast.IdentExpr, *ast.AttrGetExpr, *ast.FuncCallExpr:
			return true
		}
		return false
	}
	switch value := value.(type) {
	case ast.ConstExpr, *ast.IdentExpr, *ast.AttrGetExpr:
		return true
	case *ast.ArithmeticOpExpr:
		return value.Operator != "%"
	}
	return r.describe(target).kind != "local"
}

func (r *rewriter) target(place *ast.Expr) {
	if name, ok := (*place).(*ast.IdentExpr); ok && r.byName[name.Value] != nil {
		r.byName[name.Value].assigned = true
	}
	r.expression(place)
}

// loop rewrites a loop's body, in whose scope are its names and its until condition.
func (r *rewriter) loop(s ast.Stmt, names []string, body *[]ast.Stmt, until *ast.Expr) ast.Stmt {
	outer, loop := r.function.loop, &loopScope{outside: len(r.visible)}
	r.function.loop = loop
	*body = r.statements([]ast.Stmt{r.declare(names, s.Line())}, *body)
	if until != nil {
		r.expression(until)
	}
	r.endScope(loop.outside)
	if r.function.loop = outer; loop.exit == "" {
		return s
	}
	return doBlock(s.Line(), s, at(&ast.LabelStmt{Name: loop.exit}, s.Line()))
}

// breakStatement uses goto once a closure holds one of the loop's locals,
// because break leaves the upvalues of nested blocks open.
func (r *rewriter) breakStatement(s *ast.BreakStmt) ast.Stmt {
	loop := r.function.loop
	if loop == nil || !slices.ContainsFunc(r.visible[loop.outside:], func(local *variable) bool { return local.captured }) {
		return s
	}
	if loop.exit == "" {
		loop.exit = r.uniqueName("break")
	}
	return at(&ast.GotoStmt{Label: loop.exit}, s.Line())
}

// numericFor converts bounds that may be strings, which gopher-lua refuses.
func (r *rewriter) numericFor(s *ast.NumberForStmt) ast.Stmt {
	if s.Step == nil {
		s.Step = number(1, s.Line())
	}
	conversion := intrinsicCall(intrinsicForBounds, s.Line(), s.Init, s.Limit, s.Step)
	conversion.AdjustRet = false
	r.expressions(conversion.Args)
	declaration, bounds := r.temporaries(3, []ast.Expr{conversion}, s.Line())
	s.Init, s.Limit, s.Step = bounds[0], bounds[1], bounds[2]
	names := []string{s.Name}
	loop := r.loop(s, names, &s.Stmts, nil)
	s.Name = names[0]
	return doBlock(s.Line(), declaration, loop)
}

// genericFor always supplies three values: given fewer, as in `for k in next, t`,
// the compiler leaves the rest holding whatever was there.
func (r *rewriter) genericFor(s *ast.GenericForStmt) ast.Stmt {
	r.expressions(s.Exprs)
	declaration, values := r.temporaries(3, s.Exprs, s.Line())
	s.Exprs = values
	padLoop(&s.Stmts, s.Line())
	return doBlock(s.Line(), declaration, r.loop(s, s.Names, &s.Stmts, nil))
}

// padLoop starts a loop's body with an instruction that does nothing. The
// compiler sends a backward jump astray if it lands on another jump.
func padLoop(body *[]ast.Stmt, line int) {
	*body = slices.Insert(*body, 0, doBlock(line, at(&ast.LocalAssignStmt{Names: []string{"_"}}, line)))
}

// avoidConstantTests does the same for a while loop, whose condition compiles to
// a jump or to nothing where it is constant.
func avoidConstantTests(place *ast.Expr) {
	operator := "=="
	switch e := (*place).(type) {
	case *ast.LogicalOpExpr:
		avoidConstantTests(&e.Lhs)
		return
	case *ast.UnaryNotOpExpr:
		avoidConstantTests(&e.Expr)
		return
	case *ast.NilExpr, *ast.FalseExpr:
		operator = "~="
	case ast.ConstExpr:
	default:
		return
	}
	line := (*place).Line()
	*place = at(&ast.RelationalOpExpr{Operator: operator, Lhs: number(1, line), Rhs: number(1, line)}, line)
}
