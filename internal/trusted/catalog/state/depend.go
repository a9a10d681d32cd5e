package state

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"blindrank/internal/platform/sqlerr"
)

// positional matches SQL that depends on how many columns something has, whatever they are
// called: a list of aliases for columns, a row, or a constant with a row in it. A view with
// CYCLE has its names unquoted, which hides any aliases.
var positional = regexp.MustCompile(`[")] "(?:[^"]|"")*"\(|ROW\(| CYCLE |\)[\\"}\])]*'::`)

// escaped has the characters that a name may have doubled or escaped where it is quoted.
const escaped = `"'\`

// Dependents lists all that needs any of some objects, directly or not.
func (s *State) Dependents(ids ...ID) []*Object {
	if len(ids) == 0 {
		return nil
	}
	neededBy := map[ID][]*Object{}
	for _, o := range s.Objects {
		for _, id := range o.Needs {
			neededBy[id] = append(neededBy[id], o)
		}
	}
	var found []*Object
	seen := map[ID]bool{}
	for queue := slices.Clone(ids); len(queue) > 0; queue = queue[1:] {
		for _, o := range neededBy[queue[0]] {
			if !seen[o.ID] {
				seen[o.ID] = true
				found = append(found, o)
				queue = append(queue, o.ID)
			}
		}
	}
	return found
}

// Stale lists the objects whose recipes may no longer hold once others have new names.
// A name that has come counts too, as it can make a view's text ambiguous.
func (s *State) Stale(names map[ID][]string) []*Object {
	var renamed []ID
	var words []string
	for id, now := range names {
		if old := s.Objects[id]; old != nil && !slices.Equal(old.Names, now) {
			renamed = append(renamed, id)
			words = append(words, differences(old.Names, now)...)
		}
	}
	slices.Sort(words)
	words = slices.Compact(words)
	return slices.DeleteFunc(s.Dependents(renamed...), func(o *Object) bool { return !o.mentions(words) })
}

// differences returns the names that were added or, if more happened, that differ in place.
func differences(old, now []string) (words []string) {
	rest := old
	for _, name := range now {
		if len(rest) > 0 && rest[0] == name {
			rest = rest[1:]
		} else {
			words = append(words, name)
		}
	}
	if len(rest) == 0 {
		return words
	}
	words = nil
	for i := range max(len(old), len(now)) {
		was, is := old[min(i, len(old)):min(i+1, len(old))], now[min(i, len(now)):min(i+1, len(now))]
		if !slices.Equal(was, is) {
			words = slices.Concat(words, was, is)
		}
	}
	return words
}

// mentions errs on the side of yes.
func (o *Object) mentions(words []string) bool {
	text := strings.Join(slices.Concat(o.Create, o.Path, []string{o.Locate}), "\n")
	return positional.MatchString(text) || slices.ContainsFunc(words, func(word string) bool { return hasWord(text, word) })
}

func hasWord(text, word string) bool {
	if i := strings.IndexAny(word, escaped); i >= 0 {
		return strings.Contains(text, word[:i])
	}
	isLetter := func(i int) bool {
		return i >= 0 && i < len(text) && (text[i] == '_' || 'a' <= text[i] && text[i] <= 'z')
	}
	for from := 0; from < len(text); from++ {
		i := strings.Index(text[from:], word)
		if i < 0 {
			return false
		}
		from += i
		if !isLetter(from-1) && !isLetter(from+len(word)) {
			return true
		}
	}
	return false
}

// Complete adds what follows from a change: a database's objects go with it, and numbers that
// nothing has any more are retired. Missing objects, which the sidecar lacks, go with what they
// belong to or when something takes their place. It refuses a change that would lose a missing
// table or constraint, or leave a missing object's recipe wrong.
func (s *State) Complete(c *Change, missing map[ID]Fault) error {
	gone := map[ID]bool{}
	for _, id := range c.Gone {
		gone[id] = true
	}
	if slices.ContainsFunc(c.Gone, func(id ID) bool { return s.Objects[id].Class == DatabaseClass }) {
		for id, o := range s.Objects {
			if gone[o.Database] {
				gone[id] = true
			}
		}
	}
	if len(missing) > 0 {
		if err := s.settleMissing(c, missing, gone); err != nil {
			return err
		}
	}
	c.Gone = slices.Sorted(maps.Keys(gone))

	c.Retire = map[uint64]Kind{}
	for id := range gone {
		if old := s.Objects[id]; old.Number != 0 {
			c.Retire[old.Number] = old.Kind
		}
	}
	for _, o := range c.Put {
		if old := s.Objects[o.ID]; old != nil && old.Number != 0 && old.Number != o.Number {
			c.Retire[old.Number] = old.Kind
		}
	}
	return nil
}

func (s *State) settleMissing(c *Change, missing map[ID]Fault, gone map[ID]bool) error {
	isGone := func(id ID) bool { return gone[id] }
	for _, o := range s.InOrder() { // so that what an object needs is settled before it
		if _, is := missing[o.ID]; !is || gone[o.ID] {
			continue
		}
		replaced := slices.ContainsFunc(c.Put, func(other *Object) bool {
			return other.Database == o.Database && other.Class == o.Class && other.Locate == o.Locate
		})
		if !replaced && !slices.ContainsFunc(o.Requires(), isGone) {
			continue
		}
		holdsRows := o.Kind == Table || o.Class == DatabaseClass
		stillWanted := !replaced && len(o.Guards) > 0 && !slices.ContainsFunc(o.Guards, isGone)
		if holdsRows || stillWanted {
			return inTheWay(o)
		}
		gone[o.ID] = true
	}
	names := map[ID][]string{}
	for _, o := range c.Put {
		names[o.ID] = o.Names
	}
	for _, o := range s.Stale(names) {
		if _, is := missing[o.ID]; is && !gone[o.ID] {
			return inTheWay(o)
		}
	}
	return nil
}

// RepairHint is the hint of errors about a missing object.
const RepairHint = "Install what it needs, such as a collation or an extension, and restart the proxy."

func inTheWay(o *Object) error {
	return sqlerr.New(sqlerr.NotInPrerequisiteState, RepairHint, "this change conflicts with %s, which could not be restored", o.Label)
}

// Unguarded returns the tables that must not be written, each with the missing object that it lacks.
func (s *State) Unguarded(missing map[ID]Fault) map[ID]*Object {
	tables := map[ID]*Object{}
	for _, id := range slices.Sorted(maps.Keys(missing)) {
		lacked := s.Objects[id]
		for _, guarded := range lacked.Guards {
			affected := []*Object{s.Objects[guarded]}
			if s.Objects[guarded].Class == "pg_type" {
				affected = s.Dependents(guarded)
			}
			for _, o := range affected {
				if o.Kind == Table {
					tables[o.ID] = lacked
				}
			}
		}
	}
	return tables
}
