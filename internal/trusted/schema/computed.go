package schema

import (
	"crypto/sha256"
	"encoding/binary"
)

// A ComputedKey is a unique index whose key only the sidecar can work out: it has an
// expression or a predicate, or is on a type of an extension's. A key on an array is one
// too, which keeps it from the planner: a list of arrays is no array of them.
type ComputedKey struct {
	OID uint32
	// Number is random, and identifies the index for life. Its text does not: that
	// changes with a name in it, or with PostgreSQL's version.
	Number uint64
	Name   string
	After  int // how many of the table's UniqueKeys are older
	Parts  []KeyPart
	// Predicate is a partial index's. Like a part's SQL, it names the table's columns bare,
	// and is to be read under a search_path of pg_catalog alone.
	Predicate        string
	NullsNotDistinct bool
}

// A KeyPart is one of a ComputedKey's columns or expressions.
type KeyPart struct {
	// Column has the type of Compared. Its Number is 0 for an expression.
	Column
	Value    string // SQL
	Compared string // SQL for a value that has a canonical form, and is equal just when Value is
}

// Value returns the key that some values of its parts make, and how many of them are NULL.
func (k *ComputedKey) Value(values Row) (key Key, nulls int) {
	for i, value := range values {
		if value == nil {
			nulls++
		} else {
			value = k.Parts[i].Canonical()([]byte{}, value)
		}
		key = key.With(value)
	}
	return key, nulls
}

// Columns returns the key's columns if it has nothing else, so that a foreign key could
// refer to it in PostgreSQL. Only then does a change to them count as one of a row's key.
func (k *ComputedKey) Columns() (numbers []int) {
	for _, part := range k.Parts {
		if part.Number == 0 || k.Predicate != "" {
			return nil
		}
		numbers = append(numbers, part.Number)
	}
	return numbers
}

// A Digest stands for a row's value of a ComputedKey. It is only ever stored sealed.
type Digest [16]byte

// DigestOf returns the digest of a key's value.
func DigestOf(value Key) Digest {
	sum := sha256.Sum256([]byte(value))
	sum[0] &^= 1
	return Digest(sum[:])
}

// VoidDigest returns a digest for a row that equals no other: it has a NULL, or the
// index leaves it out. The seed must be secret, and no other row's.
func VoidDigest(seed []byte) Digest {
	sum := sha256.Sum256(seed)
	sum[0] |= 1
	return Digest(sum[:])
}

// Void reports whether it is a VoidDigest.
func (d Digest) Void() bool { return d[0]&1 == 1 }

// Digests has a row's value of each ComputedKey: the key's Number, and a Digest. Its length
// does not depend on the values. It may also have those of keys that have been dropped.
type Digests string

// DigestsEntry is the length of one key's part of Digests.
const DigestsEntry = 8 + len(Digest{})

// With adds a key's digest.
func (all Digests) With(key *ComputedKey, d Digest) Digests {
	return all + Digests(append(binary.BigEndian.AppendUint64(nil, key.Number), d[:]...))
}

// Of returns a key's digest.
func (all Digests) Of(key *ComputedKey) (d Digest, found bool) {
	for ; len(all) >= DigestsEntry; all = all[DigestsEntry:] {
		if binary.BigEndian.Uint64([]byte(all[:8])) == key.Number {
			copy(d[:], all[8:])
			return d, true
		}
	}
	return d, false
}

// KeepsComputedKeys reports whether rows stored under an earlier definition have all the
// digests that this one needs.
func (t *Table) KeepsComputedKeys(earlier *Table) bool {
	had := map[uint64]bool{}
	for _, key := range earlier.ComputedKeys {
		had[key.Number] = true
	}
	for _, key := range t.ComputedKeys {
		if !had[key.Number] {
			return false
		}
	}
	return true
}
