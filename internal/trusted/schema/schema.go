// Package schema describes an encrypted table, as the proxy knows it.
package schema

import (
	"fmt"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/platform/codec"
)

// A Table is one version of a table's definition, as read from its shadow.
type Table struct {
	// Number is random, and identifies the table for life. OIDs do not: they
	// change whenever the sidecar is rebuilt.
	Number       uint64
	OID          uint32
	Schema, Name string
	Owner        uint32
	RowType      uint32
	ArrayType    uint32 // of RowType
	Columns      []Column
	UniqueKeys   []UniqueKey
	ComputedKeys []ComputedKey
	// ForeignKeys has those of this table, and those that refer to it.
	ForeignKeys []ForeignKey
	Indexes     []Index
	Trees       []Tree
	// Layouts has the columns that older rows were stored with.
	Layouts *Layouts `json:"-"`
	// Types has the users' types that its values are made of, at any depth.
	Types []uint32
	// Lapsing is set if a stored row may no longer pass one of its checks, or its
	// domains': CHECK (until > now()), say.
	Lapsing bool
	// Fragile is set if a column can hold values that PostgreSQL does not read back
	// from their binary form.
	Fragile bool
	// Triggers is set if it has a user's trigger.
	Triggers bool
	// CallsUsers is set if an index or a generated column may call a user's function.
	CallsUsers bool
}

// A Column is a column of a Table.
type Column struct {
	Number   int // attnum, from 1
	Name     string
	Type     uint32
	BaseType uint32 // Type, or what a domain is over
	Modifier int    // of BaseType; negative if none
	TypeName string // for messages
	// TypeSQL and BaseTypeSQL mean those types under any search_path.
	TypeSQL, BaseTypeSQL string
	Collation            string // quoted and qualified, if the type has one
	Size                 int    // of a fixed-length type; otherwise negative
	NotNull              bool
	Generated            bool
	Enum                 bool
	// Lapsing is set if it is of a domain that a stored value may no longer pass.
	Lapsing bool
	// LooseCollation is set if texts that differ can be equal.
	LooseCollation bool
}

// A UniqueKey is a PRIMARY KEY, a UNIQUE constraint or a unique index, unless it is a ComputedKey.
type UniqueKey struct {
	Name             string
	Primary          bool
	Columns          []int // by Number
	NullsNotDistinct bool
}

// A ForeignKey is a REFERENCES constraint.
type ForeignKey struct {
	OID           uint32
	Name          string
	Child, Parent uint32
	// The columns pair up, in the order of the parent's unique key.
	ChildColumns, ParentColumns []int
	OnDelete, OnUpdate          Action
	Cleared                     []int // by ON DELETE SET NULL or SET DEFAULT
	MatchFull                   bool
	Deferrable, Deferred        bool
	// Suspended is set if the table that lists it has its triggers disabled.
	Suspended bool
}

// An Action is what a change to a referenced row does, as pg_constraint spells it.
type Action string

// The actions.
const (
	NoAction   Action = "a"
	Restrict   Action = "r"
	Cascade    Action = "c"
	SetNull    Action = "n"
	SetDefault Action = "d"
)

// An Index is an index that is not unique. Most are no more than an entry in the
// sidecar's catalog.
type Index struct {
	OID     uint32
	Name    string
	Columns []int
	// Paper is set if it is one of the paper's, and so has ciphertext in storage.
	Paper *PaperIndex `json:"-"`
}

// A PaperIndex is an index's access method and options.
type PaperIndex struct {
	Number  uint64
	Method  string // sectopk or secjoin
	EHL     string // plus or bits
	KeyBits int
}

// SQL returns the table's quoted, qualified name.
func (t *Table) SQL() string { return pgx.Identifier{t.Schema, t.Name}.Sanitize() }

// Index returns where in a row the column with that number is.
func (t *Table) Index(number int) int {
	return slices.IndexFunc(t.Columns, func(c Column) bool { return c.Number == number })
}

// Column returns the column with that name, or nil.
func (t *Table) Column(name string) *Column {
	if i := slices.IndexFunc(t.Columns, func(c Column) bool { return c.Name == name }); i >= 0 {
		return &t.Columns[i]
	}
	return nil
}

// List puts each of some columns' quoted names into a format, with commas between.
func (t *Table) List(numbers []int, format string) string {
	items := make([]string, len(numbers))
	for i, number := range numbers {
		items[i] = fmt.Sprintf(format, t.Columns[t.Index(number)].SQL())
	}
	return strings.Join(items, ", ")
}

// HasPaperIndex reports whether any of the table's indexes is one of the paper's.
func (t *Table) HasPaperIndex() bool {
	return slices.ContainsFunc(t.Indexes, func(i Index) bool { return i.Paper != nil })
}

// SQL returns the column's quoted name.
func (c *Column) SQL() string { return pgx.Identifier{c.Name}.Sanitize() }

// Varying reports whether the column is text or varchar, which compare alike.
func (c *Column) Varying() bool {
	return c.BaseType == pgtype.TextOID || c.BaseType == pgtype.VarcharOID
}

// Integer decodes the binary form of any integer type.
func Integer(value []byte) (n int64) {
	for _, b := range value {
		n = n<<8 | int64(b)
	}
	unused := 64 - 8*len(value)
	return n << unused >> unused
}

// A Row has each column's value in PostgreSQL's binary form; nil is NULL.
type Row [][]byte

// Clone copies a row and its values.
func (r Row) Clone() Row {
	out := make(Row, len(r))
	for i, value := range r {
		out[i] = slices.Clone(value)
	}
	return out
}

// Size returns about how many bytes of memory a row takes.
func (r *Row) Size() (bytes int) {
	for _, value := range *r {
		bytes += 32 + len(value)
	}
	return bytes
}

// Code implements codec.Message, for temporary files.
func (r *Row) Code(c *codec.Codec) {
	codec.List(c, (*[][]byte)(r), func(value *[]byte, c *codec.Codec) {
		present := *value != nil
		c.Bool(&present)
		if present {
			c.Bytes(value)
		}
	})
}

// A Range holds all of a column's values. It is empty if Min > Max.
type Range struct {
	Min, Max int64
}

// EmptyRange holds no value.
var EmptyRange = Range{Min: 1<<63 - 1, Max: -1 << 63}

// Union returns the least range that holds both.
func (r Range) Union(other Range) Range { return Range{min(r.Min, other.Min), max(r.Max, other.Max)} }
