package parallel

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync/atomic"
	"testing"
)

func TestEachStepRunsOnce(t *testing.T) {
	for _, n := range []int{0, 1, 1000} {
		calls := make([]int, n)
		err := For(t.Context(), n, func(i int) { calls[i]++ })
		if err != nil || !slices.Equal(calls, slices.Repeat([]int{1}, n)) {
			t.Errorf("%d steps gave %v, and were called %v times", n, err, calls)
		}
	}
}

func TestNoStepStartsAfterTheContextEnds(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	var calls atomic.Int64
	err := For(ctx, 1_000_000, func(int) {
		calls.Add(1)
		cancel()
	})
	if !errors.Is(err, context.Canceled) || calls.Load() > int64(runtime.GOMAXPROCS(0)) {
		t.Errorf("got %v after %d steps", err, calls.Load())
	}
}

func TestPanicBecomesAnErrorWithoutItsValue(t *testing.T) {
	err := For(t.Context(), 10, func(int) { panic("a secret") })
	if err == nil || err.Error() != errPanic.Error() {
		t.Errorf("got %v", err)
	}
}
