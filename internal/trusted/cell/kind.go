package cell

import (
	"slices"

	"github.com/jackc/pgx/v5/pgtype"
)

// A Kind is a family of types whose values become cells in the same way. Its
// number means nothing, and is never stored.
type Kind int

// The kinds.
const (
	Opaque  Kind = iota // has no cells
	Integer             // smallint and integer
	Bigint
	Numeric
	Real
	Double
	Date
	Time
	Timestamp
	TimestampTZ
	Boolean
	Hashed   // has only equality
	Interval // a difference of times; no column has this kind
)

// kinds has every base type that has cells, besides enums.
var kinds = map[uint32]Kind{
	pgtype.Int2OID: Integer, pgtype.Int4OID: Integer, pgtype.Int8OID: Bigint, pgtype.NumericOID: Numeric,
	pgtype.Float4OID: Real, pgtype.Float8OID: Double, pgtype.DateOID: Date, pgtype.TimeOID: Time,
	pgtype.TimestampOID: Timestamp, pgtype.TimestamptzOID: TimestampTZ, pgtype.BoolOID: Boolean,
	pgtype.TextOID: Hashed, pgtype.VarcharOID: Hashed, pgtype.BPCharOID: Hashed, pgtype.UUIDOID: Hashed,
	pgtype.ByteaOID: Hashed,
}

// promotions has the kinds of number. PostgreSQL casts each implicitly to those after it.
var promotions = []Kind{Integer, Bigint, Numeric, Real, Double}

// Common returns the kind that two kinds of number are both cast to where they
// must agree, as in coalesce. It returns Opaque unless both are numbers.
func Common(a, b Kind) Kind {
	if !a.IsNumber() || !b.IsNumber() {
		return Opaque
	}
	return promotions[max(slices.Index(promotions, a), slices.Index(promotions, b))]
}

// IsNumber reports whether arithmetic mixes the kind with other numbers.
func (k Kind) IsNumber() bool { return slices.Contains(promotions, k) }

// IsInteger reports whether the kind is one of the integers.
func (k Kind) IsInteger() bool { return k == Integer || k == Bigint }

// IsFloat reports whether the kind is real or double precision.
func (k Kind) IsFloat() bool { return k == Real || k == Double }

// Ordered reports whether a column of the kind has order cells that sort as its values do.
func (k Kind) Ordered() bool {
	switch k {
	case Integer, Bigint, Numeric, Real, Double, Date, Time, Timestamp, TimestampTZ, Boolean:
		return true
	}
	return false
}

// Wide reports whether a column of the kind has value cells.
func (k Kind) Wide() bool { return k == Bigint || k == Numeric || k.IsFloat() }
