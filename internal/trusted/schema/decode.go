package schema

import (
	"encoding/binary"

	"blindrank/internal/platform/codec"
)

// Append encodes each value as a varint, 0 for NULL or else its length plus one, and its bytes.
func (r Row) Append(dst []byte) []byte {
	for _, value := range r {
		if value == nil {
			dst = append(dst, 0)
		} else {
			dst = append(binary.AppendUvarint(dst, uint64(len(value))+1), value...)
		}
	}
	return dst
}

// Decode fills the row with slices of what Append has encoded, and returns what follows the values.
func (r Row) Decode(encoded []byte) (rest []byte, err error) {
	for i := range r {
		length, n := binary.Uvarint(encoded)
		if n <= 0 || length > uint64(len(encoded)-n)+1 {
			return nil, codec.ErrMalformed
		}
		encoded = encoded[n:]
		r[i] = nil
		if length > 0 {
			r[i], encoded = encoded[:length-1], encoded[length-1:]
		}
	}
	return encoded, nil
}
