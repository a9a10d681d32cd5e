package schema

import (
	"bytes"
	"encoding/binary"
	"sync"

	"github.com/jackc/pgx/v5/pgtype"
)

// This file has the canonical forms of values that have parts.

// appendInterval counts a month as 30 days and a day as 24 hours, as comparison does.
func appendInterval(dst, value []byte) []byte {
	const day = 24 * 3600 * 1_000_000
	microseconds := Integer(value[:8])
	days := 30*Integer(value[12:]) + Integer(value[8:12]) + microseconds/day
	microseconds %= day
	if microseconds < 0 {
		microseconds += day
		days--
	}
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(dst, uint64(days)), uint64(microseconds))
}

// appendJSONB drops the zeros that end a number's fraction. PostgreSQL prints all else in
// one way only, and no number with an exponent.
func appendJSONB(dst, value []byte) []byte {
	inString := false
	for i := 0; i < len(value); {
		n := 1 // bytes to pass
		kept := value[i : i+1]
		switch c := value[i]; {
		case inString && c == '\\':
			n = 2
			kept = value[i : i+n]
		case c == '"':
			inString = !inString
		case !inString && c == '.':
			n = len(value[i:]) - len(bytes.TrimLeft(value[i:], ".0123456789"))
			kept = bytes.TrimRight(value[i:i+n], "0.")
		}
		dst = append(dst, kept...)
		i += n
	}
	return dst
}

// builtIn knows what PostgreSQL's own arrays and ranges are made of.
var builtIn = sync.OnceValue(pgtype.NewMap)

// compound returns the canonical form of a built-in array or range, or nil.
func compound(oid uint32) Canonical {
	t, known := builtIn().TypeForOID(oid)
	if !known {
		return nil
	}
	var element *pgtype.Type
	var split func(value []byte) (head, elements []byte)
	switch codec := t.Codec.(type) {
	case *pgtype.ArrayCodec:
		element, split = codec.ElementType, splitArray
	case *pgtype.RangeCodec:
		element, split = codec.ElementType, splitRange
	default:
		return nil
	}
	canonical := (&Column{BaseType: element.OID}).Canonical()
	if canonical == nil {
		return nil
	}
	return func(dst, value []byte) []byte {
		head, elements := split(value)
		dst = append(dst, head...)
		for len(elements) > 0 {
			var one []byte
			one, elements = CutValue(elements)
			if one != nil {
				one = canonical([]byte{}, one)
			}
			dst = append(dst, Key("").With(one)...)
		}
		return dst
	}
}

// splitArray keeps the dimensions and their bounds. It drops the flag that an array may
// have NULLs, which equal arrays need not share.
func splitArray(value []byte) (head, elements []byte) {
	end := 12 + 8*Integer(value[:4])
	return append(value[:4:4], value[12:end]...), value[end:]
}

// splitRange keeps the flags, which say which bounds follow.
func splitRange(value []byte) (head, elements []byte) { return value[:1], value[1:] }

// CutValue takes the first of some binary values, each after its length, or −1 for NULL.
func CutValue(values []byte) (first, rest []byte) {
	length := Integer(values[:4])
	if length < 0 {
		return nil, values[4:]
	}
	return values[4 : 4+length], values[4+length:]
}
