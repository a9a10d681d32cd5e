package catalog

import (
	"context"

	"blindrank/internal/s1"
	"blindrank/internal/schema"
	"blindrank/internal/seal"
	"blindrank/internal/sidecar"
	"blindrank/internal/vault"
)

// A Session is one client's view of the catalog.
type Session struct {
	catalog      *Catalog
	conn         *sidecar.Conn
	vault        *vault.Vault
	database     uint32
	databaseName string
}

// Session ties a sidecar connection and a vault to the catalog.
func (c *Catalog) Session(ctx context.Context, conn *sidecar.Conn, v *vault.Vault) (*Session, error) {
	database, err := sidecar.JSON[struct {
		OID  uint32
		Name string
	}](ctx, conn, `SELECT pg_catalog.json_build_object('OID', oid::bigint, 'Name', datname)
		FROM pg_catalog.pg_database WHERE datname = pg_catalog.current_database()`)
	return &Session{catalog: c, conn: conn, vault: v, database: database.OID, databaseName: database.Name}, err
}

// Lookup returns the encrypted table that a relation is the shadow of. For a
// sequence it returns nil, and known is still true.
func (s *Session) Lookup(oid uint32) (t *schema.Table, known bool) {
	if o := s.catalog.object(location{s.database, oid}); o != nil {
		return o.table, true
	}
	return nil, false
}

// Tables lists the database's encrypted tables.
func (s *Session) Tables(ctx context.Context) (tables []*schema.Table, err error) {
	oids, err := sidecar.JSON[[]uint32](ctx, s.conn,
		`SELECT pg_catalog.json_agg(oid::bigint) FROM pg_catalog.pg_class WHERE relkind = 'r'`)
	for _, oid := range oids {
		if t, _ := s.Lookup(oid); t != nil {
			tables = append(tables, t)
		}
	}
	return tables, err
}

func (s *Session) register(ctx context.Context, oid uint32, created creation) (o *object, err error) {
	o = &object{number: created.Number}
	if !created.Sequence {
		if o.table, err = s.conn.Table(ctx, oid); err != nil {
			return nil, err
		}
		o.table.Number = created.Number
	}
	s.catalog.add(location{s.database, oid}, o)
	return o, nil
}

// SaveSequences stores the marks of the sequences that the transaction has
// used. As sequences are outside transactions, it needs a vault of its own.
func (s *Session) SaveSequences(ctx context.Context, outside *vault.Vault) error {
	if used, err := s.usedSequences(ctx); err != nil || len(used) == 0 {
		return err
	}
	s.catalog.marking.Lock()
	defer s.catalog.marking.Unlock()
	used, err := s.usedSequences(ctx) // again, now that no newer state can be stored first
	if err != nil {
		return err
	}
	for _, state := range used {
		o := s.catalog.object(location{s.database, state.OID})
		if o == nil || o.mark == state.mark {
			continue
		}
		id := outside.Keys.RelationID(o.number)
		record := s1.Record{ID: id, Data: outside.Keys.Seal(seal.SequenceMark, id, &state.mark)}
		if err := outside.Do(ctx, s1.Call{Kind: s1.KindPutMark, Request: &record}); err != nil {
			return err
		}
		o.mark = state.mark
	}
	return nil
}

type sequenceState struct {
	OID uint32
	mark
}

func (s *Session) usedSequences(ctx context.Context) ([]sequenceState, error) {
	return sidecar.JSON[[]sequenceState](ctx, s.conn, `SELECT pg_catalog.blindrank_sequences()`)
}
