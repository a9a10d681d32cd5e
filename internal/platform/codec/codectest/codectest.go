// Package codectest fuzzes the types that implement codec.Message.
package codectest

import (
	"bytes"
	"reflect"
	"runtime"
	"testing"

	"blindrank/internal/platform/codec"
)

// Fuzz mutates the encodings of some valid messages, and applies Decode to each
// with the type of its seed. A saved input names that seed by its place, so new
// ones go last.
func Fuzz(f *testing.F, seeds ...codec.Message) {
	empty := func(seed int) codec.Message {
		return reflect.New(reflect.TypeOf(seeds[seed]).Elem()).Interface().(codec.Message)
	}
	for i, seed := range seeds {
		data := codec.Append(nil, seed)
		if err := codec.Decode(data, empty(i)); err != nil {
			f.Fatalf("seed %d, a %T: %v", i, seed, err)
		}
		f.Add(uint8(i), data)
	}
	f.Fuzz(func(t *testing.T, seed uint8, data []byte) { Decode(t, data, empty(int(seed)%len(seeds))) })
}

// Decode reports whether data decodes into m, which must be empty. The test fails
// if that takes memory out of proportion to data, or if m encodes to other bytes.
func Decode(t *testing.T, data []byte, m codec.Message) bool {
	t.Helper()
	var err error
	if used := Allocated(func() { err = codec.Decode(data, m) }); used > 1<<18+256*len(data) {
		t.Fatalf("decoding a %T from %d bytes allocated %d", m, len(data), used)
	}
	if err != nil {
		return false
	}
	if again := codec.Append(nil, m); !bytes.Equal(again, data) {
		t.Fatalf("a %T decodes from\n%x\nbut encodes to\n%x", m, data, again)
	}
	return true
}

// Allocated returns the bytes that the whole process allocates during work.
func Allocated(work func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}
