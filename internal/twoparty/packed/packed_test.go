package packed

import (
	"math/rand/v2"
	"testing"
)

func TestPackedFields(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	values := make([]uint64, 67)
	for i := range values {
		values[i] = random.Uint64()
	}
	for width := 1; width <= 64; width++ {
		buffer := make([]byte, Size(len(values), width))
		out, in := Writer{Out: buffer}, Reader{In: buffer}
		for _, v := range values {
			out.Put(v, width)
		}
		out.Flush()
		for i, v := range values {
			if in.Take(width) != v&(1<<width-1) {
				t.Fatalf("field %d of width %d is wrong", i, width)
			}
		}
	}
}
