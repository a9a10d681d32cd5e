package proxy

import (
	"context"
	"encoding/binary"
	"strconv"
	"strings"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// Rows reach the sidecar in one of two ways. An array parameter is quickest,
// but sits in memory. A spool, which is a table, takes any number of rows.
const (
	maxArrayRows  = 4096
	maxArrayBytes = 512 << 20
)

// A rowSource yields at most that many rows, once.
type rowSource struct {
	rows int
	each func(vault.Visitor) error
}

// A spliced statement reads rows from the proxy in place of its encrypted tables.
type spliced struct {
	sql     string
	params  []query.Param
	spools  []string  // temporary ones
	shadows []*shadow // with the rows that it must meet there
}

// param adds a parameter, and returns its name.
func (s *spliced) param(p query.Param) string {
	s.params = append(s.params, p)
	return "$" + strconv.Itoa(len(s.params))
}

// deliver hands rows to the sidecar, and returns a FROM item that reads them.
func (j *job) deliver(ctx context.Context, s *spliced, t *schema.Table, source rowSource) (string, error) {
	// COPY takes no parameters. Only a table can be sampled, or has a primary key
	// for GROUP BY to rely on.
	if j.bound.Tree.GetCopyStmt() != nil || j.bound.Samples || j.bound.Groups || source.rows > maxArrayRows {
		return j.spool(ctx, s, t, source)
	}
	array, err := arrayOf(t, source)
	return "pg_catalog.unnest(" + s.param(array) + ")", err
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

// arrayOf returns rows in the binary form of an array of the table's row type.
func arrayOf(t *schema.Table, source rowSource) (query.Param, error) {
	array := appendInt32s(nil, 1, 0, t.RowType, 0, 1) // dimensions, no NULLs, type, length, first index
	var record []byte
	var length uint32
	err := source.each(func(row vault.Row) error {
		record = appendInt32s(record[:0], uint32(len(row.Values)))
		for i, value := range row.Values {
			record = appendValue(appendInt32s(record, t.Columns[i].Type), value)
		}
		if array, length = appendValue(array, record), length+1; len(array) > maxArrayBytes {
			return sqlerr.New(sqlerr.ProgramLimitExceeded, "Read fewer rows.", "the rows read from table %q exceed %d MiB", t.Name, maxArrayBytes>>20)
		}
		return nil
	})
	binary.BigEndian.PutUint32(array[12:], length)
	return query.Param{Type: t.ArrayType, Binary: true, Value: array}, err
}
