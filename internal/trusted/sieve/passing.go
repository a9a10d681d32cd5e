package sieve

import (
	"context"
	"errors"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/sketch"
)

// ErrTooMany reports that more rows pass a filter than were wanted.
var ErrTooMany = errors.New("too many rows pass the filter")

// Passing returns every row that passes a query's filter, if at most K do. The query has
// no keys. The sample only saves a pass that would surely fail: the sketch's room
// follows from the table's size and the number of passes.
func Passing(ctx context.Context, q Query) (Result, error) {
	most := q.K
	q.K++ // to see if there are more
	s := &search{Query: q}
	found, err := s.passing(ctx, most)
	if err == nil && len(found) > most {
		found, err = nil, ErrTooMany
	}
	s.Entries, s.Retries = found, max(0, s.passes-1)
	return s.Result, err
}

func (s *search) passing(ctx context.Context, most int) ([]Entry, error) {
	whole := s.runs(nil)
	rows := whole.size()
	s.Cost.Depth = int64(rows)
	odds := newOdds(rows, s.affordable(whole, s.Budget))
	sampled, err := s.sample(ctx, whole.spread(odds.sampled))
	if err != nil || odds.complete() {
		return sampled, err
	}
	if len(sampled)*rows > most*odds.sampled && odds.unlikely(len(sampled), most) {
		return nil, ErrTooMany
	}
	for room := min(max(512, rows/256), 8192); ; room *= 8 {
		room = min(room, most)
		t := s.token(token.Sieve, whole, nil)
		t.Filter, t.Sketch = s.Filter, sketch.For(room)
		s.passes++
		packed, cost, err := s.Vault.Sieve(ctx, t, s.dead(whole))
		if err != nil {
			return nil, err
		}
		s.Cost.ANDs += cost.ANDs
		s.Cost.Rounds += cost.Rounds
		s.Cost.Bytes += cost.Bytes
		survivors, records, decoded := sketch.Decode(t, packed)
		if decoded {
			return s.open(whole, survivors, records, token.Filter{})
		}
		if room == most {
			return nil, ErrTooMany
		}
	}
}

// NeedsPass reports whether a query's table is too large for its sample to be the answer.
func NeedsPass(q Query) bool {
	s := &search{Query: q}
	whole := s.runs(nil)
	return !newOdds(whole.size(), s.affordable(whole, s.Budget)).complete()
}
