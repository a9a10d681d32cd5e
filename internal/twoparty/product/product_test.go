package product_test

import (
	"testing"

	"blindrank/internal/protocol/token"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/ot"
	"blindrank/internal/twoparty/product"
	rig "blindrank/internal/twoparty/twopartytest"
)

// share returns a random factor's values, with the extremes among them, and their shares.
func share(r *rig.Random, rows, width int) (values []int64, shares [2]mpc.Column) {
	limit := int64(1)<<(width-2) - 1
	for range rows {
		value, mask := rig.Pick(r, -limit, limit, 0, r.Int64N(limit+1), -r.Int64N(limit+1)), r.Uint64()
		junk := r.Uint64() << width
		values = append(values, value)
		shares[0] = mpc.Column{Shares: append(shares[0].Shares, mask), Width: width}
		shares[1] = mpc.Column{Shares: append(shares[1].Shares, uint64(value)-mask+junk), Width: width}
	}
	return values, shares
}

func check(t *testing.T, servers *rig.Servers, r *rig.Random, rows, widest int) {
	width, want := rig.Pick(r, 1, 20, 39, 64), make([]uint64, rows)
	var pieces [2][]product.Piece
	for range 1 + r.IntN(3) {
		form, weight := token.Form(r.IntN(4)), rig.Pick(r, 1, -1, 0, 6, -1<<20, r.Int64())
		x, xShares := share(r, rows, 3+r.IntN(widest-2))
		y, yShares := share(r, rows, 3+r.IntN(widest-2))
		for role := range pieces {
			pieces[role] = append(pieces[role], product.Piece{Form: form, Weight: weight, Factors: []mpc.Column{xShares[role], yShares[role]}[:form.Factors()]})
		}
		for i := range want {
			want[i] += uint64(weight * [...]int64{token.Plain: x[i], token.Absolute: max(x[i], -x[i]), token.Square: x[i] * x[i], token.Product: x[i] * y[i]}[form])
		}
	}
	totals := [2][]uint64{make([]uint64, rows), make([]uint64, rows)}
	err := servers.Each(func(role mpc.Role) error {
		defer servers.Parties[role].Finish()
		product.Add(servers.Parties[role], totals[role], width, pieces[role])
		return servers.Parties[role].Err()
	})
	if err != nil {
		t.Fatal(err)
	}
	for i := range want {
		if got := totals[0][i] + totals[1][i]; (got-want[i])<<(64-width) != 0 {
			t.Fatalf("row %d of %d is %#x, want %#x in %d bits", i, rows, got, want[i], width)
		}
	}
}

func TestPiecesAddUp(t *testing.T) {
	servers := rig.Connect(t)
	rig.Seeds(t, 200, func(t *testing.T, r *rig.Random) { check(t, servers, r, rig.Pick(r, 1, 64, 200), 64) })
}

// The transfers' own messages fall between those of overlapping slabs.
func TestSlabsOverlap(t *testing.T) {
	for _, source := range []ot.Source{ot.SoftSpoken, ot.Ferret} {
		servers := rig.ConnectBy(t, source, 0)
		rig.Seeds(t, 5, func(t *testing.T, r *rig.Random) { check(t, servers, r, 33_000, 8) })
	}
}
