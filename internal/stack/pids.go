package stack

import "maps"

// PIDs returns each child's process ID, by name.
func (s *Stack) PIDs() map[string]int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return maps.Clone(s.status.PIDs)
}
