package catalog

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
)

// A restorer replays the log on an empty sidecar.
type restorer struct {
	*Session
	server *sidecar.Server
	oids   map[uint64]uint32 // by number
}

// Restore replays the log on a new sidecar.
func (l *Log) Restore(ctx context.Context, server *sidecar.Server) (*Catalog, error) {
	r := restorer{Session: &Session{catalog: &Catalog{objects: map[location]*object{}}}, server: server, oids: map[uint64]uint32{}}
	defer r.disconnect()
	for i := range l.entries {
		if err := r.replay(ctx, &l.entries[i]); sqlerr.Is(err, sqlerr.ConnectionFailure) || sqlerr.Is(err, sqlerr.AdminShutdown) || ctx.Err() != nil {
			return nil, cmp.Or(err, ctx.Err())
		} else if err != nil {
			// The message could quote a name, and this error is logged.
			return nil, fmt.Errorf("entry %d of the sealed catalog fails on this PostgreSQL with SQLSTATE %s: "+
				"install the version, extensions and collations that it was written with", i+1, sqlerr.From(err).Code)
		}
	}
	return r.catalog, r.advanceSequences(ctx, l)
}

// AllTables returns the definitions of every database's tables.
func (c *Catalog) AllTables(ctx context.Context, server *sidecar.Server) (tables []*schema.Table, err error) {
	r := restorer{Session: &Session{catalog: c}, server: server}
	defer r.disconnect()
	err = r.eachDatabase(ctx, func() error {
		oids, err := r.Tables(ctx)
		for i := 0; i < len(oids) && err == nil; i++ {
			var t *schema.Table
			t, err = r.OwnTable(ctx, oids[i])
			tables = append(tables, t)
		}
		return err
	})
	return tables, err
}

// eachDatabase connects to each database that has held anything.
func (r *restorer) eachDatabase(ctx context.Context, visit func() error) error {
	if err := r.connect(ctx, "template1"); err != nil {
		return err
	}
	databases, err := sidecar.JSON[map[string]uint32](ctx, r.conn,
		`SELECT pg_catalog.json_object_agg(datname, oid::bigint) FROM pg_catalog.pg_database`)
	for _, name := range slices.Sorted(maps.Keys(databases)) {
		if err == nil && len(r.catalog.inDatabase(databases[name])) > 0 {
			if err = r.connect(ctx, name); err == nil {
				err = visit()
			}
		}
	}
	return err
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
	r.Session, err = r.catalog.Session(ctx, conn, nil)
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
func (r *restorer) advanceSequences(ctx context.Context, l *Log) error {
	return r.eachDatabase(ctx, func() error {
		for oid, o := range r.catalog.inDatabase(r.database) {
			m, stored, err := l.mark(o.Number)
			if o.mark = m; stored && err == nil {
				err = r.conn.Exchange(ctx, nil, sidecar.Call(`SELECT pg_catalog.setval(oid, $2, $3) FROM pg_catalog.pg_class WHERE oid = $1`,
					fmt.Sprint(oid), fmt.Sprint(m.Last), fmt.Sprint(m.Called))...)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
