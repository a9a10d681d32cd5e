package spool

import (
	"encoding/binary"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/vault"
)

const (
	// MaxArrayRows is the most rows that are worth sending as an array.
	MaxArrayRows  = 4096
	maxArrayBytes = 512 << 20
)

// Fits reports whether a table's rows can be sent as an array. Reading one runs its
// domains' checks again.
func Fits(t *schema.Table, rows int) bool {
	return rows <= MaxArrayRows && !slices.ContainsFunc(t.Columns, func(c schema.Column) bool { return c.Lapsing })
}

func appendInt32s(dst []byte, values ...uint32) []byte {
	for _, value := range values {
		dst = binary.BigEndian.AppendUint32(dst, value)
	}
	return dst
}

// Array returns rows in the binary form of an array of the table's row type.
func Array(t *schema.Table, rows vault.Stream) (query.Param, error) {
	array := appendInt32s(nil, 1, 0, t.RowType, 0, 1) // dimensions, no NULLs, type, length, first index
	var record []byte
	var length uint32
	err := rows.Each(func(row vault.Row) error {
		record = appendInt32s(record[:0], uint32(len(row.Values)))
		for i, value := range row.Values {
			record = sidecar.AppendValue(appendInt32s(record, t.Columns[i].Type), value)
		}
		array = sidecar.AppendValue(array, record)
		length++
		if len(array) > maxArrayBytes {
			return sqlerr.New(sqlerr.ProgramLimitExceeded, "Read fewer rows.", "the rows read from table %q exceed %d MiB", t.Name, maxArrayBytes>>20)
		}
		return nil
	})
	binary.BigEndian.PutUint32(array[12:], length)
	return query.Param{Type: t.ArrayType, Binary: true, Value: array}, err
}
