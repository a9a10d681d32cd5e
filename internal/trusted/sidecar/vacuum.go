package sidecar

import (
	"fmt"
	"math"
	"sync/atomic"
	"syscall"
	"time"
)

// Rows that passed through a shadow are dead at once, so autovacuum should come round
// soon. But each round starts a process for every database, used or not. So a round
// takes a second for each database, within these bounds, and is longest while no client works.
const (
	shortestRound = 2 * time.Second
	longestRound  = time.Minute // PostgreSQL's default, with which a sidecar starts

	// reportDelay is how long an idle session may keep its counts of dead rows to itself.
	reportDelay = 10 * time.Second
)

// A pace decides how long a round of autovacuum takes.
type pace struct {
	databases atomic.Int64
	used      atomic.Bool // a client has run a statement since the last call of next

	lastUse time.Time
	round   time.Duration // the one that the server has
}

// next returns the round that suits a moment.
func (p *pace) next(now time.Time) time.Duration {
	if p.used.Swap(false) {
		p.lastUse = now
	}
	round := min(max(time.Duration(p.databases.Load())*time.Second, shortestRound), longestRound)
	if now.Sub(p.lastUse) > reportDelay+2*round {
		return longestRound
	}
	return round
}

// SetDatabases tells the server how many databases it has, to pace autovacuum by.
func (s *Server) SetDatabases(n int) { s.pace.databases.Store(int64(n)) }

// paceVacuum gives the server the round that suits it now. It is not safe for concurrent use.
func (s *Server) paceVacuum() error {
	round := s.pace.next(time.Now())
	if round == s.pace.round {
		return nil
	}
	s.pace.round = round
	return s.reconfigure()
}

// reconfigure gives the server the settings that are not known when it starts.
func (s *Server) reconfigure() error {
	text := fmt.Sprintf("autovacuum_naptime = %d\n", s.pace.round/time.Second)
	if s.Room.limit > 0 {
		text += fmt.Sprintf("temp_file_limit = %d\n", min(s.Room.limit/1024, math.MaxInt32))
	}
	// ALTER SYSTEM writes the same file, but needs a session.
	if err := s.cluster.WriteFile("data/postgresql.auto.conf", text); err != nil {
		return err
	}
	return syscall.Kill(s.PID(), syscall.SIGHUP)
}
