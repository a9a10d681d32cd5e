// Package token defines what the proxy tells the servers about a query.
//
//	proxy   makes a [Token] with its constants in the clear, and [Split]s it
//	S1      gets one half, and passes on the other, which the proxy has [Seal]ed
//	S2      opens that half, once, with an [Opener]
//
// The halves are the same but for Seed and the fields described as shares, which
// are fresh and look random to each server. Both see all the rest. A token holds
// no name: tables, pages and runs go by pseudorandom IDs.
//
// Decoding checks a token's shape, so the two-party code need not.
package token

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"slices"

	"blindrank/internal/platform/codec"
)

// An ID is a pseudorandom name: of a table, a column, a run or a sequence.
type ID [16]byte

// RandomID returns a fresh ID.
func RandomID() (id ID) {
	rand.Read(id[:])
	return id
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Code implements codec.Message.
func (id *ID) Code(c *codec.Codec) { c.Fixed(id[:]) }

// A Token asks one server for its part in a scan of one table, or of a join.
type Token struct {
	Operation Operation
	Tables    []Table
	Filter    Filter
	Keys      []Key // most significant first
	// K is k′, how many rows Top selects.
	K int
	// Report has the sums that Sample and Sieve give the proxy of each entry, and
	// that Count adds up.
	Report []Sum
	// Sketch is where Sieve puts the entries that pass.
	Sketch Sketch
	// Seed is zero in S1's half. S2 hides its share of a result from S1 under [Token.Pads].
	Seed [32]byte
	// MaxRows is the greatest padded size of a join.
	MaxRows int
}

// An Operation is what a token does with the rows that pass its filter.
type Operation uint8

const (
	// Top selects the first K by the keys.
	Top Operation = iota + 1
	// Count counts them, and adds up each sum of the Report over them.
	Count
	// Sample has S1 alone send its shares of the Report, for every row.
	Sample
	// Sieve puts their reports in a sketch.
	Sieve
)

// A Sketch is the shape of an invertible Bloom table.
type Sketch struct {
	Cells int
	Salt  ID // of its hashes
}

// A Table is one table of a token. In a join the tables form a tree.
type Table struct {
	ID   ID
	Runs []Run

	Parent int     // the root is its own
	On     []Match // with the parent; none matches every row
	Filter Filter  // applied before the join
	// Unique is set if a parent's row matches at most one row, here and in every
	// table below. Optional, which needs Unique, keeps those that match none.
	Unique, Optional bool
}

// A Match requires two sums of one width to be equal.
type Match struct {
	Own, Parent Sum
}

// A Run is a batch of rows that were written together. Its ID is random, and
// is the nonce of its masks and of its rows' key.
type Run struct {
	ID   ID
	Rows int
	// Unread is how many more rows it has, after the Rows that a Sample reads.
	Unread int
	// Placed is set if S1 stores a [Places] page for it.
	Placed bool
}

// String gives what identifies the run. Stored digests depend on its form.
func (r Run) String() string { return fmt.Sprintf("{%v %d}", r.ID, r.Rows) }

// A Sum is Offset plus its terms and pieces, and lies in [0, 2^Width). It is NULL where a
// nullable term is.
type Sum struct {
	Terms  []Addend
	Pieces []Piece // only in a Filter
	Offset uint64  // an additive share
	Width  int     // from 1 to 64
}

// Flagged reports whether the sum can be NaN or infinite.
func (s *Sum) Flagged() bool {
	return slices.ContainsFunc(s.Addends(), func(t Addend) bool { return t.Rising || t.Falling })
}

// Nullable reports whether the sum can be NULL.
func (s *Sum) Nullable() bool {
	return slices.ContainsFunc(s.Addends(), func(t Addend) bool { return t.Nulls == Nullable })
}

// An Addend is Weight·(cell / 2^Shift).
type Addend struct {
	Table  int
	Page   Page
	Weight int64
	Shift  int // only of a wide page
	Nulls  Nulls
	Fill   uint64 // an additive share of the term's value at NULL
	// Rising and Falling say that an infinity in a wide page gives the sum one of
	// the same sign, or of the opposite. Both at once give NaN.
	Rising, Falling bool
}

// A Page names one page of each run.
type Page struct {
	ID   ID
	Wide bool // has value cells, not order cells
}

// Nulls says what a NULL does to a term. It follows the column's declaration and
// the query, whatever the rows hold.
type Nulls uint8

// A column is NOT NULL, or makes the sum NULL, or is replaced by Fill.
const (
	NotNull Nulls = iota
	Nullable
	Filled
)

// A Key puts rows with a greater sum first. For an ascending key the weights
// are already negated, and the flag places NaN and the infinities.
type Key struct {
	Sum
	NullsFirst, Ascending bool
}

// A Filter is a Boolean formula in postfix order. One with no steps passes every row.
type Filter struct {
	Sums  []Sum
	Steps []Step
}

// An Op is what a Step does.
type Op uint8

// A test pushes ¬NULL ∧ (Enable ∧ outcome ⊕ Flip), so that the servers cannot
// tell < from ≥, nor a constant that is NULL or out of range from any other.
const (
	And      Op = iota // pops Operand planes
	Or                 // likewise
	Not                // inverts the last plane
	AtLeast            // tests Sums[Operand] ≥ Constant
	Equal              // tests Sums[Operand] = Constant
	IsNull             // pushes Sums[Operand] IS NULL ⊕ Flip
	Constant           // pushes Flip
	InClass            // pushes whether Sums[Operand] is of one of Classes
)

// A Class is what a sum is in some row. A NULL is of no other class.
type Class uint8

// The classes are bits, so that a Class can also be a set of them.
const (
	Finite Class = 1 << iota
	Null
	NaN
	PlusInfinity
	MinusInfinity
)

// A Step is one operation of a Filter.
type Step struct {
	Op       Op
	Operand  int
	Constant uint64 // an additive share
	// Drop makes an AtLeast cheaper. It then tests ⌊sum / 2^Drop⌋, or one less, against a
	// Constant of Width − Drop bits. Only at a Width of 64 does −1 wrap round to the top.
	Drop int
	// XOR shares. Top is the highest of Constant's 64 − Drop bits.
	Enable, Flip, Top bool
	Classes           Class
}

// Starts returns the first lane of each run, with the runs laid end to end.
func (t *Table) Starts() []int {
	starts := make([]int, len(t.Runs))
	for i := 1; i < len(starts); i++ {
		starts[i] = starts[i-1] + t.Runs[i-1].Rows
	}
	return starts
}

// Rows returns the number of rows in the runs.
func (t *Table) Rows() (n int) {
	for _, run := range t.Runs {
		n += run.Rows
	}
	return n
}
