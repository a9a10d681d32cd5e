package sieve

import (
	"slices"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/sketch"
)

// A part is the first rows of a run, or of a block of a sorted list.
type part struct {
	token.Run
	// start is the snapshot's lane of a run's first row.
	start int
	// segment is nil for a run. For a block, it has the runs that its entries' lanes count through.
	segment entries
}

// entries is some parts, laid end to end.
type entries []part

func (e entries) size() (n int) {
	for _, p := range e {
		n += p.Rows
	}
	return n
}

// runs returns the snapshot's runs, but for those in some segments.
func (s *search) runs(except []*vault.Segment) (runs entries) {
	listed := map[token.ID]bool{}
	for _, segment := range except {
		for _, id := range segment.Runs {
			listed[id] = true
		}
	}
	start := 0
	for _, run := range s.Snapshot.Runs {
		if !listed[run.ID] {
			runs = append(runs, part{Run: run, start: start})
		}
		start += run.Rows
	}
	return runs
}

// first returns the first n of some entries.
func (e entries) first(n int) (taken entries) {
	for _, p := range e {
		if n == 0 {
			break
		}
		rows := min(n, p.Rows)
		p.Unread += p.Rows - rows
		p.Rows = rows
		taken = append(taken, p)
		n -= rows
	}
	return taken
}

// spread returns n of some runs' rows, in proportion to their sizes. A run is shuffled,
// so its first rows are a fair sample of it.
func (e entries) spread(n int) (taken entries) {
	size, before := max(1, e.size()), 0
	for i, p := range e {
		after := before + p.Rows
		taken = append(taken, e[i:i+1].first(after*n/size-before*n/size)...)
		before = after
	}
	return taken
}

// placeBits returns how much of token.Places the proxy needs S1's shares of.
func (e entries) placeBits() (bits int) {
	for _, p := range e {
		if p.segment != nil {
			return token.PlaceBits
		}
		if p.Placed {
			bits = token.PriorityBits
		}
	}
	return bits
}

// lane returns the snapshot's lane of one of some whole runs' rows.
func (e entries) lane(within int) (int, error) {
	for _, p := range e {
		if within < p.Rows {
			return p.start + within, nil
		}
		within -= p.Rows
	}
	return 0, seal.ErrAltered
}

// dead returns where the runs among some entries have deleted rows. S1 knows those, but
// not which of a list's entries they are.
func (s *search) dead(from entries) (dead []int) {
	first := 0
	for _, p := range from {
		if p.segment == nil {
			low, _ := slices.BinarySearch(s.Snapshot.Dead, p.start)
			high, _ := slices.BinarySearch(s.Snapshot.Dead, p.start+p.Rows)
			for _, lane := range s.Snapshot.Dead[low:high] {
				dead = append(dead, first+lane-p.start)
			}
		}
		first += p.Rows
	}
	return dead
}

// open takes the ascending numbers of some entries, and S1's records of them. It returns
// their rows that are live and pass a filter, each once and in order.
func (s *search) open(from entries, numbers []int, records sketch.Records, filter token.Filter) ([]Entry, error) {
	// Where S1 has no share of the places, its records end before them.
	report := append(s.sums(filter.Sums), token.Place(0, max(from.placeBits(), token.PriorityBits)))
	own := make([]uint64, (sketch.RecordBits(report)+63)/64)
	values := make([]Value, len(report))
	keys, kept := len(s.Keys), len(s.Keys)+len(s.Extra)

	var found []Entry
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
			lane, err := p.start+row, error(nil)
			if p.segment != nil {
				lane, err = p.segment.lane(int(place >> token.LaneShift))
			}
			if err != nil {
				return nil, err
			}
			if _, dead := slices.BinarySearch(s.Snapshot.Dead, lane); dead || !Passes(filter, values[kept:]) {
				continue
			}
			sums := slices.Clone(values[:kept])
			found = append(found, Entry{Lane: lane, Priority: uint32(place % (1 << token.PriorityBits)), Keys: sums[:keys:keys], Extra: sums[keys:]})
		}
	}
	slices.SortFunc(found, s.compare)
	if from.placeBits() < token.PlaceBits {
		return found, nil
	}
	// A row may be in several lists, and a rounded sum may differ between them.
	seen := map[int]bool{}
	return slices.DeleteFunc(found, func(e Entry) bool {
		again := seen[e.Lane]
		seen[e.Lane] = true
		return again
	}), nil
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
