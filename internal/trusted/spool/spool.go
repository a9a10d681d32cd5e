// Package spool hands opened rows to the sidecar, for a statement to read.
//
// They go in one of two ways. An array parameter is quickest, but sits in memory.
// A spool, which is a table, takes any number of rows.
package spool

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// Prefix starts a name that no client may use: a spool has rows, of which its role may
// have a right to only some columns, or only through a view.
const Prefix = "blindrank_spool_"

// A Spool lasts at most until the transaction ends.
type Spool struct {
	Name string // qualified, and fit for SQL
	// Temporary is set if it is the session's own, and so may be dropped early.
	Temporary bool
	Room      int64 // the bytes that it has taken of the sidecar's
}

// A Design says what a spool has of a table.
type Design struct {
	Table   *schema.Table
	Columns []int   // by number, in the table's order
	Keyed   bool    // it has the table's primary key
	Indexes [][]int // the columns of each
	// Analyzed is set if the statement's plan may depend on statistics.
	Analyzed bool
	// Unfiltered is set if it will get as many rows as its stream says.
	Unfiltered bool
}

// Whole returns the design of a spool with all of a table's columns, and nothing more.
func Whole(t *schema.Table) Design { return Design{Table: t, Columns: allColumns(t)} }

func allColumns(t *schema.Table) (numbers []int) {
	for _, c := range t.Columns {
		numbers = append(numbers, c.Number)
	}
	return numbers
}

// A maker makes one spool.
type maker struct {
	Design
	meter
	conn    *sidecar.Conn
	name    string
	rows    int
	tallies []tally // by column, if they are needed
}

// Make streams rows into a new spool. It fails if they do not fit the sidecar's room.
func Make(ctx context.Context, tx *txn.Tx, design Design, rows vault.Stream) (s Spool, err error) {
	if design.Unfiltered {
		if err := checkRoom(tx, design.Table, design.Columns, rows.Rows); err != nil {
			return s, err
		}
	}
	m := &maker{Design: design, meter: meter{tx: tx}}
	s.Temporary = !tx.Inspection.ReadOnly && tx.Inspection.MayMakeTables
	if s.Temporary {
		err = m.makeOwn(ctx, rows)
	} else {
		err = m.lend(ctx, rows)
	}
	if err != nil { // which undoes the spool
		tx.Sidecar.Room.Return(tx.Conn, m.taken)
		return Spool{}, err
	}
	s.Name, s.Room = m.name, m.taken
	return s, nil
}

func (m *maker) makeOwn(ctx context.Context, rows vault.Stream) error {
	m.conn = m.tx.Conn
	m.name = "pg_temp." + m.tx.NewName(Prefix)
	m.tx.Spooled = true
	if err := m.conn.Exec(ctx, "CREATE TEMP TABLE "+m.name+m.definition()+" ON COMMIT DROP"); err != nil {
		return err
	}
	return m.fill(ctx, "", rows)
}

// lend is for a transaction that cannot create a table. Another session does, with
// its rows frozen so that any snapshot sees them.
func (m *maker) lend(ctx context.Context, rows vault.Stream) (err error) {
	tx := m.tx
	m.conn, err = tx.Admin(ctx)
	if err != nil {
		return err
	}
	m.name = fmt.Sprintf("information_schema.%s_%d", tx.NewName(Prefix), tx.Conn.PID())
	tx.Lent = append(tx.Lent, m.name)
	err = m.conn.Exec(ctx, fmt.Sprintf("BEGIN; CREATE UNLOGGED TABLE %s%s WITH (autovacuum_enabled = off); GRANT SELECT ON %[1]s TO %[3]s",
		m.name, m.definition(), pgx.Identifier{tx.Inspection.Role}.Sanitize()))
	if err == nil {
		err = m.fill(ctx, ", FREEZE", rows)
	}
	ended := m.conn.Exec(context.WithoutCancel(ctx), "COMMIT") // rolls back after a failure
	return cmp.Or(err, ended)
}

