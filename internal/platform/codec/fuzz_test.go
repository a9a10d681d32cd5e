package codec_test

import (
	"slices"
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/codec/codectest"
)

// A record has a field of every kind.
type record struct {
	fixed    [3]byte
	unsigned uint64
	signed   int64
	count    int
	small    uint8
	flag     bool
	data     []byte
	lists    [][]string
}

func (r *record) Code(c *codec.Codec) {
	c.Fixed(r.fixed[:])
	c.Uint64(&r.unsigned)
	c.Int64(&r.signed)
	c.Int(&r.count)
	codec.Byte(c, &r.small)
	c.Bool(&r.flag)
	c.Bytes(&r.data)
	codec.List(c, &r.lists, func(list *[]string, c *codec.Codec) {
		codec.List(c, list, func(s *string, c *codec.Codec) { c.String(s) })
	})
}

func FuzzDecode(f *testing.F) {
	empty := codec.Append(nil, new(record))
	f.Add(empty)
	f.Add(codec.Append(nil, &record{[3]byte{1, 2, 3}, 1<<64 - 1, -1, 1<<31 - 1, 255, true, []byte("data"), [][]string{{"a", ""}, nil}}))
	f.Add(slices.Concat(empty[:len(empty)-4], []byte{0x7f, 0xff, 0xff, 0xff})) // a false count
	f.Fuzz(func(t *testing.T, data []byte) {
		var r record
		if !codectest.Decode(t, data, &r) {
			return
		}
		if r.count < 0 || r.count >= 1<<31 {
			t.Errorf("an Int is %d", r.count)
		}
		if cap(r.data) != len(r.data) {
			t.Error("appending to a field would overwrite the next")
		}
		if codec.Decode(data[:len(data)-1], new(record)) == nil || codec.Decode(append(slices.Clone(data), 0), new(record)) == nil {
			t.Error("it also decodes with a byte less or more")
		}
	})
}
