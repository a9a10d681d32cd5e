package schema

import (
	"bytes"
	"encoding/binary"
	"math"

	"github.com/jackc/pgx/v5/pgtype"
)

// A Canonical appends a form of a binary value that is the same for exactly
// those values that PostgreSQL calls equal.
type Canonical func(dst, value []byte) []byte

// Canonical returns the column's canonical form, or nil if it has none.
func (c *Column) Canonical() Canonical {
	if c.LooseCollation {
		return nil
	}
	if c.Enum {
		return verbatim
	}
	switch c.BaseType {
	case pgtype.Int2OID, pgtype.Int4OID, pgtype.Int8OID:
		return func(dst, value []byte) []byte { return binary.BigEndian.AppendUint64(dst, uint64(Integer(value))) }
	case pgtype.BoolOID, pgtype.ByteaOID, pgtype.QCharOID, pgtype.NameOID, pgtype.OIDOID, pgtype.TextOID, pgtype.VarcharOID,
		pgtype.UUIDOID, pgtype.DateOID, pgtype.TimeOID, pgtype.TimetzOID, pgtype.TimestampOID, pgtype.TimestamptzOID,
		pgtype.InetOID, pgtype.CIDROID, pgtype.MacaddrOID, pgtype.Macaddr8OID, pgtype.BitOID, pgtype.VarbitOID,
		pgtype.XID8OID, moneyOID, lsnOID:
		return verbatim
	case pgtype.BPCharOID:
		return func(dst, value []byte) []byte { return append(dst, bytes.TrimRight(value, " ")...) }
	case pgtype.NumericOID:
		// Bytes 6 and 7 are the display scale; the digits are already normalised.
		return func(dst, value []byte) []byte { return append(append(dst, value[:6]...), value[8:]...) }
	case pgtype.Float4OID:
		return func(dst, value []byte) []byte {
			return appendFloat(dst, float64(math.Float32frombits(binary.BigEndian.Uint32(value))))
		}
	case pgtype.Float8OID:
		return func(dst, value []byte) []byte {
			return appendFloat(dst, math.Float64frombits(binary.BigEndian.Uint64(value)))
		}
	case pgtype.IntervalOID:
		return appendInterval
	case pgtype.JSONBOID:
		return appendJSONB
	}
	return compound(c.BaseType)
}

const moneyOID, lsnOID = 790, 3220

func verbatim(dst, value []byte) []byte { return append(dst, value...) }

// appendFloat gives one form to both zeros, and one to all NaNs.
func appendFloat(dst []byte, f float64) []byte {
	bits := math.Float64bits(f)
	switch {
	case f == 0:
		bits = 0
	case math.IsNaN(f):
		bits = math.MaxUint64
	}
	return binary.BigEndian.AppendUint64(dst, bits)
}

// A Key is the values of some columns, in a form that is equal just when they
// are: for each, its canonical length plus one and then that form, or 0 for NULL.
type Key string

// With appends one canonical value; nil is NULL.
func (k Key) With(canonical []byte) Key {
	if canonical == nil {
		return k + "\x00\x00\x00\x00"
	}
	return k + Key(binary.BigEndian.AppendUint32(nil, uint32(len(canonical)+1))) + Key(canonical)
}

// Key returns a row's values in some columns, and how many of them are NULL.
func (t *Table) Key(columns []int, row Row) (key Key, nulls int) {
	for _, number := range columns {
		if i := t.Index(number); row[i] != nil {
			key = key.With(t.Columns[i].Canonical()([]byte{}, row[i]))
		} else {
			key, nulls = key.With(nil), nulls+1
		}
	}
	return key, nulls
}

// Identical reports whether two rows have the same bytes in some columns. Equal values
// need not: 1.0 and 1.00, say.
func (t *Table) Identical(columns []int, a, b Row) bool {
	for _, number := range columns {
		if i := t.Index(number); (a[i] == nil) != (b[i] == nil) || !bytes.Equal(a[i], b[i]) {
			return false
		}
	}
	return true
}
