package rowlock

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"strings"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/schema"
)

// A Strength is one of PostgreSQL's four row locks, from weak to strong.
type Strength uint8

// The strengths, as in SELECT … FOR.
const (
	KeyShare Strength = iota + 1
	Share
	NoKeyUpdate
	Update
)

// conflicts is the table "Conflicting Row-Level Locks" of PostgreSQL's manual.
func conflicts(a, b Strength) bool {
	weaker, stronger := min(a, b), max(a, b)
	return stronger == Update || stronger == NoKeyUpdate && weaker != KeyShare
}

// A Target is something that can be locked or removed.
type Target struct {
	kind   kind
	owner  uint64 // a table's number, or a type's OID
	handle enginewire.Handle
	key    string
}

type kind uint8

const (
	version kind = iota
	key
	claim
	contents
	dataType
	many // some of a table's rows: see bulk.go
)

// Version is one version of a row. An update removes it, and writes another.
func Version(t *schema.Table, handle enginewire.Handle) Target {
	return Target{kind: version, owner: t.Number, handle: handle}
}

// Key is the row with some value of a unique key, in all of its versions. It is
// removed when the row is deleted, or any of its keys changes.
func Key(t *schema.Table, columns []int, value schema.Key) Target {
	name := binary.AppendUvarint(nil, uint64(len(columns)))
	for _, number := range columns {
		name = binary.AppendUvarint(name, uint64(number))
	}
	return Target{kind: key, owner: t.Number, key: string(append(name, value...))}
}

// Claims are the rights to add or remove a row's values of its unique keys. They
// are apart from its Keys, as a duplicate does not wait for a row that is only
// locked, nor a foreign key for a parent that is not yet committed.
func Claims(t *schema.Table, row schema.Row, digests schema.Digests) (targets []Target) {
	for _, unique := range t.UniqueKeys {
		if value, nulls := t.Key(unique.Columns, row); nulls == 0 || unique.NullsNotDistinct {
			target := Key(t, unique.Columns, value)
			target.kind = claim
			targets = append(targets, target)
		}
	}
	for i := range t.ComputedKeys {
		computed := &t.ComputedKeys[i]
		if digest, found := digests.Of(computed); found && !digest.Void() {
			name := schema.Digests("\x00").With(computed, digest) // no Key has 0 columns
			targets = append(targets, Target{kind: claim, owner: t.Number, key: string(name)})
		}
	}
	return targets
}

// Contents is all of a table's rows. Any write outdates it: see [Owner.Touch].
func Contents(t *schema.Table) Target { return Target{kind: contents, owner: t.Number} }

// Type is the definition of a type whose values are stored in rows.
func Type(oid uint32) Target { return Target{kind: dataType, owner: uint64(oid)} }

// A Row is a stored row's targets.
type Row struct {
	// Own is set if the transaction wrote it, so that no other can have changed it.
	Own bool
	// Bulk is set if it is one of over MaxSingle that a statement locks.
	Bulk bool
	// names has its Keys, which outlast an update. A row with none goes by its version.
	names   []Target
	version Target
}

// RowOf returns a stored row's targets.
func RowOf(t *schema.Table, handle enginewire.Handle, values schema.Row) Row {
	r := Row{version: Version(t, handle)}
	for _, unique := range t.UniqueKeys {
		if value, nulls := t.Key(unique.Columns, values); nulls == 0 {
			r.names = append(r.names, Key(t, unique.Columns, value))
		}
	}
	if r.names == nil {
		r.names = []Target{r.version}
	}
	return r
}

// Compare orders a table's rows in the same way for every transaction, so that two
// that lock the same rows do not deadlock. A positive integer key sorts by its value.
func (r Row) Compare(other Row) int { return r.names[0].Compare(other.names[0]) }

// Compare is [Row.Compare] for one table's targets of a kind.
func (t Target) Compare(other Target) int {
	return cmp.Or(strings.Compare(t.key, other.key),
		bytes.Compare(t.handle.Run[:], other.handle.Run[:]), cmp.Compare(t.handle.Position, other.handle.Position))
}
