package plan

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math"
	"math/big"
	"os"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"
	"pgregory.net/rapid"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
	"blindrank/keystore"
)

// The property tests here draw a table and an expression, and then set a model
// of PostgreSQL's arithmetic (postgres_test.go) beside a model of the servers,
// which runs a token in the clear (servers_test.go).

// TestMain makes them repeatable and quick; under -short, rapid runs a fifth of the
// checks. Flags can still ask for more.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "2500", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

func pick[T any](t *rapid.T, label string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, label)
}

func numericColumn(precision, scale int) schema.Column {
	return schema.Column{BaseType: pgtype.NumericOID, Modifier: precision<<16 | scale + 4}
}

var numberColumns = []schema.Column{
	{BaseType: pgtype.Int4OID}, {BaseType: pgtype.Float8OID}, numericColumn(12, 2), {BaseType: pgtype.NumericOID, Modifier: -1},
	{BaseType: pgtype.Int8OID}, {BaseType: pgtype.Float4OID}, numericColumn(30, 5),
}

// A table is a source with its rows in the clear.
type table struct {
	*Source
	rows []schema.Row
}

// newTable numbers the columns, and gathers the statistics that storing the rows would.
func newTable(number uint64, columns []schema.Column, rows []schema.Row) table {
	definition := &schema.Table{Number: number, Name: fmt.Sprint("t", number)}
	for i, column := range columns {
		column.Number = i + 1
		column.Name = fmt.Sprint("c", i)
		definition.Columns = append(definition.Columns, column)
	}
	v := vault.New(nil, new(keystore.Proxy), token.ID{})
	source := NewSource(v.Snapshot(definition), v.Keys)
	source.Rows = len(rows)
	for i, c := range source.columns {
		for _, row := range rows {
			if row[i] == nil {
				c.stats.Nulls = true
				continue
			}
			c.stats.AddOrder(c.Cells, row[i])
			if c.Cells.Kind.Wide() {
				c.stats.AddValue(c.Cells, row[i])
			}
		}
	}
	return table{source, rows}
}

// drawTable draws columns whose values cluster, so that near ties are common.
func drawTable(t *rapid.T) table {
	columns := rapid.SliceOfN(rapid.SampledFrom(numberColumns), 1, 3).Draw(t, "columns")
	rows := make([]schema.Row, rapid.IntRange(2, 12).Draw(t, "rows"))
	for i := range columns {
		cells := cell.Of(&columns[i])
		columns[i].NotNull = rapid.Bool().Draw(t, "not null")
		oddities := pick(t, "oddities", false, false, true)
		centres := rapid.SliceOfN(rapid.SampledFrom(landmarks), 1, 2).Draw(t, "centres")
		step := parse(pick(t, "step", "1", "0.01", "1e-7", "1e-16", "1e-25", "1000", "1e9"))
		for r := range rows {
			offset := mul(step, big.NewRat(rapid.Int64Range(-9, 9).Draw(t, "steps"), 1))
			n := cell.Exactly(add(parse(pick(t, "centre", centres...)), offset))
			if oddities && !cells.Kind.IsInteger() {
				n.Class = pick(t, "class", cell.Finite, cell.Finite, cell.Finite, cell.NaN, cell.Infinity, cell.MinusInfinity)
			}
			value := encode(cells, n)
			if !columns[i].NotNull && rapid.IntRange(0, 5).Draw(t, "null") == 5 {
				value = nil
			}
			rows[r] = append(rows[r], value)
		}
	}
	return newTable(1, columns, rows)
}

// landmarks are numbers at which some type starts to round or to overflow.
var landmarks = []string{
	"0", "1", "0.1", "-3", "2.5", "100", "16777216", "-2147483648", "9007199254740992", "9223372036854775807", "-9223372036854775808",
	"0.333333333333333333333", "1e-12", "1e19", "-1e24",
}

func parse(number string) *big.Rat {
	n, _ := new(big.Rat).SetString(number)
	return n
}

// encode returns the binary form of a value of a type that is as near n as it can be.
func encode(cells cell.Type, n cell.Number) []byte {
	clamp := func(limit *big.Rat, value *big.Rat) *big.Int {
		return floor(larger(neg(limit), smaller(value, sub(limit, one)))).Num()
	}
	switch cells.Kind {
	case cell.Integer, cell.Date:
		return binary.BigEndian.AppendUint32(nil, uint32(clamp(cell.Power(2, 31), n.Value).Int64()))
	case cell.Bigint, cell.Timestamp:
		return binary.BigEndian.AppendUint64(nil, uint64(clamp(cell.Power(2, 63), n.Value).Int64()))
	case cell.Real:
		return binary.BigEndian.AppendUint32(nil, math.Float32bits(float32(toFloat(n))))
	case cell.Double:
		return binary.BigEndian.AppendUint64(nil, math.Float64bits(toFloat(n)))
	}
	numeric := pgtype.Numeric{Valid: true}
	switch {
	case n.Class == cell.NaN || n.Class != cell.Finite && cells.Precision > 0:
		numeric.NaN = true
	case n.Class == cell.Infinity:
		numeric.InfinityModifier = pgtype.Infinity
	case n.Class == cell.MinusInfinity:
		numeric.InfinityModifier = pgtype.NegativeInfinity
	case cells.Precision > 0:
		numeric.Exp = int32(-cells.Scale)
		numeric.Int = clamp(sub(cell.Power(10, cells.Precision), one), mul(n.Value, cell.Power(10, cells.Scale)))
	default:
		numeric.Exp = -28
		numeric.Int = floor(mul(n.Value, cell.Power(10, 28))).Num()
	}
	encoded, err := types.Encode(pgtype.NumericOID, pgtype.BinaryFormatCode, numeric, nil)
	if err != nil {
		panic(err)
	}
	return encoded
}

var types = pgtype.NewMap()
