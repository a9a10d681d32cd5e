package proxy

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

// spoolPrefix starts a name that no client may use: a spool has whole rows, of which
// its role may have a right to only some columns, or only through a view.
const spoolPrefix = "blindrank_spool_"

// spool streams rows into a table that lasts at most until the transaction ends.
func (j *job) spool(ctx context.Context, s *spliced, t *schema.Table, source rowSource) (string, error) {
	if j.inspection.ReadOnly || !j.inspection.MayMakeTables {
		return j.lendSpool(ctx, t, source)
	}
	name := "pg_temp." + j.newName(spoolPrefix)
	j.tx.spooled = true
	if err := j.conn.Exec(ctx, "CREATE TEMP TABLE "+name+j.spoolColumns(t)+" ON COMMIT DROP"); err != nil {
		return "", err
	}
	s.spools = append(s.spools, name)
	return name, fill(ctx, j.conn, "COPY "+name+" FROM STDIN (FORMAT binary)", source)
}

// lendSpool is for a transaction that cannot create a table. Another session
// does, with its rows frozen so that any snapshot sees them, and no statistics.
func (j *job) lendSpool(ctx context.Context, t *schema.Table, source rowSource) (name string, err error) {
	if _, err := j.adminConn(ctx); err != nil {
		return "", err
	}
	name = fmt.Sprintf("information_schema.%s_%d", j.newName(spoolPrefix), j.conn.PID())
	err = j.admin.Exec(ctx, fmt.Sprintf("BEGIN; CREATE UNLOGGED TABLE %s%s WITH (autovacuum_enabled = off); GRANT SELECT ON %[1]s TO %[3]s",
		name, j.spoolColumns(t), pgx.Identifier{j.inspection.Role}.Sanitize()))
	if err == nil {
		err = fill(ctx, j.admin, "COPY "+name+" FROM STDIN (FORMAT binary, FREEZE)", source)
	}
	j.tx.lent = append(j.tx.lent, name)
	if ended := j.admin.Exec(context.WithoutCancel(ctx), "COMMIT"); err == nil { // rolls back after a failure
		err = ended
	}
	return name, err
}

// dropLentSpools is for when their transaction has ended.
func (s *session) dropLentSpools() {
	if len(s.tx.lent) > 0 {
		// If this fails the sidecar is going down, and they with it.
		_ = s.admin.Exec(context.Background(), "DROP TABLE IF EXISTS "+strings.Join(s.tx.lent, ", "))
	}
}

func (j *job) spoolColumns(t *schema.Table) string {
	var parts []string
	for i := range t.Columns {
		c := &t.Columns[i]
		if parts = append(parts, c.SQL()+" "+c.TypeName); c.Collation != "" {
			parts[i] += " COLLATE " + c.Collation
		}
	}
	if i := slices.IndexFunc(t.UniqueKeys, func(k schema.UniqueKey) bool { return k.Primary }); i >= 0 && j.bound.Groups {
		parts = append(parts, "PRIMARY KEY"+columnList(t, func(c *schema.Column) bool { return slices.Contains(t.UniqueKeys[i].Columns, c.Number) }))
	}
	return " (" + strings.Join(parts, ", ") + ")"
}

// fill runs a binary COPY of the rows.
func fill(ctx context.Context, conn *sidecar.Conn, sql string, source rowSource) error {
	_, err := conn.CopyIn(ctx, sql, func(_ *pgproto3.CopyInResponse, w io.Writer) error {
		out := bufio.NewWriterSize(w, 64<<10)
		tuple := []byte("PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00") // no flags or extension
		err := source.each(func(row vault.Row) error {
			tuple = binary.BigEndian.AppendUint16(tuple, uint16(len(row.Values)))
			for _, value := range row.Values {
				tuple = appendValue(tuple, value)
			}
			_, err := out.Write(tuple)
			tuple = tuple[:0]
			return err
		})
		if err != nil {
			return err
		}
		_, _ = out.Write(append(tuple, 0xff, 0xff)) // Flush repeats any error
		return out.Flush()
	})
	return err
}

// dropSpools frees a statement's spools early in a long transaction, unless a
// cursor still reads them.
func (j *job) dropSpools(ctx context.Context, s *spliced) error {
	open := j.portal.Limit > 0 || j.bound.Tree.GetDeclareCursorStmt() != nil
	if len(s.spools) == 0 || open || !j.tx.explicit || j.conn.Status != sidecar.Active {
		return nil
	}
	return j.conn.Exec(ctx, "DROP TABLE "+strings.Join(s.spools, ", "))
}
