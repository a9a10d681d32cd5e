package proxy

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// A shadow is a table's stand-in during one statement: the stored rows that are
// put into it, and what the statement did to them.
type shadow struct {
	table   *schema.Table
	rows    []vault.Row
	present map[enginewire.Handle]bool

	removed, locked []vault.Row
	added           []schema.Row
	successors      []schema.Row // of each removed row: its new version, or nil
}

// shadow returns the statement's shadow of a table.
func (s *spliced) shadow(t *schema.Table) *shadow {
	i := slices.IndexFunc(s.shadows, func(sh *shadow) bool { return sh.table == t })
	if i < 0 {
		i, s.shadows = len(s.shadows), append(s.shadows, newShadow(t))
	}
	return s.shadows[i]
}

func newShadow(t *schema.Table) *shadow {
	return &shadow{table: t, present: map[enginewire.Handle]bool{}}
}

// add takes the rows that it lacks, save those to skip.
func (sh *shadow) add(source rowSource, skip map[enginewire.Handle]bool) error {
	return source.each(func(row vault.Row) error {
		if !sh.present[row.Handle] && !skip[row.Handle] {
			sh.present[row.Handle], sh.rows = true, append(sh.rows, row.Clone())
		}
		return nil
	})
}

// load puts rows into a table's shadow, and returns their tuple IDs.
func (s *session) load(ctx context.Context, t *schema.Table, rows []vault.Row) (tids []string, err error) {
	for chunk := range slices.Chunk(rows, maxArrayRows) {
		array, err := arrayOf(t, held(chunk))
		if err != nil {
			return nil, err
		}
		_, placed, err := s.conn.Rows(ctx, "SELECT * FROM pg_catalog.blindrank_load($1, $2)",
			[]query.Param{{Value: fmt.Append(nil, t.OID)}, array}, pgproto3.TextFormat)
		if sqlerr.Is(err, sqlerr.UniqueViolation) { // two look-ups met two versions of a row
			err = errConcurrent
		}
		if err != nil {
			return nil, err
		}
		for _, row := range placed {
			tids = append(tids, string(row[0]))
		}
	}
	return tids, nil
}

// inSavepoint undoes whatever do does in the sidecar. Another session that writes
// the same keys waits for that, so it comes before anything that may wait in
// storage. To save a round trip, do may end by running undoSQL itself.
func (s *session) inSavepoint(ctx context.Context, do func() (undone bool, err error)) error {
	s.conn.QueueSQL("SAVEPOINT blindrank")
	undone, err := do()
	if undone && err == nil {
		s.conn.QueueSQL("RELEASE blindrank")
		return nil
	}
	return cmp.Or(err, s.conn.Exec(context.WithoutCancel(ctx), undoSQL+"; RELEASE blindrank"))
}

const undoSQL = "ROLLBACK TO blindrank"

// onShadows has run meet the shadows' rows, and notes what it did to them.
func (j *job) onShadows(ctx context.Context, shadows []*shadow, run func() error) error {
	return j.inSavepoint(ctx, func() (_ bool, err error) {
		tids := make([][]string, len(shadows))
		for i := 0; i < len(shadows) && err == nil; i++ {
			tids[i], err = j.load(ctx, shadows[i].table, shadows[i].rows)
		}
		if err == nil {
			err = run()
		}
		if err == nil {
			err = j.checkDialect() // the statement may have called set_config
		}
		for i := 0; i < len(shadows) && err == nil; i++ {
			err = j.capture(ctx, shadows[i], tids[i])
		}
		return false, err
	})
}

// capture compares a shadow with the rows that were loaded at tids. A row that is
// still there with an xmax has been locked; currtid2 follows one that is not to
// its new version, if it has one.
func (j *job) capture(ctx context.Context, sh *shadow, tids []string) error {
	sh.removed, sh.locked, sh.added, sh.successors = nil, nil, nil, nil
	loaded := tidArray(tids)
	sql, params := "SELECT ctid, * FROM "+sh.table.SQL()+" WHERE ctid <> ALL ($1)", []query.Param{loaded}
	readable := j.inspection.Readable(sh.table.OID)
	if !readable {
		sql, params = "SELECT place, (content).* FROM pg_catalog.blindrank_added($2, $1)", append(params, query.Param{Type: sh.table.RowType})
	}
	_, fresh, err := j.conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	versions := map[string]schema.Row{}
	for _, row := range fresh {
		sh.added, versions[string(row[0])] = append(sh.added, row[1:]), row[1:]
	}
	if err != nil || len(tids) == 0 {
		return err
	}
	sql = `SELECT n, pg_catalog.currtid2($2, old), s.xmax FROM pg_catalog.unnest($1) WITH ORDINALITY AS l (old, n)
		LEFT JOIN LATERAL (SELECT xmax FROM ` + sh.table.SQL() + ` blindrank WHERE blindrank.ctid = l.old OFFSET 0) s ON true WHERE s.xmax IS NULL OR s.xmax <> 0`
	if params = []query.Param{loaded, text(sh.table.SQL())}; !readable {
		sql, params = "SELECT * FROM pg_catalog.blindrank_fates($3, $1, $2)", append(params, text(sql))
	}
	_, fates, err := j.conn.Rows(ctx, sql, params, pgproto3.BinaryFormat)
	for _, fate := range fates {
		if row := sh.rows[schema.Integer(fate[0])-1]; fate[2] != nil {
			sh.locked = append(sh.locked, row)
		} else {
			sh.removed, sh.successors = append(sh.removed, row), append(sh.successors, versions[string(fate[1])])
		}
	}
	return err
}

func text(value string) query.Param { return query.Param{Type: pgtype.TextOID, Value: []byte(value)} }

func tidArray(tids []string) query.Param {
	if len(tids) == 0 {
		return query.Param{Type: pgtype.TIDArrayOID, Value: []byte("{}")}
	}
	return query.Param{Type: pgtype.TIDArrayOID, Value: []byte(`{"` + strings.Join(tids, `","`) + `"}`)}
}

// drain passes all of a shadow's rows to visit.
func (j *job) drain(ctx context.Context, t *schema.Table, visit func(schema.Row) error, then ...pgproto3.FrontendMessage) error {
	sql, params := "TABLE "+t.SQL(), []query.Param(nil)
	if !j.inspection.Readable(t.OID) {
		sql, params = "SELECT (content).* FROM pg_catalog.blindrank_added($1, '{}')", []query.Param{{Type: t.RowType}}
	}
	table := append(sidecar.Bind("", sql, params, []int16{pgproto3.BinaryFormat}), &pgproto3.Execute{})
	return j.conn.Exchange(ctx, func(m pgproto3.BackendMessage) error {
		if row, ok := m.(*pgproto3.DataRow); ok {
			return visit(row.Values)
		}
		return nil
	}, append(table, then...)...)
}
