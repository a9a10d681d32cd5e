package catalog

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	pg "github.com/pganalyze/pg_query_go/v6"

	"blindrank/internal/query"
	"blindrank/internal/s1"
	"blindrank/internal/seal"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
)

// ErrDiverged marks an error after which the sidecar may differ from the sealed
// catalog. Only a restart, which rebuilds the sidecar, is safe.
var ErrDiverged = errors.New("the sidecar may no longer match storage")

// A change is a relation that the transaction may have created or dropped.
type change struct {
	OID                uint32
	Gone, Temporary    bool
	Kind, Schema, Name string
}

func (s *Session) newEntry(ctx context.Context, statement *query.Statement) (e *entry, temporary []string, err error) {
	found, err := sidecar.JSON[struct {
		circumstances
		Temporary []string
	}](ctx, s.conn, `SELECT pg_catalog.blindrank_context()`)
	return &entry{Database: s.databaseName, circumstances: found.circumstances, SQL: statement.SQL}, found.Temporary, err
}

// Define has run apply a DDL statement to the sidecar, and does to storage what
// that did. Both must be in the client's transaction.
func (s *Session) Define(ctx context.Context, statement *query.Statement, run func() error) error {
	e, temporary, err := s.newEntry(ctx, statement)
	if err != nil {
		return err
	}
	if err := run(); err != nil {
		return err
	}
	if err := s.mirror(ctx, e); err != nil {
		return err
	}
	if statement.Tree.GetDropStmt() != nil {
		if err := s.checkColumnsKept(ctx); err != nil {
			return err
		}
	}
	switch tree := statement.Tree; {
	case tree.GetDropStmt().GetRemoveType() == pg.ObjectType_OBJECT_TABLE:
		// Logged by number, as the statement may also name temporary tables.
		if e.SQL = ""; len(e.Dropped) == 0 {
			return nil
		}
	case (tree.GetCreateStmt() != nil || tree.GetCreateSeqStmt() != nil) && len(e.Created) == 0:
		return nil // temporary, or there already
	default:
		if i := slices.IndexFunc(temporary, func(name string) bool { return statement.Words[name] }); i >= 0 {
			return sqlerr.Unsupported("Drop the temporary object first, or use another session.",
				"a lasting definition cannot mention %q, which names a temporary object", temporary[i])
		}
	}
	s.catalog.order.RLock()
	defer s.catalog.order.RUnlock()
	return s.log(ctx, e)
}

// mirror creates and drops in storage what the sidecar has, and notes it in e.
func (s *Session) mirror(ctx context.Context, e *entry) error {
	changes, err := sidecar.JSON[[]change](ctx, s.conn, `SELECT pg_catalog.blindrank_changed()`)
	for _, c := range changes {
		switch o := s.catalog.object(location{s.database, c.OID}); {
		case err != nil:
			return err
		case o != nil && o.table != nil && c.Gone:
			e.Dropped = append(e.Dropped, o.number)
			err = s.vault.Drop(ctx, o.table)
		case o == nil && !c.Gone && !c.Temporary && (c.Kind == "r" || c.Kind == "S") && !(sidecar.Relation{OID: c.OID}).System():
			err = s.create(ctx, e, c)
		}
	}
	return err
}

func (s *Session) create(ctx context.Context, e *entry, c change) error {
	random := token.RandomID()
	created := creation{
		Name:     pgx.Identifier{c.Schema, c.Name}.Sanitize(),
		Number:   binary.BigEndian.Uint64(random[:]),
		Sequence: c.Kind == "S",
	}
	e.Created = append(e.Created, created)
	o, err := s.register(ctx, c.OID, created)
	if err != nil || created.Sequence {
		return err
	}
	return s.vault.Create(ctx, o.table)
}

// checkColumnsKept refuses a CASCADE that reached a column of a table that stays.
func (s *Session) checkColumnsKept(ctx context.Context) error {
	oids, err := sidecar.JSON[[]uint32](ctx, s.conn,
		`SELECT pg_catalog.json_agg(attrelid::bigint) FROM pg_catalog.pg_attribute WHERE attisdropped`)
	for _, oid := range oids {
		if t, _ := s.Lookup(oid); t != nil {
			return sqlerr.Unsupported("Drop the table first.", "cannot drop a column of encrypted table %q", t.Name)
		}
	}
	return err
}

func (s *Session) log(ctx context.Context, e *entry) error {
	id := token.RandomID()
	return s.vault.Do(ctx, s1.Call{Kind: s1.KindAppendCatalog, Request: &s1.Record{ID: id, Data: s.vault.Keys.Seal(seal.CatalogEntry, id, e)}})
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
	if err := s.vault.Begin(ctx, false); err != nil {
		return err
	}
	defer s.vault.Rollback(ctx)
	if err := s.log(ctx, e); err != nil {
		return err
	}
	if err := run(); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	for _, o := range s.catalog.inDatabase(dropped) {
		if o.table != nil && err == nil {
			err = s.vault.Drop(ctx, o.table)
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
