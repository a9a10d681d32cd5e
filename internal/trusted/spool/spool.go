// Package spool hands opened rows to the sidecar, for a statement to read.
//
// They go in one of two ways. An array parameter is quickest, but sits in memory.
// A spool, which is a table, takes any number of rows.
package spool

import (
	"bufio"
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// Prefix starts a name that no client may use: a spool has whole rows, of which
// its role may have a right to only some columns, or only through a view.
const Prefix = "blindrank_spool_"

// A Spool lasts at most until the transaction ends.
type Spool struct {
	Name string // qualified, and fit for SQL
	// Temporary is set if it is the session's own, and so may be dropped early.
	Temporary bool
}

// Make streams rows into a new spool. If keyed, that has the table's primary key.
func Make(ctx context.Context, tx *txn.Tx, t *schema.Table, rows vault.Stream, keyed bool) (Spool, error) {
	if tx.Inspection.ReadOnly || !tx.Inspection.MayMakeTables {
		return lend(ctx, tx, t, rows, keyed)
	}
	s := Spool{Name: "pg_temp." + tx.NewName(Prefix), Temporary: true}
	tx.Spooled = true
	if err := tx.Conn.Exec(ctx, "CREATE TEMP TABLE "+s.Name+definition(t, keyed)+" ON COMMIT DROP"); err != nil {
		return s, err
	}
	return s, fill(ctx, tx.Conn, t, s.Name, "", rows)
}

// lend is for a transaction that cannot create a table. Another session does, with
// its rows frozen so that any snapshot sees them, and no statistics.
func lend(ctx context.Context, tx *txn.Tx, t *schema.Table, rows vault.Stream, keyed bool) (Spool, error) {
	admin, err := tx.Admin(ctx)
	if err != nil {
		return Spool{}, err
	}
	name := fmt.Sprintf("information_schema.%s_%d", tx.NewName(Prefix), tx.Conn.PID())
	tx.Lent = append(tx.Lent, name)
	err = admin.Exec(ctx, fmt.Sprintf("BEGIN; CREATE UNLOGGED TABLE %s%s WITH (autovacuum_enabled = off); GRANT SELECT ON %[1]s TO %[3]s",
		name, definition(t, keyed), pgx.Identifier{tx.Inspection.Role}.Sanitize()))
	if err == nil {
		err = fill(ctx, admin, t, name, ", FREEZE", rows)
	}
	ended := admin.Exec(context.WithoutCancel(ctx), "COMMIT") // rolls back after a failure
	return Spool{Name: name}, cmp.Or(err, ended)
}

// definition returns a spool's columns, in brackets.
func definition(t *schema.Table, keyed bool) string {
	var parts []string
	for _, c := range t.Columns {
		part := c.SQL() + " " + c.TypeSQL
		if c.Lapsing {
			part = c.SQL() + " " + c.BaseTypeSQL
		}
		if c.Collation != "" {
			part += " COLLATE " + c.Collation
		}
		parts = append(parts, part)
	}
	for _, key := range t.UniqueKeys {
		if keyed && key.Primary {
			parts = append(parts, "PRIMARY KEY ("+t.List(key.Columns, "%s")+")")
		}
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

// copyHeader starts COPY's binary format: a signature, no flags and no extension.
const copyHeader = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00"

// fill puts rows into a new spool. COPY would run a domain's checks again, so a column
// that may no longer pass them starts with its base type, and gets the domain afterwards.
func fill(ctx context.Context, conn *sidecar.Conn, t *schema.Table, name, options string, rows vault.Stream) error {
	if err := copyIn(ctx, conn, "COPY "+name+" FROM STDIN (FORMAT binary"+options+")", rows); err != nil {
		return err
	}
	var relabel []pgproto3.FrontendMessage
	for _, c := range t.Columns {
		if c.Lapsing {
			relabel = append(relabel, sidecar.Call("SELECT pg_catalog.blindrank_relabel($1, $2, $3)", name, c.Name, fmt.Sprint(c.Type))...)
		}
	}
	if relabel == nil {
		return nil
	}
	return conn.Exchange(ctx, nil, relabel...)
}

// copyIn runs a binary COPY of the rows.
func copyIn(ctx context.Context, conn *sidecar.Conn, sql string, rows vault.Stream) error {
	_, err := conn.CopyIn(ctx, sql, func(_ *pgproto3.CopyInResponse, w io.Writer) error {
		out := bufio.NewWriterSize(w, 64<<10)
		_, _ = out.WriteString(copyHeader) // Flush repeats any error
		var tuple []byte
		err := rows.Each(func(row vault.Row) error {
			tuple = binary.BigEndian.AppendUint16(tuple[:0], uint16(len(row.Values)))
			for _, value := range row.Values {
				tuple = appendValue(tuple, value)
			}
			_, err := out.Write(tuple)
			return err
		})
		if err != nil {
			return err
		}
		_, _ = out.WriteString("\xff\xff")
		return out.Flush()
	})
	return err
}
