package proxy

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"blindrank/internal/query"
	"blindrank/internal/schema"
	"blindrank/internal/sidecar"
	"blindrank/internal/sqlerr"
	"blindrank/internal/vault"
)

// Rows reach the sidecar in one of two ways. An array parameter is quickest,
// but sits in memory. A spool, which is a temporary table, takes any number of
// rows, but cannot be made in a read-only transaction.
const (
	maxArrayRows  = 4096
	maxArrayBytes = 512 << 20
)

// A rowSource yields a known number of rows, once.
type rowSource struct {
	rows int
	each func(vault.Visitor) error
}

// splice puts rows in the place of each encrypted table that the statement reads.
func (j *job) splice(ctx context.Context, r *read, rowsOf func(*vault.Snapshot) rowSource) error {
	items := map[int]string{}
	for _, snapshot := range r.snapshots {
		t, source := snapshot.Table, rowsOf(snapshot)
		r.fetched += source.rows
		var item string
		var err error
		if j.wantsSpool(source.rows) {
			item, err = j.spool(ctx, r, t, source)
		} else {
			item, err = r.array(t, source)
		}
		if err != nil {
			return err
		}
		for i, relation := range j.bound.Relations {
			if j.bound.Tables[i] == t && !relation.Written {
				items[i] = item + j.copyColumns(relation, t)
			}
		}
	}
	r.sql = j.bound.Splice(items)
	return nil
}

func (j *job) wantsSpool(rows int) bool {
	// COPY takes no parameters, and only a table can be sampled.
	needed := j.bound.Tree.GetCopyStmt() != nil || j.bound.Samples
	// Only a table has a primary key, which GROUP BY may rely on.
	return needed || !j.inspection.ReadOnly && (rows > maxArrayRows || j.bound.Groups)
}

// copyColumns keeps COPY TO from listing generated columns, which a spool holds
// as ordinary ones.
func (j *job) copyColumns(relation query.Relation, t *schema.Table) string {
	if statement := j.bound.Tree.GetCopyStmt(); statement.GetRelation() != relation.Node || len(statement.Attlist) > 0 {
		return ""
	}
	return columnList(t, func(c *schema.Column) bool { return !c.Generated })
}

func columnList(t *schema.Table, keep func(*schema.Column) bool) string {
	var names []string
	for i := range t.Columns {
		if keep(&t.Columns[i]) {
			names = append(names, t.Columns[i].SQL())
		}
	}
	if len(names) == 0 {
		return ""
	}
	return " (" + strings.Join(names, ", ") + ")"
}

func appendInt32s(dst []byte, values ...uint32) []byte {
	for _, value := range values {
		dst = binary.BigEndian.AppendUint32(dst, value)
	}
	return dst
}

func appendValue(dst, value []byte) []byte {
	if value == nil {
		return appendInt32s(dst, 1<<32-1)
	}
	return append(appendInt32s(dst, uint32(len(value))), value...)
}

// array adds a parameter that holds the rows, in the binary form of an array of
// the table's row type.
func (r *read) array(t *schema.Table, source rowSource) (string, error) {
	array := appendInt32s(nil, 1, 0, t.RowType, uint32(source.rows), 1) // dimensions, no NULLs, type, length, first index
	var record []byte
	err := source.each(func(row schema.Row) error {
		record = appendInt32s(record[:0], uint32(len(row)))
		for i, value := range row {
			record = appendValue(appendInt32s(record, t.Columns[i].Type), value)
		}
		if array = appendValue(array, record); len(array) > maxArrayBytes {
			return sqlerr.New(sqlerr.ProgramLimitExceeded, "Read fewer rows, or use a transaction that is not READ ONLY.",
				"the rows read from table %q exceed %d MiB", t.Name, maxArrayBytes>>20)
		}
		return nil
	})
	r.params = append(r.params, query.Param{Type: t.ArrayType, Binary: true, Value: array})
	return "pg_catalog.unnest($" + strconv.Itoa(len(r.params)) + ")", err
}

// spool streams the rows into a table that lasts at most until the transaction ends.
func (j *job) spool(ctx context.Context, r *read, t *schema.Table, source rowSource) (string, error) {
	if j.inspection.ReadOnly {
		return "", sqlerr.Unsupported("Use a transaction that is not READ ONLY.",
			"COPY and TABLESAMPLE cannot read an encrypted table in a read-only transaction")
	}
	name, key := "pg_temp."+j.newName(), ""
	if i := slices.IndexFunc(t.UniqueKeys, func(k schema.UniqueKey) bool { return k.Primary }); i >= 0 && j.bound.Groups {
		key = ", PRIMARY KEY" + columnList(t, func(c *schema.Column) bool { return slices.Contains(t.UniqueKeys[i].Columns, c.Number) })
	}
	if err := j.conn.Exec(ctx, "CREATE TEMP TABLE "+name+" (LIKE "+t.SQL()+key+") ON COMMIT DROP"); err != nil {
		return "", err
	}
	r.spools = append(r.spools, name)
	_, err := j.conn.CopyIn(ctx, "COPY "+name+" FROM STDIN (FORMAT binary)", func(_ *pgproto3.CopyInResponse, w io.Writer) error {
		out := bufio.NewWriterSize(w, 64<<10)
		tuple := []byte("PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00") // no flags or extension
		err := source.each(func(row schema.Row) error {
			tuple = binary.BigEndian.AppendUint16(tuple, uint16(len(row)))
			for _, value := range row {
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
	return name, err
}

// dropSpools frees a statement's spools early in a long transaction, unless a
// cursor still reads them.
func (j *job) dropSpools(ctx context.Context, r *read) error {
	open := j.portal.Limit > 0 || j.bound.Tree.GetDeclareCursorStmt() != nil
	if len(r.spools) == 0 || open || !j.tx.explicit || j.conn.Status != sidecar.Active {
		return nil
	}
	return j.conn.Exec(ctx, "DROP TABLE "+strings.Join(r.spools, ", "))
}
