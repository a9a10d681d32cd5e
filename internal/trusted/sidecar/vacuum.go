package sidecar

import (
	"fmt"
	"syscall"
)

// Rows that passed through a shadow are dead at once, so autovacuum should come round
// soon. But each round starts a process for every database, used or not. So a round
// takes a second for each database, within these bounds.
const minRoundSeconds, maxRoundSeconds = 2, 60

// PaceVacuum sets how often autovacuum visits each of that many databases.
// It is not safe for concurrent use.
func (s *Server) PaceVacuum(databases int) error {
	seconds := min(max(databases, minRoundSeconds), maxRoundSeconds)
	if seconds == s.roundSeconds {
		return nil
	}
	// ALTER SYSTEM writes the same file, but needs a session outside any transaction.
	if err := s.cluster.WriteFile("data/postgresql.auto.conf", fmt.Sprintf("autovacuum_naptime = %d\n", seconds)); err != nil {
		return err
	}
	s.roundSeconds = seconds
	return syscall.Kill(s.PID(), syscall.SIGHUP)
}
