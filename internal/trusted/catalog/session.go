package catalog

import (
	"context"
	"math"
	"slices"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A Session is one client's view of the catalog.
type Session struct {
	catalog      *Catalog
	conn         *sidecar.Conn
	vault        *vault.Vault
	database     uint32
	databaseName string

	tables  map[uint32]*schema.Table
	version int64 // of the catalog, when tables were read
}

// Session ties a sidecar connection and a vault to the catalog.
func (c *Catalog) Session(ctx context.Context, conn *sidecar.Conn, v *vault.Vault) (*Session, error) {
	database, err := sidecar.JSON[struct {
		OID  uint32
		Name string
	}](ctx, conn, `SELECT pg_catalog.json_build_object('OID', oid::bigint, 'Name', datname)
		FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()`)
	return &Session{catalog: c, conn: conn, vault: v, database: database.OID, databaseName: database.Name, tables: map[uint32]*schema.Table{}}, err
}

// Known reports whether a relation is an encrypted table or a sequence.
func (s *Session) Known(oid uint32) bool { return s.catalog.object(location{s.database, oid}) != nil }

// IsTable reports whether a relation is the shadow of an encrypted table.
func (s *Session) IsTable(oid uint32) bool {
	o := s.catalog.object(location{s.database, oid})
	return o != nil && o.Kind == table
}

// Table returns the encrypted table that a relation is the shadow of, or nil. The
// caller must have locked it. Its definition is read through describer, which
// must see the latest, and is kept until any definition changes.
func (s *Session) Table(ctx context.Context, oid uint32, describer func() (*sidecar.Conn, error)) (*schema.Table, error) {
	o := s.catalog.object(location{s.database, oid})
	if o == nil || o.Kind != table {
		return nil, nil
	}
	version, stable := s.catalog.Version()
	if !stable || version != s.version {
		s.tables, s.version = map[uint32]*schema.Table{}, version
	}
	if t := s.tables[oid]; t != nil {
		return t, nil
	}
	conn, err := describer()
	if err != nil {
		return nil, err
	}
	t, err := conn.Table(ctx, oid)
	if err != nil {
		return nil, err
	}
	t.Number = o.Number
	for i := range t.Indexes {
		if o := s.catalog.object(location{s.database, t.Indexes[i].OID}); o != nil {
			t.Indexes[i].Paper = new(o.Index)
			t.Indexes[i].Paper.Number = o.Number
		}
	}
	if stable {
		s.tables[oid] = t
	}
	return t, nil
}

// OwnTable is Table through the session's own connection.
func (s *Session) OwnTable(ctx context.Context, oid uint32) (*schema.Table, error) {
	return s.Table(ctx, oid, func() (*sidecar.Conn, error) { return s.conn, nil })
}

// Tables lists the database's encrypted tables.
func (s *Session) Tables(ctx context.Context) ([]uint32, error) {
	oids, err := sidecar.JSON[[]uint32](ctx, s.conn,
		`SELECT pg_catalog.json_agg(oid::bigint ORDER BY oid) FROM pg_catalog.pg_class WHERE relkind = 'r'`)
	return slices.DeleteFunc(oids, func(oid uint32) bool { return !s.Known(oid) }), err
}

// SaveSequences stores the marks of the sequences that the transaction has
// used. As sequences are outside transactions, it needs a vault of its own.
func (s *Session) SaveSequences(ctx context.Context, outside *vault.Vault) error {
	if !s.catalog.anySequence.Load() {
		return nil
	}
	s.catalog.marking.Lock()
	defer s.catalog.marking.Unlock()
	used, err := sidecar.JSON[[]struct {
		OID uint32
		mark
	}](ctx, s.conn, `SELECT pg_catalog.blindrank_sequences()`)
	if err != nil {
		return err
	}
	for _, state := range used {
		o := s.catalog.object(location{s.database, state.OID})
		if o == nil || o.mark == state.mark {
			continue
		}
		s.catalog.marks++
		o.mark = mark{Last: math.MinInt64} // unknown, should the answer be lost
		if err := outside.PutMark(ctx, state.seal(outside.Keys, o.Number), s.catalog.marks); err != nil {
			return err
		}
		o.mark = state.mark
	}
	return nil
}
