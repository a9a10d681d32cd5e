package plan

import (
	"math/big"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/ruler"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
)

// A Source is one reference to a table, in a statement's snapshot.
type Source struct {
	*vault.Snapshot
	// Optional is set if a join may have no row of it, and so NULL in every column.
	Optional bool

	keys        *seal.Keys
	hasher      *seal.Tagger
	columns     []*Column
	index, base int  // of the table in its join, and of its first column in the join's row
	joined      bool // its join has other tables
}

// NewSource returns a reference to a table.
func NewSource(snapshot *vault.Snapshot, keys *seal.Keys) *Source {
	s := &Source{Snapshot: snapshot, keys: keys, hasher: keys.Hasher()}
	for i := range snapshot.Table.Columns {
		c := &snapshot.Table.Columns[i]
		s.columns = append(s.columns, &Column{Column: c, Source: s, Index: i, Cells: cell.Of(c), stats: snapshot.Stats(c)})
	}
	return s
}

// Columns lists the table's columns.
func (s *Source) Columns() []*Column { return s.columns }

// A Column is a column of a table's snapshot.
type Column struct {
	*schema.Column
	Source *Source
	Index  int // in its join's row
	Cells  cell.Type
	stats  *cell.Stats
}

// ID returns what the servers call the column.
func (c *Column) ID() token.ID { return c.addend(false).Page.ID }

// addend returns a term of no weight that reads one of the column's pages.
func (c *Column) addend(wide bool) token.Addend {
	s := c.Source
	number := s.Table.Layouts.Salted(c.Number)
	if wide {
		return token.Addend{Table: s.index, Page: token.Page{ID: s.keys.ValueID(s.Table.Number, number), Wide: true}}
	}
	return token.Addend{Table: s.index, Page: token.Page{ID: s.keys.ColumnID(s.Table.Number, number)}}
}

// nullable goes by the declaration, not by the rows, as a token shows it.
func (c *Column) nullable() bool { return !c.NotNull || c.Source.Optional }

// key returns a row's order cell of a column, or false for NULL.
func (c *Column) key(row schema.Row) (int64, bool) {
	value := row[c.Index]
	if value == nil {
		return 0, false
	}
	if c.Cells.Kind == cell.Hashed {
		return c.Source.hasher.Cell(c.Canonical()(nil, value)), true
	}
	order, _ := c.Cells.Order(value)
	return order, true
}

// measured returns the column as a ruler sees it.
func (c *Column) measured() ruler.Column {
	return ruler.Column{Index: c.Index, Cells: c.Cells, Stats: c.stats, Nullable: c.nullable(), Page: c.addend}
}

func (c *Column) quanta() (low, high *big.Rat) { return c.measured().Quanta() }

// orderCells returns the low bits of the column's order cells, as a sum to test for equality.
func (c *Column) orderCells(width int) token.Sum {
	whole := ruler.Term{Column: c.measured()}
	return token.Sum{Terms: []token.Addend{whole.Addend(false)}, Width: width}
}

var byPage = ruler.ByPage

func (c *Column) special() bool { return c.measured().Special() }

// IsText reports whether a type is text, varchar or char(n).
func IsText(oid uint32) bool {
	return oid == pgtype.TextOID || oid == pgtype.VarcharOID || oid == pgtype.BPCharOID
}
