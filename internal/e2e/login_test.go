package e2e

import (
	"sync"
	"testing"
	"time"

	"blindrank/internal/platform/sqlerr"
)

func TestFailedLoginsAreSlowed(t *testing.T) {
	w := newTwin(t)
	execute(t, w.blind, "CREATE ROLE guessed LOGIN PASSWORD 'right'")
	wrong := as(t, w.blindURL, "guessed", "wrong") + "?sslmode=disable"

	// Three are free, and then one is judged each second, however many are waiting.
	started := time.Now()
	failures := make([]error, 6)
	var guessers sync.WaitGroup
	for i := range failures {
		guessers.Go(func() { failures[i] = logIn(wrong) })
	}
	guessers.Wait()
	for _, err := range failures {
		wantState(t, err, sqlerr.InvalidPassword)
	}
	if took := time.Since(started); took < 3*time.Second {
		t.Errorf("six guesses took %v", took)
	}
	check(t, logIn(as(t, w.blindURL, "guessed", "right")))
}
