package random

import "testing"

func TestEachGeneratorHasItsOwnSeed(t *testing.T) {
	if first, second := New().Uint64(), New().Uint64(); first == second {
		t.Error("two generators start alike")
	}
}
