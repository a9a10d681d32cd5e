package btree

import (
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

func TestPagesKeepTheirEntries(t *testing.T) {
	tree := &schema.Tree{Keys: []schema.TreeKey{{Type: pgtype.TextOID}, {Type: pgtype.Int2OID}}}
	stored := []Entry{{1<<22 - 1, maxPriority, schema.Row{{}, {0xff, 0xfe}}}, {0, 5, schema.Row{nil, nil}}}
	page := appendEntry(appendEntry(nil, stored[0]), stored[1])
	got, err := decodePage(tree, page, 2)
	stored[0].Key[1] = []byte{0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xff, 0xfe}
	if err != nil || !reflect.DeepEqual(got, stored) {
		t.Errorf("got %v and %v", got, err)
	}
	for size := range len(page) {
		if _, err := decodePage(tree, page[:size], 2); err == nil {
			t.Errorf("a page cut to %d bytes was read", size)
		}
	}
}

func TestPaddingHidesTheLowBits(t *testing.T) {
	sizes := map[int]bool{}
	for pages := 1024; pages < 2048; pages++ {
		sizes[paddedPages(pages)] = true
		if padded := paddedPages(pages); padded < pages || 4*padded > 5*pages {
			t.Fatalf("%d pages are padded to %d", pages, padded)
		}
	}
	if len(sizes) != 5 || paddedPages(0) != 1 {
		t.Errorf("the sizes are %v", sizes)
	}
}

// A table stands for storage: it does what survey says, and builds no page.
type table struct {
	*vault.Snapshot
	sorted int // rows, in all
}

func newTable() *table {
	definition := &schema.Table{Trees: []schema.Tree{{Keys: []schema.TreeKey{{Column: 1}}, Sorted: 1}}}
	return &table{Snapshot: &vault.Snapshot{Table: definition}}
}

func (x *table) add(rows int) {
	x.Runs = append(x.Runs, token.Run{ID: token.RandomID(), Rows: rows})
	x.Rows += rows
}

func (x *table) maintain() {
	stale, jobs := survey(x.Snapshot)
	x.Pieces = slices.DeleteFunc(x.Pieces, func(p *vault.Piece) bool { return slices.Contains(stale, p.ID) })
	for _, j := range jobs {
		x.Pieces = append(x.Pieces, &vault.Piece{ID: token.RandomID(), Tree: digest(x.Table, j.tree), Runs: j.runs.Runs, Rows: j.runs.Rows})
		x.sorted += j.runs.Rows
	}
}

func TestPiecesStayFewAndLeaveFewRowsLoose(t *testing.T) {
	x, random := newTable(), rand.New(rand.NewPCG(1, 1))
	for range 200 {
		x.add(1 + random.IntN(400))
		x.maintain()
		if loose := Loose(x.Snapshot, &x.Table.Trees[0]).Rows; loose >= MinRows || len(x.Pieces) > 8 || Due(x.Snapshot) {
			t.Fatalf("%d rows have %d pieces, and %d are loose", x.Rows, len(x.Pieces), loose)
		}
	}
	if x.sorted > 8*x.Rows {
		t.Errorf("%d rows took sorting %d", x.Rows, x.sorted)
	}
	x.Table.Trees[0].Basis = "another collation"
	if Loose(x.Snapshot, &x.Table.Trees[0]).Rows != x.Rows {
		t.Error("a piece outlasted its order")
	}
	x.Table.Trees = nil
	if x.maintain(); len(x.Pieces) > 0 {
		t.Error("a piece outlasted its index")
	}
}

func TestAPieceFollowsItsRuns(t *testing.T) {
	x := newTable()
	x.add(100)
	x.add(300)
	x.maintain()
	x.Pieces = append(x.Pieces, x.Pieces[0]) // as after a commit that was given up on
	x.Runs, x.Dead = x.Runs[1:], []int{7}
	pieces, _ := cover(x.Snapshot, &x.Table.Trees[0])
	for own, want := range map[int]int{0: -1, 99: -1, 100: 0, 107: -1, 399: 299} {
		lane, live := pieces[0].liveLane(x.Snapshot, own)
		if _, twice := pieces[1].liveLane(x.Snapshot, own); twice || live != (want >= 0) || live && lane != want {
			t.Errorf("lane %d is now %d, live %v, and in the copy %v", own, lane, live, twice)
		}
	}
}
