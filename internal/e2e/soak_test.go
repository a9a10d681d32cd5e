package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

var soak = flag.Duration("soak", 10*time.Second, "how long TestManyClients runs")

// memory returns the resident memory of a process and its children, without what they share, in MiB.
func memory(t *testing.T, pid int) (mib float64) {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // it may have gone
	if _, rest, found := strings.Cut(string(status), "\nRssAnon:"); found {
		mib = must(strconv.ParseFloat(strings.Fields(rest)[0], 64))(t) / 1024
	}
	for _, child := range children(pid) {
		mib += memory(t, child)
	}
	return mib
}

func TestManyClients(t *testing.T) {
	t.Parallel()
	const clients, samples = 50, 20
	d := newDeployment(t)
	w := d.twin(t)
	rankings := fixedRankings(t, w)

	var stop atomic.Bool
	var running sync.WaitGroup
	halt := func() { stop.Store(true); running.Wait() }
	defer halt()
	answers := make([]int, clients)
	for i := range clients {
		conn, random := connect(t, w.blindURL), rand.New(rand.NewPCG(*seed, uint64(i)))
		running.Go(func() {
			for ; !stop.Load(); answers[i]++ {
				if err := rankings[random.IntN(len(rankings))].run(conn); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	used := map[string][]float64{}
	ticks := time.Tick(*soak / samples)
	for range samples {
		<-ticks
		for name, pid := range d.PIDs {
			used[name] = append(used[name], memory(t, pid))
		}
	}
	halt()
	t.Logf("each of %d clients had from %d to %d right answers", clients, slices.Min(answers), slices.Max(answers))
	if slices.Min(answers) == 0 {
		t.Error("a client was starved")
	}
	for name, mib := range used {
		t.Logf("%s: %.0f MiB", name, mib)
		// The first quarter warms up, and a short run is all warming up.
		early, late := slices.Max(mib[samples/4:samples/2]), slices.Max(mib[3*samples/4:])
		if *soak >= time.Minute && (early == 0 || late > 1.15*early+10) {
			t.Errorf("%s grew from %.0f to %.0f MiB", name, early, late)
		}
	}
}
