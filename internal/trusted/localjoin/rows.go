package localjoin

import (
	"encoding/binary"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/sieve"
	"blindrank/internal/twoparty/join"
)

// maxSteps bounds the proxy's work on one pass: a fraction of a second.
const maxSteps = 1 << 21

// A row is one of the join's.
type row struct {
	keys   []sieve.Value
	places []join.Place // by table
}

func placeOf(e *sieve.Entry) join.Place { return join.Place{Lane: e.Lane, Priority: e.Priority} }

// A joiner goes through the join of the entries, and keeps its first rows.
type joiner struct {
	*run
	matches []map[string][]*sieve.Entry // by table, and its side of its matches
	absent  [][]*sieve.Entry            // by table, its stand-in alone
	current []*sieve.Entry              // by table
	steps   int

	// kept has the first K rows so far, and some more. Once it has been cut to K,
	// last is the K-th.
	kept []row
	last *row

	// Scratch space.
	name   []byte
	tested []sieve.Value
	row    row
}

// first returns the first K rows of the join of the entries, unless that is too large.
func (r *run) first() (rows []row, ok bool) {
	j := &joiner{run: r, current: make([]*sieve.Entry, len(r.tables))}
	for _, t := range r.tables {
		matches := map[string][]*sieve.Entry{}
		for i := range r.entries[t.index] {
			e := &r.entries[t.index][i]
			if j.setName(e, t.own) {
				matches[string(j.name)] = append(matches[string(j.name)], e)
			}
		}
		absent := t.absent
		absent.Lane = join.NoMatch
		j.matches = append(j.matches, matches)
		j.absent = append(j.absent, []*sieve.Entry{&absent})
	}
	j.extend(r.order)
	j.prune()
	return j.kept, j.steps <= maxSteps
}

// setName puts some of an entry's extra sums in name. It returns false if one is NULL.
func (j *joiner) setName(e *sieve.Entry, sums []int) bool {
	j.name = j.name[:0]
	for _, i := range sums {
		if e.Extra[i].Class != token.Finite {
			return false
		}
		j.name = binary.LittleEndian.AppendUint64(j.name, e.Extra[i].Sum)
	}
	return true
}

// extend tries each way to join the rest of the tables to the current entries.
func (j *joiner) extend(rest []*table) {
	if len(rest) == 0 {
		if j.passes() {
			j.keep()
		}
		return
	}
	t := rest[0]
	var found []*sieve.Entry
	if j.setName(j.current[t.Parent], t.parents) { // the root has no matches, so all its rows have one name
		found = j.matches[t.index][string(j.name)]
	}
	if found == nil && t.Optional {
		found = j.absent[t.index]
	}
	for _, e := range found {
		j.steps++
		if j.steps > maxSteps {
			return
		}
		j.current[t.index] = e
		j.extend(rest[1:])
	}
}

// passes runs the join's filter on the current entries.
func (j *joiner) passes() bool {
	j.tested = j.tested[:0]
	for i, sum := range j.token.Filter.Sums {
		value := sieve.Value{Class: token.Finite, Sum: sum.Offset}
		for _, t := range j.tables {
			if t.tested[i] != none {
				value = add(value, j.current[t.index].Extra[t.tested[i]])
			}
		}
		value.Sum = cut(value.Sum, sum.Width)
		j.tested = append(j.tested, value)
	}
	return sieve.Passes(j.token.Filter, j.tested)
}

// keep adds the row of the current entries, if it may be among the first.
func (j *joiner) keep() {
	j.row = row{keys: j.row.keys[:0], places: j.row.places[:0]}
	for i := range j.token.Keys {
		value := sieve.Value{Class: token.Finite}
		for _, t := range j.tables {
			if t.keys[i] != none {
				value = add(value, j.current[t.index].Keys[t.keys[i]])
			}
		}
		j.row.keys = append(j.row.keys, value)
	}
	for _, e := range j.current {
		j.row.places = append(j.row.places, placeOf(e))
	}
	if j.last != nil && j.compare(j.row, *j.last) > 0 {
		return
	}
	j.kept = append(j.kept, j.row)
	j.row = row{}
	if len(j.kept) >= 2*j.token.K {
		j.prune()
		j.last = new(j.kept[j.token.K-1])
	}
}

// prune leaves the first K rows, in order.
func (j *joiner) prune() {
	slices.SortFunc(j.kept, j.compare)
	j.kept = j.kept[:min(j.token.K, len(j.kept))]
}
