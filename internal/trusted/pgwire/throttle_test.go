package pgwire

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

// attempt makes a login on the test's fake clock, and returns how long it waited.
func attempt(t *testing.T, gate *throttle, from, role string, right bool) (time.Duration, error) {
	started := time.Now()
	valid, err := gate.check(t.Context(), &net.TCPAddr{IP: net.ParseIP(from)}, role, func() bool { return right })
	if err == nil && valid != right {
		t.Errorf("a password that is right: %v was found to be so: %v", right, valid)
	}
	return time.Since(started), err
}

func TestGuessesAreSlowed(t *testing.T) {
	long := strings.Repeat("r", maxRoleName)
	for name, c := range map[string]struct {
		guess func(i int) (from, role string)
		rate  rate
	}{
		"one peer and role":   {func(int) (string, string) { return "192.0.2.1", "ann" }, pairRate},
		"one IPv6 network":    {func(i int) (string, string) { return fmt.Sprint("2001:db8::", i), "ann" }, pairRate},
		"names that truncate": {func(i int) (string, string) { return "192.0.2.1", fmt.Sprint(long, i) }, pairRate},
		"many roles":          {func(i int) (string, string) { return "192.0.2.1", fmt.Sprint("role", i) }, wideRate},
		"many peers":          {func(i int) (string, string) { return fmt.Sprint("192.0.2.", i%15), "ann" }, wideRate},
	} {
		synctest.Test(t, func(t *testing.T) {
			const guesses = 100
			gate, started := new(throttle), time.Now()
			for i := range guesses {
				from, role := c.guess(i)
				if _, err := attempt(t, gate, from, role, false); err != nil {
					t.Fatal(err)
				}
			}
			if got, want := time.Since(started), time.Duration(guesses-c.rate.burst)*c.rate.interval; got != want {
				t.Errorf("%s: the guesses took %v, want %v", name, got, want)
			}
		})
	}
}

func TestParallelGuessesGainNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := new(throttle)
		var verdicts atomic.Int64
		var guessers sync.WaitGroup
		for range 500 {
			guessers.Go(func() {
				if _, err := attempt(t, gate, "192.0.2.1", "ann", false); !errors.Is(err, errThrottled) {
					verdicts.Add(1)
				}
			})
		}
		synctest.Wait()
		if waited, err := attempt(t, gate, "192.0.2.2", "ann", true); waited != 0 || err != nil {
			t.Errorf("a clean peer waited %v: %v", waited, err)
		}
		guessers.Wait()
		if got, want := verdicts.Load(), int64(pairRate.burst)+int64(maxLoginWait/pairRate.interval); got != want {
			t.Errorf("%d guesses were judged, want %d", got, want)
		}
		// The right password waits like any other, or else not waiting would give it away.
		if waited, err := attempt(t, gate, "192.0.2.1", "ann", true); waited != pairRate.interval || err != nil {
			t.Errorf("the right password waited %v: %v", waited, err)
		}
		for range 100 {
			if waited, _ := attempt(t, gate, "192.0.2.1", "ann", true); waited != 0 {
				t.Fatalf("a success made the next login wait %v", waited)
			}
		}
	})
}

func TestThrottleStaysSmall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := new(throttle)
		for i := range maxDebtors {
			from := net.IPv4(10, 0, byte(i>>8), byte(i)).String()
			if _, err := attempt(t, gate, from, "ann", false); err != nil || len(gate.debts) > maxDebtors+2 {
				t.Fatalf("it has %d entries: %v", len(gate.debts), err)
			}
		}
		if waited, err := attempt(t, gate, "10.0.127.255", "ann", true); waited > wideRate.interval || err != nil {
			t.Errorf("after a flood, one slip cost %v: %v", waited, err)
		}
	})
}
