package threshold_test

import (
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/threshold"
	rig "blindrank/internal/twoparty/twopartytest"
)

// candidates returns the distinct rows of a prefix that pass the filter, best
// first. A list keeps the entries of deleted rows, so those are among them.
func candidates(d *rig.Data, l *rig.Listed, level int) (rows []rig.Tuple) {
	lanes, _ := l.Prefix(level)
	for _, lane := range lanes {
		gone := d.Tables[0][lane].Dead && slices.Contains(l.Unlisted, lane)
		if !gone && d.Passes(l.Filter, rig.Tuple{0: lane}) {
			rows = append(rows, rig.Tuple{0: lane})
		}
	}
	slices.SortFunc(rows, func(a, b rig.Tuple) int { return d.Compare(l.Keys, a, b) })
	return rows
}

// probe returns the first level from this one on whose bound K of its candidates reach.
func probe(d *rig.Data, l *rig.Listed, from int) int {
	key, rows := l.Keys[0], candidates(d, l, from)
	for level := from; level < token.Levels; level++ {
		bound, reaching := l.Lists.Bounds[level], 0
		for _, row := range rows {
			sum := d.Sum(key.Sum, row)
			if sum.Kind == rig.Null && key.NullsFirst || sum.Kind == rig.Finite && sum.N >= bound.Constant {
				reaching++
			}
		}
		if bound.Enable && reaching >= l.K {
			return level
		}
	}
	return token.Levels
}

// haltingLevel probes the first prefix with 64 entries for each row sought, and if
// that fails, the one five levels deeper.
func haltingLevel(d *rig.Data, l *rig.Listed) (level int, secondProbe bool) {
	const last = token.Levels - 1
	shallow := 0
	for ; shallow < last; shallow++ {
		if _, entries := l.Prefix(shallow); entries >= 64*l.K {
			break
		}
	}
	if level := probe(d, l, shallow); level < token.Levels {
		return level, false
	}
	return probe(d, l, min(shallow+5, last)), true
}

// An outcome is what one server has at the end.
type outcome struct {
	level, depth, rows int
	alive              mpc.Bits
	lanes              []int
}

func rank(v rig.View) (o outcome, err error) {
	prefix, level, err := threshold.Open(v.Party, v.Token, v.Pages, v.Dead[0])
	if prefix == nil {
		return outcome{level: level}, err
	}
	o = outcome{level: level, depth: prefix.Depth, rows: prefix.Rows(), alive: prefix.Alive}
	winners, err := prefix.TopK(v.Token.K, nil, v.Token.Keys)
	if err != nil {
		return o, err
	}
	o.lanes, err = prefix.Lanes(winners)
	return o, err
}

// checkWinners requires the first K candidates, up to ties, less the deleted ones.
func checkWinners(t *testing.T, d *rig.Data, l *rig.Listed, rows []rig.Tuple, lanes []int) {
	t.Helper()
	accounted, deleted := 0, 0
	for _, row := range rows {
		order := d.Compare(l.Keys, row, rows[l.K-1])
		won, dead := slices.Contains(lanes, row[0]), d.Tables[0][row[0]].Dead
		if won && (dead || order > 0) || !won && !dead && order < 0 {
			t.Fatalf("the winners are %v, and lane %d compares as %d with the last place", lanes, row[0], order)
		}
		if won {
			accounted++
		}
		if dead && order <= 0 {
			deleted++
		}
	}
	if accounted != len(lanes) || len(lanes) > l.K || len(lanes) < l.K-deleted || !slices.IsSorted(lanes) {
		t.Fatalf("the winners are %v: want %d candidates, less at most %d", lanes, l.K, deleted)
	}
}

// firstRows returns a filter that so few rows pass that a probe often finds none.
func firstRows(n uint64) token.Filter {
	serial := token.Sum{Terms: []token.Addend{{Page: rig.PageOf(rig.Serial), Weight: 1}}, Width: 16}
	return token.Filter{Sums: []token.Sum{serial}, Steps: []token.Step{{Op: token.AtLeast, Constant: n, Enable: true, Flip: true}}}
}

func TestHaltingLevelAndWinnersMatchPlaintext(t *testing.T) {
	servers := rig.Connect(t)
	levels, secondProbes := map[int]bool{}, 0
	rig.Seeds(t, 200, func(t *testing.T, r *rig.Random) {
		l := r.Listed()
		l.Filter = rig.Pick(r, token.Filter{}, r.Filter(1, 0), r.Filter(2, 0), firstRows(8), firstRows(16))
		got := rig.Play(t, servers, r.Data, l.Token, rank)
		s1, s2 := got[mpc.S1], got[mpc.S2]

		level, secondProbe := haltingLevel(r.Data, l)
		if s1.level != level || s2.level != level {
			t.Fatalf("the servers halted at levels %d and %d, want %d", s1.level, s2.level, level)
		}
		levels[level] = true
		if level == token.Levels {
			return
		}
		if secondProbe {
			secondProbes++
		}
		if s1.depth != l.Depth(level) || s2.lanes != nil {
			t.Errorf("level %d has depth %d, and S2 got lanes %v", level, s1.depth, s2.lanes)
		}
		rows := candidates(r.Data, l, level)
		if alive := rig.Lanes(s1.alive, s2.alive, s1.rows); len(alive) != len(rows) {
			t.Errorf("%d entries are alive, want %d", len(alive), len(rows))
		}
		checkWinners(t, r.Data, l, rows, s1.lanes)
		if r.Deleted == 0 { // the rule then promises the whole table's first K
			r.CheckTop(t, l.Token, [][]int{s1.lanes})
		}
	})
	if len(levels) < 5 || !levels[token.Levels] || secondProbes == 0 {
		t.Errorf("the cases are too alike: levels %v, and %d second probes that halted", levels, secondProbes)
	}
}

// A join names its level, so each can be tried, with fewer rows there than K.
func TestEveryLevelHasEachRowOnce(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 10, func(t *testing.T, r *rig.Random) {
		l := r.Listed()
		l.K = 512
		r.Attach(l.Token, 0, true)
		l.Keys[0].Width = 8 // all rows win, so a short key only saves time
		for level := range token.Levels {
			l.Lists.Level = level
			got := rig.Play(t, servers, r.Data, l.Token, rank)[mpc.S1]
			want, _ := l.Prefix(level)
			want = slices.DeleteFunc(want, func(lane int) bool { return r.Tables[0][lane].Dead })
			if got.level != level || !slices.Equal(got.lanes, want) {
				t.Fatalf("level %d gave level %d and lanes %v, want %v", level, got.level, got.lanes, want)
			}
		}
	})
}
