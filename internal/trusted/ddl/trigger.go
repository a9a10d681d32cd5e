package ddl

import (
	"context"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/trusted/query"
)

// PostgreSQL lets only a superuser DISABLE TRIGGER ALL, as that suspends foreign keys. There is
// none here, so a table's owner may. The statement runs with USER, which checks the owner, and
// the proxy then sees to the keys.

// ownTriggersOnly returns the SQL of a statement, with USER for each such ALL.
func ownTriggersOnly(s *query.Statement) string {
	if s.Tree.GetAlterTableStmt() == nil {
		return s.SQL
	}
	var edits []query.Edit
	tokens := scan(s.SQL)
	for i := 2; i < len(tokens); i++ {
		switches := tokens[i-2].Token == pg.Token_ENABLE_P || tokens[i-2].Token == pg.Token_DISABLE_P
		if switches && tokens[i-1].Token == pg.Token_TRIGGER && tokens[i].Token == pg.Token_ALL {
			edits = append(edits, query.Edit{Span: query.Span{Start: int(tokens[i].Start), End: int(tokens[i].End)}, Text: "USER"})
		}
	}
	return query.Apply(s.SQL, edits)
}

// switchKeys follows each ENABLE or DISABLE TRIGGER ALL of a statement that has run.
func (c *change) switchKeys(ctx context.Context) error {
	for _, command := range c.Tree.GetAlterTableStmt().GetCmds() {
		kind := command.GetAlterTableCmd().Subtype
		enable := kind == pg.AlterTableType_AT_EnableTrigAll
		if !enable && kind != pg.AlterTableType_AT_DisableTrigAll {
			continue
		}
		order := struct {
			Table  uint32
			Enable bool
		}{c.target(), enable}
		err := c.tx.Sidecar.Privileged(c.tx.Conn).Run(ctx, `SELECT NULL FROM blindrank_switch_keys(($1->>'Table')::oid, ($1->'Enable')::boolean)`, order, nil)
		if err != nil {
			return err
		}
	}
	return nil
}
