package shuffle

import (
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"blindrank/internal/platform/sqlerr"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestAShufflerMixesMoreThanItHolds(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TMPDIR", dir)
	const n, parts, limit = 32000, 8, 4 << 10 // each bucket is dealt again
	s := New(limit)
	var want, got []string
	for i := range n {
		want = append(want, fmt.Sprintf("secret %05d", i))
		if i == 77 {
			want[i] += string(make([]byte, 3*limit))
		}
		check(t, s.Add([]byte(want[i])))
		if s.held > limit {
			t.Fatalf("it holds %d bytes", s.held)
		}
	}
	names, err := os.ReadDir(dir)
	check(t, err)
	if s.file.Size() < 10*n || len(names) > 0 {
		t.Errorf("its file has %d bytes, or has a name among %v", s.file.Size(), names)
	}
	check(t, s.Drain(func(record []byte) error {
		got = append(got, string(record))
		return nil
	}))

	// Where a record comes out is independent of where it went in, and of its neighbour.
	var counts [parts][parts]float64
	rises := 0
	for out, record := range got {
		in, _ := slices.BinarySearch(want, record)
		counts[in*parts/n][out*parts/n]++
		if out > 0 && record > got[out-1] {
			rises++
		}
	}
	chiSquared, expected := 0.0, float64(n)/parts/parts
	for _, row := range counts {
		for _, count := range row {
			chiSquared += (count - expected) * (count - expected) / expected
		}
	}
	if chiSquared > 150 || math.Abs(float64(rises)-n/2) > 400 { // each has a chance under 10⁻¹⁰
		t.Errorf("χ² is %.0f at 49 degrees of freedom, and there are %d rises", chiSquared, rises)
	}
	slices.Sort(got)
	if !slices.Equal(got, want) || s.file.Size() > 0 {
		t.Error("other records came out, or the file is still open")
	}
}

func TestAShufflerWithNoRoomSaysSo(t *testing.T) {
	t.Setenv("TMPDIR", filepath.Join(t.TempDir(), "missing"))
	if err := New(1).Add([]byte("record")); !sqlerr.Is(err, "58030") {
		t.Errorf("got %v", err)
	}
}
