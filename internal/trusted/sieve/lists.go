package sieve

import (
	"context"
	"errors"
	"slices"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/threshold"
	"blindrank/internal/trusted/vault"
)

// byLists sieves the first entries of the sorted lists, and the rows that are in none.
func (s *search) byLists(ctx context.Context) ([]Entry, error) {
	lists, unlisted := s.lists(), s.runs(s.Snapshot.Segments)
	affordable := s.affordable(slices.Concat(lists...), s.Budget)
	odds := newOdds(unlisted.size(), affordable/2)
	depth := max(2*s.K, (affordable-odds.sampled)/len(lists))

	from, covered := unlisted.spread(odds.sampled), vault.Levels
	for _, list := range lists {
		from = append(from, list.first(depth)...)
		for covered > 0 && list[:covered].size() > depth {
			covered--
		}
	}
	sampled, err := s.sample(ctx, from)
	if err != nil {
		return nil, err
	}
	at, room := s.pivotAt(sampled, s.K), listRoom(s.K)
	if !odds.complete() { // the unlisted rows may be the best, as the newest often are
		rank := odds.rank(s.K)
		room += odds.room(rank)
		among := slices.DeleteFunc(slices.Clone(sampled), func(e Entry) bool { return !unlisted.has(e.Lane) })
		at = slices.MaxFunc([]pivot{at, s.pivotAt(among, rank)}, pivot.compare)
	}

	level, at, err := s.levelFor(at, sampled)
	if err != nil {
		return nil, err
	}
	from = slices.Clone(unlisted)
	for _, list := range lists {
		from = append(from, list[:level+1]...)
		s.Cost.Depth = max(s.Cost.Depth, int64(list[:level+1].size()))
	}
	found := sampled[:s.reaching(sampled, at)]
	if level >= covered || !odds.complete() {
		found, err = s.pass(ctx, from, at, room, 0)
	}
	if errors.Is(err, errOverflow) {
		found, err = s.pass(ctx, from, at, 4*room, 1)
	}
	if errors.Is(err, errOverflow) || err == nil && len(found) < s.K && !at.passesAll() {
		return nil, errRanOut
	}
	return found, err
}

// lists returns the blocks of each list that the query reads, in each segment.
func (s *search) lists() (lists []entries) {
	runs := map[token.ID]part{}
	for _, p := range s.runs(nil) {
		runs[p.ID] = p
	}
	for _, segment := range s.Snapshot.Segments {
		var own entries
		for _, id := range segment.Runs {
			own = append(own, runs[id])
		}
		for _, wanted := range s.Lists.Lists {
			var list entries
			for _, block := range s.Vault.Blocks(segment, segment.List(wanted)) {
				list = append(list, part{Run: block, segment: own})
			}
			lists = append(lists, list)
		}
	}
	return lists
}

// has reports whether a lane is in one of some whole runs.
func (e entries) has(lane int) bool {
	return slices.ContainsFunc(e, func(p part) bool { return lane >= p.start && lane < p.start+p.Rows })
}

// levelFor returns the first level past which no row reaches a pivot. If there is none,
// it raises the pivot to suit the last, provided that the sample gives that a fair chance.
func (s *search) levelFor(at pivot, sampled []Entry) (int, pivot, error) {
	var least pivot
	for level, bound := range s.Lists.Bounds {
		least = s.above(bound)
		if at.compare(least) >= 0 {
			return level, at, nil
		}
	}
	if 2*s.reaching(sampled, least) < s.K {
		return 0, nil, errRanOut
	}
	return vault.Levels - 1, least, nil
}

// above returns the least pivot that no row under a bound reaches.
func (s *search) above(bound threshold.Bound) pivot {
	key := &s.Keys[0]
	switch {
	case bound.Empty:
		return nil
	case bound.Class == 0:
		return pivot{{class: len(classes(key))}}
	}
	first := rungOf(key, Value{Class: bound.Class, Sum: bound.Sum})
	if len(s.Keys) > 1 {
		return pivot{next(key, first)}
	}
	return pivot{first, next(&priorityKey, priorityRung(bound.Priority))}
}
