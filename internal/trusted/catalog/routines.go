package catalog

import "slices"

// NoteRoutine says that a user is giving a function, a procedure or an aggregate a name.
func (s *Session) NoteRoutine(name string) { s.catalog.noteRoutine(s.database, name) }

func (c *Catalog) noteRoutine(database uint32, name string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.routines[database] == nil {
		c.routines[database] = map[string]bool{}
	}
	c.routines[database][name] = true
}

// HasRoutines reports whether the database may have a user's function.
func (s *Session) HasRoutines() bool {
	s.catalog.mutex.Lock()
	defer s.catalog.mutex.Unlock()
	return len(s.catalog.routines[s.database]) > 0
}

// NamesRoutine reports whether any of some names may be that of a user's function.
func (s *Session) NamesRoutine(names []string) bool {
	s.catalog.mutex.Lock()
	defer s.catalog.mutex.Unlock()
	routines := s.catalog.routines[s.database]
	return slices.ContainsFunc(names, func(name string) bool { return routines[name] })
}
