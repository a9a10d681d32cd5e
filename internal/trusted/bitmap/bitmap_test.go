package bitmap

import (
	"slices"
	"testing"
)

func TestASetHasJustWhatWasAdded(t *testing.T) {
	s, want := Set[string]{}, []int{0, 63, 64, 1000}
	for _, position := range []int{64, 1000, 0, 63, 64} {
		s.Add("a", position)
	}
	for position := range 2000 {
		if s.Has("a", position) != slices.Contains(want, position) || s.Has("b", position) {
			t.Fatalf("wrong at %d", position)
		}
	}
	if got := slices.Collect(s.Positions("a")); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
