package cell

import (
	"testing"

	"github.com/jackc/pgx/v5/pgtype"

	"blindrank/internal/trusted/schema"
)

func TestUnknownTypesAreOpaque(t *testing.T) {
	// The first four are laid out like integers, but do not sort or add as those do.
	for _, oid := range []uint32{pgtype.OIDOID, pgtype.XIDOID, pgtype.TimetzOID, pgtype.IntervalOID, pgtype.JSONBOID, 0, 99999} {
		if got := Of(&schema.Column{BaseType: oid}); got.Kind != Opaque {
			t.Errorf("type %d is %+v", oid, got)
		}
	}
}

func TestKindsWithoutCellsAreRefused(t *testing.T) {
	value := make([]byte, 8)
	refuses := func(call func()) (refused bool) {
		defer func() { refused = recover() != nil }()
		call()
		return false
	}
	for _, kind := range []Kind{Opaque, Hashed, Interval, -1, 99} {
		cells := Type{Kind: kind}
		if kind.Ordered() || kind.Wide() || kind.IsNumber() || cells.Scaled() {
			t.Errorf("kind %d claims to have cells", kind)
		}
		for name, call := range map[string]func(){
			"Number":    func() { cells.Number(value) },
			"Order":     func() { cells.Order(value) },
			"FromOrder": func() { cells.FromOrder(0) },
			"Cells":     func() { cells.Cells() },
			"Quantum":   func() { cells.Quantum() },
			"AddValue":  func() { NewStats().AddValue(cells, value) },
		} {
			if !refuses(call) {
				t.Errorf("%s accepts kind %d", name, kind)
			}
		}
	}
	if !refuses(func() { NewStats().AddValue(Type{Kind: Timestamp}, value) }) {
		t.Error("a timestamp has a value cell")
	}
}

func TestCommonKinds(t *testing.T) {
	for _, c := range [][3]Kind{
		{Integer, Integer, Integer}, {Integer, Bigint, Bigint}, {Bigint, Numeric, Numeric}, {Numeric, Real, Real}, {Real, Double, Double},
		{Integer, Date, Opaque}, {Boolean, Boolean, Opaque},
	} {
		if Common(c[0], c[1]) != c[2] || Common(c[1], c[0]) != c[2] {
			t.Errorf("kinds %d and %d have %d in common, want %d", c[0], c[1], Common(c[0], c[1]), c[2])
		}
	}
}

// A filter finds a value's cell by searching for the first that is no less.
func TestNaNHasTheLastCellAlone(t *testing.T) {
	for _, cells := range []Type{{Kind: Numeric}, {Kind: Numeric, Precision: 5}, {Kind: Real}, {Kind: Double}} {
		last := cells.Cells().Max
		if cells.FromOrder(last).Class != NaN || cells.FromOrder(last-1).Class == NaN {
			t.Errorf("%+v ends with %v and %v", cells, cells.FromOrder(last-1), cells.FromOrder(last))
		}
	}
}
