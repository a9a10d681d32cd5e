package catalog

import (
	"context"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/catalog/state"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A Session is one client's view of the catalog. It is not safe for concurrent use.
type Session struct {
	catalog  *Catalog
	conn     sidecar.Privileged
	vault    *vault.Vault
	database uint32

	changing bool        // the transaction has run DDL
	numbered []numbering // by the transaction, in order

	tables  map[uint32]*schema.Table
	version int64 // of the catalog, when tables were read
}

// A numbering gives a relation a number that only its transaction sees, until that commits.
type numbering struct {
	oid uint32
	*relation
}

// Session ties a sidecar connection and a vault to the catalog.
func (c *Catalog) Session(ctx context.Context, conn *sidecar.Conn, v *vault.Vault) (*Session, error) {
	database, err := sidecar.JSON[uint32](ctx, conn,
		`SELECT oid FROM pg_catalog.pg_database WHERE datname OPERATOR(pg_catalog.=) pg_catalog.current_database()`)
	if err != nil {
		return nil, err
	}
	return &Session{catalog: c, conn: c.Sidecar.Privileged(conn), vault: v, database: database, tables: map[uint32]*schema.Table{}}, nil
}

// BeginChange is called before each statement of DDL.
func (s *Session) BeginChange() {
	if !s.changing {
		s.changing = true
		s.catalog.changing.Add(1)
	}
}

// End is called once the transaction has ended, either way.
func (s *Session) End() {
	if s.changing {
		s.catalog.version.Add(1)
		s.catalog.changing.Add(-1)
	}
	s.changing = false
	s.numbered = nil
}

// A Savepoint is how far a transaction had got.
type Savepoint int

// Savepoint returns what RollbackTo needs.
func (s *Session) Savepoint() Savepoint { return Savepoint(len(s.numbered)) }

// RollbackTo forgets the numbers that were given since a savepoint.
func (s *Session) RollbackTo(point Savepoint) { s.numbered = s.numbered[:point] }

// relation returns a relation as the transaction sees it, or nil if it has no number.
func (s *Session) relation(oid uint32) *relation {
	for _, n := range slices.Backward(s.numbered) {
		if n.oid == oid {
			return n.relation
		}
	}
	return s.catalog.relation(location{s.database, oid})
}

// Known reports whether a relation is an encrypted table, a sequence or one of the paper's indexes.
func (s *Session) Known(oid uint32) bool { return s.relation(oid) != nil }

// IsTable reports whether a relation is the shadow of an encrypted table.
func (s *Session) IsTable(oid uint32) bool {
	r := s.relation(oid)
	return r != nil && r.kind == state.Table
}

// Renumber gives a table a fresh number, as a rewrite gives PostgreSQL's a new file. The
// session sees it at once, and others when the transaction commits: the old number is then
// retired. The caller must have locked the table exclusively, and must create its new storage.
func (s *Session) Renumber(_ context.Context, oid uint32) error {
	if !s.IsTable(oid) {
		return sqlerr.New(sqlerr.InternalError, "", "relation %d is not an encrypted table", oid)
	}
	if err := s.catalog.checkWritable(location{s.database, oid}); err != nil {
		return err
	}
	s.BeginChange()
	s.number(oid, state.Table, nil)
	return nil
}

func (s *Session) number(oid uint32, kind state.Kind, paper *schema.PaperIndex) {
	s.numbered = append(s.numbered, numbering{oid, &relation{kind: kind, number: newNumber(), paper: paper}})
}

// Table returns the latest definition of the encrypted table that a relation is the shadow
// of, or nil. The caller must have locked it. It is kept until any definition changes.
//
// A transaction that has run DDL is asked itself. For any other, describer may give a session
// in READ COMMITTED, and must if the transaction is read-only and keeps one snapshot.
func (s *Session) Table(ctx context.Context, oid uint32, describer func() (*sidecar.Conn, error)) (*schema.Table, error) {
	if !s.IsTable(oid) {
		return nil, nil
	}
	version, stable := s.catalog.Version()
	if !stable || version != s.version {
		clear(s.tables)
		s.version = version
	}
	if t := s.tables[oid]; t != nil {
		return t, nil
	}
	if err := s.catalog.checkReadable(location{s.database, oid}); err != nil {
		return nil, err
	}
	if len(s.numbered) > 0 {
		describer = s.own
	}
	conn, err := describer()
	if err != nil {
		return nil, err
	}
	t, err := conn.Table(ctx, oid)
	if err != nil {
		return nil, err
	}
	r := s.relation(oid)
	if r == nil { // the caller had no lock, and it has gone
		return nil, nil
	}
	t.Number = r.number
	t.Layouts = r.layouts
	if err := s.numberKeys(t); err != nil {
		return nil, err
	}
	for i := range t.Indexes {
		if index := s.relation(t.Indexes[i].OID); index != nil {
			t.Indexes[i].Paper = new(*index.paper)
			t.Indexes[i].Paper.Number = index.number
		}
	}
	if stable {
		s.tables[oid] = t
	}
	return t, nil
}

// numberKeys gives a table's computed keys their numbers. Rows are sealed with those, so they must last.
func (s *Session) numberKeys(t *schema.Table) error {
	for i := range t.ComputedKeys {
		key := &t.ComputedKeys[i]
		if s.changing && !s.Known(key.OID) { // the transaction has just made it
			s.number(key.OID, state.Index, nil)
		}
		index := s.relation(key.OID)
		if index == nil {
			return sqlerr.New(sqlerr.InternalError, "", "unique index %q has no number", key.Name)
		}
		key.Number = index.number
	}
	return nil
}

func (s *Session) own() (*sidecar.Conn, error) { return s.conn.Conn, nil }

// OwnTable is Table through the session's own connection.
func (s *Session) OwnTable(ctx context.Context, oid uint32) (*schema.Table, error) {
	return s.Table(ctx, oid, s.own)
}

// Tables lists the database's encrypted tables.
func (s *Session) Tables(ctx context.Context) ([]uint32, error) {
	var oids []uint32
	for _, n := range s.numbered {
		oids = append(oids, n.oid)
	}
	s.catalog.mutex.Lock()
	for at := range s.catalog.relations {
		if at.database == s.database {
			oids = append(oids, at.oid)
		}
	}
	s.catalog.mutex.Unlock()
	oids = slices.DeleteFunc(oids, func(oid uint32) bool { return !s.IsTable(oid) })

	var there []uint32 // pg_relation_filenode sees past the snapshot
	err := s.conn.Run(ctx, `SELECT json_agg(DISTINCT id::bigint ORDER BY id::bigint) FROM unnest(blindrank_oids($1)) AS id
		WHERE pg_relation_filenode(id) IS NOT NULL`, oids, &there)
	return there, err
}

// Latest runs a query over PostgreSQL's catalogs that gives one JSON value, and decodes it.
// The query runs as a superuser, with the argument as $1 (jsonb). At any isolation level it sees
// all that has committed, and the transaction's own changes.
func (s *Session) Latest(ctx context.Context, query string, argument, result any) error {
	return s.conn.Latest(ctx, query, argument, result)
}
