package circuit

import "testing"

// LimitMemory makes circuits run in smaller slabs, until the test ends.
func LimitMemory(t *testing.T, bytes int) {
	before := slabBytes
	slabBytes = bytes
	t.Cleanup(func() { slabBytes = before })
}
