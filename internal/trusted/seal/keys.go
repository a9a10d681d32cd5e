// Package seal holds all cryptography under the proxy's root key: sealed rows
// and records, the permutation that hides names, and the tags of unique keys.
// Only the proxy links it.
//
// Every working key is HKDF-Expand of the root key, under a label for its purpose:
//
//	purpose              context            key of
//	names                                   AES-256 on numbers: the IDs of tables and columns
//	rows                 table, run         AES-256-GCM, with the row's position as its nonce
//	chunks               table, run         AES-256-GCM, with the column's number as its nonce
//	a Record's           its owner's ID     AES-256-GCM, with a random nonce
//	unique-tag           table, definition  HMAC-SHA-256: the tags of a unique key
//	cell-hash                               HMAC-SHA-256: the cells of text
//	secjoin                                 the paper's indexes for joins
//	unique-id            table, definition  nothing: it is cut to the unique key's ID
//	block                segment, number    nothing: it is cut to the block's ID
//	chunk-id             table, column      nothing: it is cut to the ID of the column's chunks
//
// Labels and layouts are part of the stored format. A change to one makes
// existing tables unreadable.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"hash"

	"blindrank/internal/protocol/token"
)

// Keys derives every working key from the root key. It is safe for concurrent use.
type Keys struct {
	root  [32]byte
	names cipher.Block
}

// NewKeys prepares a root key for use.
func NewKeys(root [32]byte) *Keys {
	k := &Keys{root: root}
	k.names = must(aes.NewCipher(k.derive("names")))
	return k
}

// must is for calls that fail only on a key of the wrong size.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// derive is HKDF-Expand (RFC 5869) with SHA-256, under a versioned label. The root
// key is uniform, so it needs no extraction. Only the last part of a context may
// vary in length, or two contexts could run together.
func (k *Keys) derive(purpose string, context ...[]byte) []byte {
	info := "blindrank/v1/" + purpose + "\x00"
	for _, part := range context {
		info += string(part)
	}
	return must(hkdf.Expand(sha256.New, k.root[:], info, 32))
}

// RelationID is what the servers call a table or a sequence.
func (k *Keys) RelationID(relation uint64) token.ID { return k.ColumnID(relation, 0) }

// ColumnID is what the servers call a table's column, numbered from 1. It is
// the paper's keyed pseudorandom permutation: AES-256 on the two numbers.
func (k *Keys) ColumnID(table uint64, column int) (id token.ID) {
	binary.BigEndian.PutUint64(id[:], table)
	binary.BigEndian.PutUint64(id[8:], uint64(column))
	k.names.Encrypt(id[:], id[:])
	return id
}

// ValueID is what the servers call a column's page of value cells. Its page of
// order cells has the column's own ID. A column's number fits 16 bits, so the bit
// above them can tell its pages apart.
func (k *Keys) ValueID(table uint64, column int) token.ID { return k.ColumnID(table, 1<<16|column) }

// BlockID is what the servers call a block of a segment's sorted lists.
func (k *Keys) BlockID(segment token.ID, block int) token.ID {
	return token.ID(k.derive("block", segment[:], binary.BigEndian.AppendUint32(nil, uint32(block))))
}

// JoinSeed is what the keys of all secjoin indexes are derived from, so that
// tables indexed at different times can be joined.
func (k *Keys) JoinSeed() [32]byte { return [32]byte(k.derive("secjoin")) }

// Hasher returns the keyed hash whose values stand for text in cells. It has one
// key for all columns, so that joins can compare them; no server sees a hash.
func (k *Keys) Hasher() *Tagger { return &Tagger{mac: hmac.New(sha256.New, k.derive("cell-hash"))} }

// A Tagger maps the values of one unique key to tags that are equal exactly
// when the values are. It is not safe for concurrent use.
type Tagger struct {
	// ID is what S1 calls the unique key.
	ID  token.ID
	mac hash.Hash
	sum []byte
}

// Tagger returns the Tagger of the table's unique key with that definition.
func (k *Keys) Tagger(table token.ID, definition []byte) *Tagger {
	return &Tagger{
		ID:  token.ID(k.derive("unique-id", table[:], definition)),
		mac: hmac.New(sha256.New, k.derive("unique-tag", table[:], definition)),
	}
}

// Tag is HMAC-SHA-256 of a canonical value, cut to 128 bits.
func (t *Tagger) Tag(canonical []byte) token.ID {
	t.mac.Reset()
	t.mac.Write(canonical)
	t.sum = t.mac.Sum(t.sum[:0])
	return token.ID(t.sum)
}

// Cell is Tag, cut to 64 bits.
func (t *Tagger) Cell(canonical []byte) int64 {
	tag := t.Tag(canonical)
	return int64(binary.BigEndian.Uint64(tag[:]))
}
