package localjoin

import (
	"cmp"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/sieve"
	"blindrank/internal/twoparty/join"
)

// A Result is what a plan found.
type Result struct {
	// Settled is set if Rows are the join's first K, or all that it has.
	Settled bool
	Rows    [][]join.Place
	// Retries counts the passes that did not settle.
	Retries int
}

// A run is a plan under way.
type run struct {
	*Plan
	read    Reader
	entries [][]sieve.Entry // by table
}

// Rank carries out the plan.
func (p *Plan) Rank(read Reader) (result Result, err error) {
	r := &run{Plan: p, read: read, entries: make([][]sieve.Entry, len(p.tables))}
	for _, t := range p.tables {
		if t.way != whole {
			continue
		}
		r.entries[t.index], err = read(t.index, t.query)
		if err != nil {
			return result, err
		}
	}
	for _, leaderRows := range p.passes {
		complete, err := r.pass(leaderRows)
		if err != nil {
			return result, err
		}
		first, joined := r.first()
		if complete && joined && r.settles(first, leaderRows) {
			result.Settled, result.Rows = true, placesOf(first)
			return result, nil
		}
		result.Retries++
		if !complete || !joined { // more rows would not help
			break
		}
	}
	return result, nil
}

// pass reads the leader and probes the large tables. It reports whether every probe
// had room for all that it found.
func (r *run) pass(leaderRows int) (complete bool, err error) {
	complete = true
	for _, t := range r.order {
		q := t.query
		switch t.way {
		case whole:
			continue
		case leader:
			q.K = leaderRows
		case probed:
			q = t.probeFor(r.entries[t.parent.index], max(1, t.parent.mostRows(leaderRows)))
			q.K = t.mostRows(leaderRows) + 1
		}
		r.entries[t.index], err = r.read(t.index, q)
		if err != nil {
			return false, err
		}
		if t.way == probed && len(r.entries[t.index]) == q.K {
			complete = false
		}
	}
	return complete, nil
}

func placesOf(rows []row) (places [][]join.Place) {
	for _, row := range rows {
		places = append(places, row.places)
	}
	return places
}

// settles reports whether the first rows so far are the join's.
func (r *run) settles(first []row, leaderRows int) bool {
	if r.leader == nil {
		return true
	}
	read := r.entries[r.leader.index]
	if len(read) < leaderRows || len(read) == r.leader.Rows() {
		return true
	}
	if len(first) < r.token.K {
		return false
	}
	// No unread row of the leader comes before its last. A row of the join that ties
	// with a bound has the same part as that one, so the next key's bound holds for it.
	kth, last := first[len(first)-1], &read[len(read)-1]
	for i := range r.token.Keys {
		bound, known := r.bound(i, last)
		if !known {
			return false
		}
		if order := sieve.Compare(&r.token.Keys[i], kth.keys[i], bound); order != 0 {
			return order < 0
		}
	}
	return r.leader.parent == nil && join.ComparePlaces(kth.places[r.leader.index], placeOf(last)) <= 0
}

// bound returns the best that a key can be where the leader's part is no better than in last.
func (r *run) bound(key int, last *sieve.Entry) (bound sieve.Value, known bool) {
	bound = sieve.Value{Class: token.Finite}
	if part := r.leader.keys[key]; part != none {
		bound = last.Keys[part]
	}
	for _, t := range r.tables {
		if t == r.leader || t.keys[key] == none {
			continue
		}
		best, known := r.bestPart(t, key)
		// An infinity that meets its opposite gives NaN, which may come before both.
		if !known || bound.Class != token.Finite && bound.Class != token.Null {
			return bound, false
		}
		bound = add(bound, sieve.Value{Class: token.Finite, Sum: best})
	}
	return bound, true
}

// bestPart returns the most that a table adds to a key. That is not known if the table
// is read in part, or if one of its values comes before all finite ones.
func (r *run) bestPart(t *table, key int) (best uint64, known bool) {
	entries := r.entries[t.index]
	if t.Optional {
		entries = append(slices.Clip(entries), t.absent)
	}
	for _, e := range entries {
		part := e.Keys[t.keys[key]]
		if part.Class == token.Finite {
			best = max(best, part.Sum)
		} else if sieve.Compare(&r.token.Keys[key], part, sieve.Value{Class: token.Finite}) < 0 {
			return 0, false
		}
	}
	return best, t.way == whole
}

// add adds two parts of a sum, as the servers would.
func add(a, b sieve.Value) sieve.Value {
	switch {
	case a.Class == token.Null || b.Class == token.Null:
		return sieve.Value{Class: token.Null}
	case a.Class == token.Finite && b.Class == token.Finite:
		return sieve.Value{Class: token.Finite, Sum: a.Sum + b.Sum}
	case a.Class == token.Finite:
		return b
	case b.Class == token.Finite || b.Class == a.Class:
		return a
	}
	return sieve.Value{Class: token.NaN}
}

// compare is negative if a comes before b.
func (p *Plan) compare(a, b row) int {
	for i := range a.keys {
		if order := sieve.Compare(&p.token.Keys[i], a.keys[i], b.keys[i]); order != 0 {
			return order
		}
	}
	root := p.order[0].index
	return cmp.Or(join.ComparePlaces(a.places[root], b.places[root]), slices.CompareFunc(a.places, b.places, join.ComparePlaces))
}
