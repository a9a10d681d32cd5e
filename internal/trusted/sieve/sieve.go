// Package sieve finds a ranking's first rows, and tells neither server which they are.
//
// It is Floyd and Rivest's selection (CACM 1975), with the proxy choosing the pivot:
//
//  1. Sample. S1 sends its shares of some entries' sums, and the proxy adds S2's, which
//     it works out from the mask key. If those are all the entries that matter, it is done.
//  2. Pivot. It picks a place in the order that k rows reach, and not many more.
//  3. Pass. The servers test every entry against the filter and the pivot, and send those
//     that survive in a sketch that only the proxy can read (package sketch).
//  4. If too few survived, or too many for the sketch, it passes again.
//
// An entry is a row of the table, or of one of its sorted lists. With lists, the sample
// is their first entries, and a pass reads down to the first level below which no row
// can reach the pivot. If there is none, the lists have run out, and the table is sieved.
//
// The servers learn the level and the number of passes. All else that they see follows
// from those, the query's shape, the budget and the sizes of the runs: see sizes.go.
package sieve

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/score"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/threshold"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/sketch"
)

var rankings = promauto.NewCounterVec(prometheus.CounterOpts{
	Name: "blindrank_proxy_rankings_total", Help: "Rankings of a table, by how many passes of the sieve they took.",
}, []string{"passes"})

// Servers is what a query needs of S1 and S2. A [vault.Vault] has it.
type Servers interface {
	Sample(ctx context.Context, t *token.Token) (sketch.Records, error)
	Sieve(ctx context.Context, t *token.Token, dead []int) (packed []uint64, cost enginewire.Cost, err error)
	MasksAt(name token.Page, run token.Run, rows []int) page.Page
	Blocks(segment *vault.Segment, list int) [vault.Levels]token.Run
}

// A Query asks for the first K rows of one table that pass a filter. Its secrets are in
// the clear. The order is that of the keys, then of the priorities, and then of the lanes.
type Query struct {
	Vault    Servers
	Snapshot *vault.Snapshot
	Filter   token.Filter
	Keys     []token.Key
	// Curves has, by key, those that are not linear. The sums of such keys are not read.
	Curves []*score.Curve
	// Extra has more sums that the caller wants of each row.
	Extra []token.Sum
	K     int
	// Budget is the bytes that a sample may take.
	Budget int
	// Lists, if set, are tried first. They must carry every page that the query reads.
	Lists *threshold.Plan
}

// A Value is one sum in one row.
type Value = sketch.Value

// An Entry is a live row that passes the filter.
type Entry struct {
	Lane        int // in the snapshot
	Priority    uint32
	Keys, Extra []Value

	scores []*score.Score // by key, if the query has a curve
}

// A Result has rows in the query's order, and what finding them took.
type Result struct {
	Entries []Entry
	// Cost's Depth is the number of rows, or of each list's entries in a segment.
	Cost enginewire.Cost
	// Retries counts the passes after the first.
	Retries int
	RanOut  bool
}

// A search is a query under way.
type search struct {
	Query
	Result
	passes int
}

// Best returns a query's first K rows, or all if fewer pass.
func Best(ctx context.Context, q Query) (Result, error) {
	s := &search{Query: q}
	var found []Entry
	var err error
	if q.Lists != nil {
		found, err = s.byLists(ctx)
		s.RanOut = errors.Is(err, errRanOut)
	}
	if q.Lists == nil || s.RanOut {
		found, err = s.byScan(ctx)
	}
	rankings.WithLabelValues([]string{"0", "1", "more"}[min(s.passes, 2)]).Inc()
	s.Entries, s.Retries = found, max(0, s.passes-1)
	return s.Result, err
}

// All returns every row that passes a query's filter, whatever its K and its budget.
// It takes one round trip, and S2 has no part in it.
func All(ctx context.Context, q Query) (Result, error) {
	q.K = math.MaxInt
	s := &search{Query: q}
	whole := s.runs(nil)
	s.Cost.Depth = int64(whole.size())
	var err error
	s.Entries, err = s.sample(ctx, whole)
	return s.Result, err
}

// maxPasses is past where a sketch has room for any table.
const maxPasses = 16

// byScan sieves the whole table.
func (s *search) byScan(ctx context.Context) ([]Entry, error) {
	whole := s.runs(nil)
	s.Cost.Depth = int64(whole.size())
	odds := newOdds(whole.size(), max(s.affordable(whole, s.Budget), s.leastSample(whole)))
	sampled, err := s.sample(ctx, whole.spread(odds.sampled))
	if err != nil || odds.complete() {
		return sampled, err
	}
	rank := odds.rank(s.K)
	room := odds.room(rank)
	for pass := range maxPasses {
		at := s.pivotAt(sampled, rank)
		grown := room << (2 * s.growths(whole, pass))
		found, err := s.pass(ctx, whole, at, grown, pass)
		switch {
		case errors.Is(err, errOverflow) && s.curved() && pass >= 2 && grown >= crowdedRoom:
			return nil, ErrCrowded
		case errors.Is(err, errOverflow):
		case err != nil || len(found) >= s.K || at.passesAll():
			return found, err
		default:
			rank = min(4*rank, s.K) // the K-th of the sample cannot fail
		}
	}
	return nil, seal.ErrAltered
}

var (
	errOverflow = errors.New("too many entries for the sketch")
	errRanOut   = errors.New("the sorted lists have run out")
)

// pass returns the first K rows that reach a pivot, in order, if there is room for their entries.
func (s *search) pass(ctx context.Context, from entries, at pivot, room, number int) ([]Entry, error) {
	s.passes++
	t := s.token(token.Sieve, from, nil)
	t.Filter = s.filterAt(at, s.careOf(from, number))
	t.Sketch = sketch.For(min(room, from.size()))
	packed, cost, err := s.Vault.Sieve(ctx, t, s.dead(from))
	if err != nil {
		return nil, err
	}
	s.Cost.ANDs += cost.ANDs
	s.Cost.Rounds += cost.Rounds
	s.Cost.Bytes += cost.Bytes
	survivors, records, decoded := sketch.Decode(t, packed)
	if !decoded {
		return nil, errOverflow
	}
	found, err := s.open(from, survivors, records, token.Filter{})
	// A coarse test lets some of the rows below the pivot through, but not all.
	return found[:s.reaching(found, at)], err
}

// sample returns the first K rows of some entries that pass the filter, in order.
func (s *search) sample(ctx context.Context, from entries) ([]Entry, error) {
	all := make([]int, from.size())
	for i := range all {
		all[i] = i
	}
	var records sketch.Records
	t := s.token(token.Sample, from, s.Filter.Sums)
	if len(all) > 0 && len(t.Report) > 0 {
		var err error
		records, err = s.Vault.Sample(ctx, t)
		if err != nil {
			return nil, err
		}
	}
	return s.open(from, all, records, s.Filter)
}

func (s *search) token(operation token.Operation, from entries, tested []token.Sum) *token.Token {
	table := token.Table{ID: s.Snapshot.ID}
	for _, p := range from {
		table.Runs = append(table.Runs, p.Run)
	}
	report := s.sums(tested)
	if width := from.placeBits(); width > 0 {
		report = append(report, token.Place(0, width))
	}
	return &token.Token{Operation: operation, Tables: []token.Table{table}, Report: report}
}

// sums lists the keys' sums, the extra sums and then some more.
func (s *search) sums(more []token.Sum) []token.Sum {
	return slices.Concat(s.keySums(), s.Extra, more)
}
