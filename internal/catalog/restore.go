package catalog

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"blindrank/internal/s1"
	"blindrank/internal/seal"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
	"blindrank/internal/vault"
)

// A restorer replays the log on an empty sidecar.
type restorer struct {
	*Session
	server *sidecar.Server
	marks  map[token.ID][]byte
	oids   map[uint64]uint32 // by number
}

// Restore rebuilds a new sidecar from the sealed catalog.
func Restore(ctx context.Context, server *sidecar.Server, v *vault.Vault) (*Catalog, error) {
	var stored s1.Catalog
	if err := v.Do(ctx, s1.Call{Kind: s1.KindReadCatalog, Reply: &stored}); err != nil {
		return nil, err
	}
	r := restorer{
		Session: &Session{catalog: &Catalog{objects: map[location]*object{}}, vault: v},
		server:  server, marks: map[token.ID][]byte{}, oids: map[uint64]uint32{},
	}
	defer r.disconnect()
	for _, record := range stored.Marks {
		r.marks[record.ID] = record.Data
	}
	for i, record := range stored.Entries {
		var e entry
		if err := v.Keys.Open(seal.CatalogEntry, record.ID, record.Data, &e); err != nil {
			return nil, err
		}
		if err := r.replay(ctx, &e); err != nil {
			// The message could quote a name, and this error is logged.
			return nil, fmt.Errorf("entry %d of the sealed catalog fails on this PostgreSQL with SQLSTATE %s: "+
				"install the version, extensions and collations that it was written with", i+1, sqlerr.From(err).Code)
		}
	}
	return r.catalog, r.advanceSequences(ctx)
}

func (r *restorer) disconnect() {
	if r.conn != nil {
		r.conn.Close()
	}
}

func (r *restorer) connect(ctx context.Context, database string) error {
	if r.conn != nil && database == r.databaseName {
		return nil
	}
	r.disconnect()
	conn, err := r.server.Admin(ctx, database)
	if err != nil {
		return err
	}
	r.Session, err = r.catalog.Session(ctx, conn, r.vault)
	return err
}

func (r *restorer) replay(ctx context.Context, e *entry) error {
	if err := r.connect(ctx, e.Database); err != nil {
		return err
	}
	if err := r.run(ctx, e); err != nil {
		return err
	}
	for _, created := range e.Created {
		if err := r.adopt(ctx, created); err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) run(ctx context.Context, e *entry) error {
	if e.SQL == "" {
		return r.drop(ctx, e.Dropped)
	}
	for _, setting := range append([][2]string{{"session_authorization", e.SessionUser}}, e.Settings...) {
		if err := r.conn.Exchange(ctx, nil, sidecar.Call(`SELECT pg_catalog.set_config($1, $2, false)`, setting[:]...)...); err != nil {
			return err
		}
	}
	if err := r.conn.Exec(ctx, e.SQL); err != nil {
		return err
	}
	return r.conn.Exec(ctx, `SET SESSION AUTHORIZATION DEFAULT; SET ROLE NONE; SET search_path = pg_catalog`)
}

func (r *restorer) drop(ctx context.Context, numbers []uint64) error {
	var oids []string
	for _, number := range numbers {
		oids = append(oids, strconv.FormatUint(uint64(r.oids[number]), 10))
	}
	names, err := sidecar.JSON[[]string](ctx, r.conn, `SELECT pg_catalog.json_agg(oid::pg_catalog.regclass)
		FROM pg_catalog.pg_class WHERE oid = ANY ($1) AND relkind = 'r'`, "{"+strings.Join(oids, ",")+"}")
	if err != nil || len(names) == 0 {
		return err
	}
	return r.conn.Exec(ctx, `DROP TABLE `+strings.Join(names, ", ")+` CASCADE`)
}

// adopt gives a recreated relation its old number.
func (r *restorer) adopt(ctx context.Context, created creation) error {
	oid, err := sidecar.JSON[uint32](ctx, r.conn, `SELECT $1::pg_catalog.regclass::pg_catalog.oid`, created.Name)
	r.oids[created.Number] = oid
	r.catalog.add(location{r.database, oid}, &object{creation: created})
	return err
}

// advanceSequences moves each sequence to its mark, once it has its last definition.
func (r *restorer) advanceSequences(ctx context.Context) error {
	if err := r.connect(ctx, "template1"); err != nil {
		return err
	}
	databases, err := sidecar.JSON[map[string]uint32](ctx, r.conn,
		`SELECT pg_catalog.json_object_agg(datname, oid::bigint) FROM pg_catalog.pg_database`)
	for name, database := range databases {
		for oid, o := range r.catalog.inDatabase(database) {
			id := r.vault.Keys.RelationID(o.Number)
			if err != nil || r.marks[id] == nil {
				continue
			}
			if err = errors.Join(r.vault.Keys.Open(seal.SequenceMark, id, r.marks[id], &o.mark), r.connect(ctx, name)); err == nil {
				err = r.conn.Exchange(ctx, nil, sidecar.Call(`SELECT pg_catalog.setval(oid, $2, $3) FROM pg_catalog.pg_class WHERE oid = $1`,
					fmt.Sprint(oid), fmt.Sprint(o.mark.Last), fmt.Sprint(o.mark.Called))...)
			}
		}
	}
	return err
}
