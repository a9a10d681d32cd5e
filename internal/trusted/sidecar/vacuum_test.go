package sidecar

import (
	"testing"
	"time"
)

func TestPace(t *testing.T) {
	var p pace
	now := time.Now()
	for i, step := range []struct {
		later     time.Duration
		databases int64
		used      bool
		want      time.Duration
	}{
		{databases: 1, want: time.Minute},
		{databases: 1, used: true, want: 2 * time.Second},
		{later: 14 * time.Second, databases: 1, want: 2 * time.Second},
		{later: time.Second, databases: 1, want: time.Minute},
		{databases: 30, used: true, want: 30 * time.Second},
		{later: time.Minute, databases: 30, want: 30 * time.Second},
		{databases: 500, used: true, want: time.Minute},
	} {
		now = now.Add(step.later)
		p.databases.Store(step.databases)
		p.used.Store(step.used)
		if got := p.next(now); got != step.want {
			t.Errorf("step %d: a round takes %v, not %v", i, got, step.want)
		}
	}
}
