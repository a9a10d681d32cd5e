package oldlog

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// restate returns a statement with the same result in an empty sidecar, but which depends on
// no value: ADD COLUMN does not evaluate its default, and a sequence is restarted as its
// bounds move. It returns "" if there is nothing to change.
func restate(sql string) string {
	parsed, err := pg.Parse(sql)
	if err != nil || len(parsed.Stmts) != 1 {
		return ""
	}
	before, _ := pg.Deparse(parsed)
	tree := parsed.Stmts[0].Stmt
	if alter := tree.GetAlterSeqStmt(); alter != nil {
		alter.Options = withRestart(alter.Options)
	}
	if alter := tree.GetAlterTableStmt(); alter != nil {
		if afterwards := restateCommands(alter); len(afterwards) > 0 {
			second := &pg.AlterTableStmt{Relation: alter.Relation, Objtype: alter.Objtype, MissingOk: alter.MissingOk, Cmds: afterwards}
			parsed.Stmts = append(parsed.Stmts, &pg.RawStmt{Stmt: &pg.Node{Node: &pg.Node_AlterTableStmt{AlterTableStmt: second}}})
		}
	}
	after, err := pg.Deparse(parsed)
	if err != nil || after == before {
		return ""
	}
	return after
}

// withRestart is harmless, as each sequence is moved to its mark at the end.
func withRestart(options []*pg.Node) []*pg.Node {
	if slices.ContainsFunc(options, func(n *pg.Node) bool { return n.GetDefElem().GetDefname() == "restart" }) {
		return options
	}
	return append(options, pg.MakeSimpleDefElemNode("restart", nil, 0))
}

// restateCommands returns the commands that must follow in a statement of their own.
func restateCommands(alter *pg.AlterTableStmt) (afterwards []*pg.Node) {
	var commands []*pg.Node
	for _, node := range alter.Cmds {
		commands = append(commands, node)
		command := node.GetAlterTableCmd()
		if options := command.GetDef().GetList(); command.GetSubtype() == pg.AlterTableType_AT_SetIdentity && options != nil {
			options.Items = withRestart(options.Items)
		}
		column := command.GetDef().GetColumnDef()
		if command.GetSubtype() != pg.AlterTableType_AT_AddColumn || fillsItself(column) {
			continue
		}
		value := takeDefault(column)
		set := &pg.Node{Node: &pg.Node_AlterTableCmd{AlterTableCmd: &pg.AlterTableCmd{
			Subtype: pg.AlterTableType_AT_ColumnDefault, Name: column.Colname, Def: value, Behavior: pg.DropBehavior_DROP_RESTRICT,
		}}}
		if value == nil { // it is DROP DEFAULT, which PostgreSQL would run before the ADD
			afterwards = append(afterwards, set)
		} else {
			commands = append(commands, set)
		}
	}
	alter.Cmds = commands
	return afterwards
}

// fillsItself reports whether a column is serial, an identity or generated.
func fillsItself(column *pg.ColumnDef) bool {
	names := column.GetTypeName().GetNames()
	if strings.Contains(names[len(names)-1].GetString_().GetSval(), "serial") {
		return true
	}
	return slices.ContainsFunc(column.Constraints, func(n *pg.Node) bool {
		kind := n.GetConstraint().GetContype()
		return kind == pg.ConstrType_CONSTR_IDENTITY || kind == pg.ConstrType_CONSTR_GENERATED
	})
}

// takeDefault gives a column DEFAULT NULL, which hides its domain's too, and returns the one that it had.
func takeDefault(column *pg.ColumnDef) *pg.Node {
	null := &pg.Node{Node: &pg.Node_AConst{AConst: &pg.A_Const{Isnull: true}}}
	for _, node := range column.Constraints {
		if constraint := node.GetConstraint(); constraint.GetContype() == pg.ConstrType_CONSTR_DEFAULT {
			value := constraint.RawExpr
			constraint.RawExpr = null
			return value
		}
	}
	column.Constraints = append(column.Constraints, pg.MakeDefaultConstraintNode(null, 0))
	return nil
}
