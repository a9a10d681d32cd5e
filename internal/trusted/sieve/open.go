package sieve

import (
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/sketch"
)

// open takes the ascending numbers of some entries, and S1's records of them. It returns
// the first K of their rows that are live and pass a filter, in order.
func (s *search) open(from entries, numbers []int, records sketch.Records, filter token.Filter) ([]Entry, error) {
	// Where S1 has no share of the places, its records end before them.
	report := append(s.sums(filter.Sums), token.Place(0, max(from.placeBits(), token.PriorityBits)))
	own := make([]uint64, (sketch.RecordBits(report)+63)/64)
	values := make([]Value, len(report))
	keys, curved := len(s.keySums()), s.curved()
	tested := keys + len(s.Extra)

	best := keeper{search: s}
	first, record := 0, 0
	for _, p := range from {
		var rows []int
		for ; len(numbers) > 0 && numbers[0] < first+p.Rows; numbers = numbers[1:] {
			rows = append(rows, numbers[0]-first)
		}
		first += p.Rows
		masks := s.masks(p.Run, rows, report)
		for i, row := range rows {
			copy(own, records.At(record))
			record++
			sketch.Open(values, report, own, masks.At(i))
			place := values[len(values)-1].Sum
			lane, err := p.lane(row, place)
			if err != nil {
				return nil, err
			}
			_, dead := slices.BinarySearch(s.Snapshot.Dead, lane)
			if dead || !Passes(filter, values[tested:]) {
				continue
			}
			e := Entry{Lane: lane, Priority: uint32(place % (1 << token.PriorityBits)), Keys: values[:keys], Extra: values[keys:tested]}
			if curved {
				e = s.scored(e)
			}
			best.offer(e)
		}
	}
	best.prune()
	return best.kept, nil
}

// masks returns S2's records of some of a run's rows.
func (s *search) masks(run token.Run, rows []int, report []token.Sum) sketch.Records {
	if len(rows) == 0 {
		return sketch.Records{}
	}
	pages := func(_ *token.Table, name token.Page, visit func(int, page.Page)) error {
		visit(0, s.Vault.MasksAt(name, run, rows))
		return nil
	}
	records, _ := sketch.Read(&token.Table{Runs: []token.Run{{Rows: len(rows)}}}, report, pages, mpc.S2) // only pages could fail
	return records
}

// A keeper has the first K rows that it was offered, and some more.
type keeper struct {
	*search
	kept []Entry
	full bool // the first K of kept are in order
}

// offer copies an entry, if it may be among the first.
func (k *keeper) offer(e Entry) {
	if k.full && k.compare(e, k.kept[k.K-1]) > 0 {
		return
	}
	e.Keys, e.Extra = slices.Clone(e.Keys), slices.Clone(e.Extra)
	k.kept = append(k.kept, e)
	if len(k.kept)/2 >= k.K {
		k.prune()
	}
}

// prune leaves the first K, in order.
func (k *keeper) prune() {
	slices.SortFunc(k.kept, k.compare)
	if k.Lists != nil { // a row may be in several, and a rounded sum may differ between them
		seen := map[int]bool{}
		k.kept = slices.DeleteFunc(k.kept, func(e Entry) bool {
			again := seen[e.Lane]
			seen[e.Lane] = true
			return again
		})
	}
	k.kept = k.kept[:min(k.K, len(k.kept))]
	k.full = len(k.kept) == k.K
}
