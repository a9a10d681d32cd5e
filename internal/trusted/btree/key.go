package btree

import (
	"encoding/binary"
	"math"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/schema"
)

// Compared returns a binary value of some type in the form in which it is compared with
// keys. Integers and floats take their widest type, so that any two of a kind can meet.
func Compared(oid uint32, value []byte) []byte {
	switch {
	case value == nil:
	case oid == pgtype.Int2OID || oid == pgtype.Int4OID:
		return binary.BigEndian.AppendUint64(nil, uint64(schema.Integer(value)))
	case oid == pgtype.Float4OID:
		wide := float64(math.Float32frombits(binary.BigEndian.Uint32(value)))
		return binary.BigEndian.AppendUint64(nil, math.Float64bits(wide))
	}
	return value
}

// ComparedType returns the type of a key's compared form, and that of an array of those.
// There are no arrays of arrays, so a key that is an array is kept as text.
func ComparedType(key *schema.TreeKey) (oid, array uint32) {
	switch {
	case key.ArrayType == 0:
		return pgtype.TextOID, pgtype.TextArrayOID
	case key.Type == pgtype.Int2OID || key.Type == pgtype.Int4OID:
		return pgtype.Int8OID, pgtype.Int8ArrayOID
	case key.Type == pgtype.Float4OID:
		return pgtype.Float8OID, pgtype.Float8ArrayOID
	case key.Type == pgtype.CIDROID:
		return pgtype.InetOID, pgtype.InetArrayOID
	}
	return key.Type, key.ArrayType
}

// decodeKey returns a key in its compared form, and what follows it.
func decodeKey(tree *schema.Tree, encoded []byte) (key schema.Row, rest []byte, err error) {
	key = make(schema.Row, len(tree.Keys))
	rest, err = key.Decode(encoded)
	if err != nil {
		return nil, nil, err
	}
	for i, value := range key {
		key[i] = Compared(tree.Keys[i].Type, value)
	}
	return key, rest, nil
}
