package catalog

import (
	"context"
	"errors"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// A Definition is a DDL statement on its way to the sidecar.
type Definition struct {
	*query.Statement
	// Run applies the statement to the sidecar.
	Run func() error
	// Index is set if it creates one of the paper's indexes.
	Index *schema.PaperIndex
}

// A lockedRelation is one that the transaction may have created.
type lockedRelation struct {
	OID       uint32
	Kind      string // as pg_class spells it; none if it is gone
	Temporary bool
	Paper     *schema.PaperIndex // if it is one of the paper's indexes
}

// A survey is what Define needs to know of the transaction, before and after a statement.
type survey struct {
	Locked         []lockedRelation
	TemporaryFault string
	DroppedColumns []struct{ Table, Number uint32 } // only if they were asked for
}

func (s *Session) survey(ctx context.Context, columns bool) (found survey, err error) {
	err = s.conn.Latest(ctx, `SELECT json_build_object('Locked', blindrank_locked(), 'TemporaryFault', blindrank_temporary_fault(),
		'DroppedColumns', (SELECT json_agg(json_build_object('Table', attrelid::bigint, 'Number', attnum))
			FROM pg_attribute WHERE attisdropped AND $1::boolean))`, columns, &found)
	return found, err
}

// Define runs a DDL statement, and makes room in storage for the tables that it creates, which
// it returns. Both must be in the client's transaction. The rest waits for Commit.
func (s *Session) Define(ctx context.Context, d Definition) (created []*schema.Table, err error) {
	s.BeginChange()
	if err := s.checkNotTemporary(ctx, d); err != nil {
		return nil, err
	}
	cascade := d.Tree.GetDropStmt().GetBehavior() == pg.DropBehavior_DROP_CASCADE
	var before survey
	if cascade {
		before, err = s.survey(ctx, cascade)
		if err != nil {
			return nil, err
		}
	}
	if err := d.Run(); err != nil {
		return nil, err
	}
	after, err := s.survey(ctx, cascade)
	if err != nil {
		return nil, err
	}
	if after.TemporaryFault != "" {
		return nil, sqlerr.Unsupported("Leave it out, or use a table that is not temporary.", "%s", after.TemporaryFault)
	}
	for _, column := range after.DroppedColumns {
		if s.Known(column.Table) && !slices.Contains(before.DroppedColumns, column) {
			return nil, sqlerr.Unsupported("Drop the column first, with ALTER TABLE.", "CASCADE cannot drop a column of an encrypted table")
		}
	}

	for _, r := range after.Locked {
		switch {
		case r.Temporary || s.Known(r.OID):
		case r.Kind == "S":
			s.number(r.OID, state.Sequence, nil)
		case r.Paper != nil:
			s.number(r.OID, state.Index, r.Paper)
		case r.Kind == "r" || r.Kind == "m":
			t, err := s.createTable(ctx, r.OID)
			if err != nil {
				return nil, err
			}
			created = append(created, t)
		}
	}
	return created, nil
}

func (s *Session) createTable(ctx context.Context, oid uint32) (*schema.Table, error) {
	s.number(oid, state.Table, nil)
	t, err := s.OwnTable(ctx, oid)
	if err != nil {
		return nil, err
	}
	return t, s.vault.Create(ctx, t)
}

// checkNotTemporary refuses one of the paper's indexes on a temporary table, and an encrypted table LIKE one.
func (s *Session) checkNotTemporary(ctx context.Context, d Definition) error {
	create := d.Tree.GetCreateStmt()
	copies := slices.ContainsFunc(create.GetTableElts(), func(n *pg.Node) bool { return n.GetTableLikeClause() != nil })
	lasts := create.GetRelation().GetRelpersistence() != "t" && create.GetRelation().GetSchemaname() != "pg_temp"
	if d.Index == nil && (!copies || !lasts) {
		return nil
	}
	found, err := s.conn.Resolve(ctx, d.Statement)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(found.Relations, func(r sidecar.Relation) bool { return r.Temporary }) {
		return sqlerr.Unsupported("Use a table that is not temporary.", "this definition cannot name a temporary table")
	}
	return nil
}

// DefineDatabase runs CREATE or DROP DATABASE, which takes effect at once, outside any
// transaction, and then stores it.
func (s *Session) DefineDatabase(ctx context.Context, _ *query.Statement, run func() error) error {
	if err := s.catalog.checkOpen(ctx); err != nil {
		return err
	}
	// Beginning first finds out whether storage is there.
	if err := s.vault.Begin(ctx, enginewire.Begin); err != nil {
		return err
	}
	defer s.vault.Rollback(ctx)
	if err := run(); err != nil {
		return err
	}
	if err := s.storeShared(context.WithoutCancel(ctx), nil); err != nil {
		return errors.Join(err, ErrDiverged)
	}
	return nil
}