func (m *maker) column(number int) *schema.Column { return &m.Table.Columns[m.Table.Index(number)] }

// definition returns the spool's columns, in brackets. COPY would run a domain's checks again,
// so a column that may no longer pass them starts with its base type, and gets the domain afterwards.
func (m *maker) definition() string {
	var parts []string
	for _, number := range m.Columns {
		c := m.column(number)
		part := c.SQL() + " " + c.TypeSQL
		if c.Lapsing {
			part = c.SQL() + " " + c.BaseTypeSQL
		}
		if c.Collation != "" {
			part += " COLLATE " + c.Collation
		}
		parts = append(parts, part)
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

// fill puts rows into the new spool, and then gives it its indexes and statistics.
func (m *maker) fill(ctx context.Context, options string, rows vault.Stream) error {
	if err := m.copyIn(ctx, options, rows); err != nil {
		return err
	}
	finish := slices.Concat(m.index(), m.analyze())
	for _, number := range m.Columns {
		if c := m.column(number); c.Lapsing {
			finish = append(finish, sidecar.Call("SELECT pg_catalog.blindrank_relabel($1, $2, $3)", m.name, c.Name, fmt.Sprint(c.Type))...)
		}
	}
	if len(finish) == 0 {
		return nil
	}
	return m.conn.Exchange(ctx, nil, finish...)
}

func (m *maker) copyIn(ctx context.Context, options string, rows vault.Stream) error {
	var places []int
	for _, number := range m.Columns {
		places = append(places, m.Table.Index(number))
	}
	if m.Analyzed || m.Indexes != nil {
		m.tallies = make([]tally, len(places))
	}
	indexes := len(m.Indexes)
	if m.Keyed {
		indexes++
	}
	values := make(schema.Row, len(places))
	return m.conn.CopyRows(ctx, "COPY "+m.name+" FROM STDIN (FORMAT binary"+options+")", func(put func(schema.Row) error) error {
		return rows.Each(func(row vault.Row) error {
			for i, place := range places {
				values[i] = row.Values[place]
			}
			for i := range m.tallies {
				m.tallies[i].add(values[i])
			}
			m.rows++
			if err := m.add(values, indexes); err != nil {
				return err
			}
			return put(values)
		})
	})
}

const (
	minIndexedRows = 64
	maxEntryBytes  = 2000 // a B-tree refuses an entry of over a third of a page
	sampleRows     = 4000
)

// index returns the statements that build the spool's indexes.
func (m *maker) index() (statements []pgproto3.FrontendMessage) {
	for _, key := range m.Table.UniqueKeys {
		if m.Keyed && key.Primary {
			statements = sidecar.Call("ALTER TABLE " + m.name + " ADD PRIMARY KEY (" + m.Table.List(key.Columns, "%s") + ")")
		}
	}
	for _, columns := range m.Indexes {
		longest := 0
		for _, number := range columns {
			longest += m.tallies[slices.Index(m.Columns, number)].longest
		}
		if m.rows >= minIndexedRows && longest <= maxEntryBytes {
			statements = append(statements, sidecar.Call("CREATE INDEX ON "+m.name+" ("+m.Table.List(columns, "%s")+")")...)
		}
	}
	return statements
}

// analyze returns the statement that gives the spool statistics, if it is to have any.
func (m *maker) analyze() []pgproto3.FrontendMessage {
	if !m.Analyzed {
		return nil
	}
	percent := 100.0
	if m.rows > 2*sampleRows {
		percent = 100 * sampleRows / float64(m.rows)
	}
	var distincts []string
	for i := range m.tallies {
		distincts = append(distincts, fmt.Sprintf("%.0f", min(m.tallies[i].distinct(), float64(m.rows))))
	}
	return sidecar.Call("SELECT pg_catalog.blindrank_analyze($1, $2, $3)", m.name, fmt.Sprint(percent), "{"+strings.Join(distincts, ",")+"}")
}
