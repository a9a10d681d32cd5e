package catalog

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// ErrDiverged marks an error after which the sidecar may differ from the sealed
// catalog. Only building it again is safe.
var ErrDiverged = errors.New("the sidecar may no longer match storage")

// A change is a relation that the transaction may have created or dropped.
type change struct {
	OID                       uint32
	Gone, Temporary, Triggers bool
	Kind, Schema, Name        string
}

func (s *Session) changes(ctx context.Context) ([]change, error) {
	return sidecar.JSON[[]change](ctx, s.conn, `SELECT pg_catalog.blindrank_changed()`)
}

func (s *Session) newEntry(ctx context.Context, statement *query.Statement) (e *entry, temporary []string, err error) {
	found, err := sidecar.JSON[struct {
		circumstances
		Temporary []string
	}](ctx, s.conn, `SELECT pg_catalog.blindrank_context()`)
	return &entry{Database: s.databaseName, circumstances: found.circumstances, SQL: statement.SQL}, found.Temporary, err
}

// A Definition is a DDL statement on its way to the sidecar and the log.
type Definition struct {
	*query.Statement
	// Run applies the statement to the sidecar.
	Run func() error
	// Index, if set, makes the index that it creates one of the paper's.
	Index *schema.PaperIndex
}

// Define runs a DDL statement, and creates and drops in storage what that did in
// the sidecar. Both must be in the client's transaction. It returns the new tables.
func (s *Session) Define(ctx context.Context, d Definition) (created []*schema.Table, err error) {
	e, temporary, err := s.newEntry(ctx, d.Statement)
	if err != nil {
		return nil, err
	}
	var cut []column
	drop := d.Tree.GetDropStmt()
	cascade := drop.GetBehavior() == pg.DropBehavior_DROP_CASCADE
	if cascade {
		cut, err = s.droppedColumns(ctx)
	}
	var newest uint32 // of the relations that the transaction made before
	if err == nil && d.Index != nil {
		var changes []change
		if changes, err = s.changes(ctx); len(changes) > 0 {
			newest = changes[len(changes)-1].OID
		}
	}
	if err == nil {
		err = d.Run()
	}
	if err == nil {
		created, err = s.mirror(ctx, e, d.Index, newest)
	}
	if err == nil && cascade {
		err = s.checkColumnsKept(ctx, cut)
	}
	switch {
	case err != nil:
		return nil, err
	case drop.GetRemoveType() == pg.ObjectType_OBJECT_TABLE:
		// Logged by number, as the statement may also name temporary tables.
		if e.SQL = ""; len(e.Dropped) == 0 {
			return nil, nil
		}
	case (d.Tree.GetCreateStmt() != nil || d.Tree.GetCreateSeqStmt() != nil) && len(e.Created) == 0:
		return nil, nil // temporary, or there already
	default:
		if i := slices.IndexFunc(temporary, func(name string) bool { return d.Words[name] }); i >= 0 {
			return nil, sqlerr.Unsupported("Drop the temporary object first, or use another session.",
				"a lasting definition cannot mention %q, which names a temporary object", temporary[i])
		}
	}
	s.catalog.order.RLock()
	defer s.catalog.order.RUnlock()
	return created, e.append(ctx, s.vault)
}

// mirror creates and drops in storage what the sidecar has, and notes it in e.
func (s *Session) mirror(ctx context.Context, e *entry, paper *schema.PaperIndex, newest uint32) (created []*schema.Table, err error) {
	changes, err := s.changes(ctx)
	for i := 0; i < len(changes) && err == nil; i++ {
		c := changes[i]
		if o := s.catalog.object(location{s.database, c.OID}); o != nil {
			if c.Gone {
				err = s.drop(ctx, e, o)
			}
			continue
		}
		switch {
		case c.Gone || (sidecar.Relation{OID: c.OID}).System() || c.Kind == "":
		case c.Temporary && c.Triggers:
			err = sqlerr.Unsupported("Leave it out.", "temporary table %q cannot have a foreign key or a deferrable constraint", c.Name)
		case c.Temporary:
		case kind(c.Kind[0]) == table:
			var t *schema.Table
			s.create(e, c, schema.PaperIndex{})
			if t, err = s.OwnTable(ctx, c.OID); err == nil {
				created, err = append(created, t), s.vault.Create(ctx, t)
			}
		case kind(c.Kind[0]) == sequence:
			s.create(e, c, schema.PaperIndex{})
		case kind(c.Kind[0]) == index && paper != nil && c.OID > newest:
			s.create(e, c, *paper)
		}
	}
	return created, err
}

func (s *Session) drop(ctx context.Context, e *entry, o *object) error {
	switch o.Kind {
	case table:
		e.Dropped = append(e.Dropped, o.Number)
		return s.vault.Drop(ctx, o.Number)
	case index:
		return s.vault.DropIndex(ctx, s.vault.Keys.RelationID(o.Number))
	}
	return nil
}

func (s *Session) create(e *entry, c change, paper schema.PaperIndex) {
	random := token.RandomID()
	created := creation{
		Name: pgx.Identifier{c.Schema, c.Name}.Sanitize(), Number: binary.BigEndian.Uint64(random[:]), Kind: kind(c.Kind[0]), Index: paper,
	}
	e.Created = append(e.Created, created)
	s.catalog.add(location{s.database, c.OID}, &object{creation: created})
}

// A column is one that has been dropped from a table.
type column struct{ Table, Number int64 }

func (s *Session) droppedColumns(ctx context.Context) ([]column, error) {
	return sidecar.JSON[[]column](ctx, s.conn, `SELECT pg_catalog.json_agg(pg_catalog.json_build_object('Table', attrelid::bigint, 'Number', attnum))
		FROM pg_catalog.pg_attribute WHERE attisdropped`)
}

// checkColumnsKept refuses a CASCADE that reached a column of a table that stays.
func (s *Session) checkColumnsKept(ctx context.Context, before []column) error {
	after, err := s.droppedColumns(ctx)
	if slices.ContainsFunc(after, func(c column) bool { return s.Known(uint32(c.Table)) && !slices.Contains(before, c) }) {
		return sqlerr.Unsupported("Drop the column first, with ALTER TABLE.", "CASCADE cannot drop a column of an encrypted table")
	}
	return err
}

// DefineDatabase is Define for CREATE and DROP DATABASE, which take effect at
// once, outside any transaction.
func (s *Session) DefineDatabase(ctx context.Context, statement *query.Statement, run func() error) error {
	s.catalog.order.Lock()
	defer s.catalog.order.Unlock()
	e, _, err := s.newEntry(ctx, statement)
	if err != nil {
		return err
	}
	dropped, err := sidecar.JSON[uint32](ctx, s.conn, `SELECT oid FROM pg_catalog.pg_database WHERE datname = $1`,
		statement.Tree.GetDropdbStmt().GetDbname())
	if err != nil {
		return err
	}
	// Logging first, uncommitted, finds out whether storage is there.
	if err := s.vault.Begin(ctx, enginewire.Begin); err != nil {
		return err
	}
	defer s.vault.Rollback(ctx)
	if err := e.append(ctx, s.vault); err != nil {
		return err
	}
	if err := run(); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	for _, o := range s.catalog.inDatabase(dropped) {
		if o.Kind == table && err == nil {
			err = s.vault.Drop(ctx, o.Number)
		}
	}
	if err == nil {
		err = s.vault.Commit(ctx)
	}
	if err != nil {
		return errors.Join(err, ErrDiverged)
	}
	return nil
}
