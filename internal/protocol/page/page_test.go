package page

import (
	"bytes"
	"crypto/aes"
	"crypto/hmac"
	"crypto/sha256"
	"math"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"blindrank/internal/protocol/token"
)

var (
	maskKey = [32]byte{1}
	narrow  = token.Page{ID: token.ID{2}}
	wide    = token.Page{ID: token.ID{3}, Wide: true}
	// sizes end on both sides of a byte and of a word of flags.
	sizes = []int{0, 1, 7, 8, 9, 63, 64, 65, 200}
)

func masks(name token.Page, rows int) Page {
	return Masks(nil, maskKey, name, token.Run{ID: token.ID{byte(rows)}, Rows: rows})
}

// A row is a cell in the clear, and its flags.
type row struct {
	cell  *big.Int
	flags []bool
}

func randomRows(random *rand.Rand, name token.Page, n int) []row {
	edges := []int64{0, 1, -1, math.MinInt64, math.MaxInt64}
	rows := make([]row, n)
	for i := range rows {
		cell := big.NewInt(int64(random.Uint64()))
		if random.IntN(3) == 0 {
			cell.SetInt64(edges[random.IntN(len(edges))])
		}
		flags := []bool{random.IntN(2) == 0}
		if name.Wide {
			cell.Lsh(cell, uint(random.IntN(64)))
			flags = append(flags, random.IntN(2) == 0, random.IntN(2) == 0)
		}
		rows[i] = row{cell, flags}
	}
	return rows
}

// hide returns S1's page, given S2's. Given zeros, it returns the rows unmasked.
func hide(p Page, rows []row) Page {
	p.Data = slices.Clone(p.Data)
	for i, r := range rows {
		if p.Wide {
			p.HideWide(i, r.cell)
		} else {
			p.Hide(i, r.cell.Int64())
		}
		for flag, set := range r.flags {
			if set {
				p.Set(i, Flag(flag))
			}
		}
	}
	return p
}

// layOut writes rows as the package comment says, with none of the package's code.
func layOut(name token.Page, rows []row) (data []byte) {
	size, flags := 8, 1
	if name.Wide {
		size, flags = 16, 3
	}
	modulus := new(big.Int).Lsh(big.NewInt(1), uint(8*size))
	for _, r := range rows {
		cell := new(big.Int).Mod(r.cell, modulus).FillBytes(make([]byte, size))
		slices.Reverse(cell)
		data = append(data, cell...)
	}
	for flag := range flags {
		bitmap := make([]byte, (len(rows)+7)/8)
		for i, r := range rows {
			if r.flags[flag] {
				bitmap[i/8] |= 1 << (i % 8)
			}
		}
		data = append(data, bitmap...)
	}
	return data
}

func forEachColumn(test func(random *rand.Rand, name token.Page, rows []row)) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, name := range []token.Page{narrow, wide} {
		for _, n := range sizes {
			test(random, name, randomRows(random, name, n))
		}
	}
}

func TestSharesAddUpToTheColumn(t *testing.T) {
	forEachColumn(func(_ *rand.Rand, name token.Page, rows []row) {
		p := masks(name, len(rows))
		stored := hide(p, rows)
		p.Unmask(stored.Data)
		if !bytes.Equal(p.Data, layOut(name, rows)) {
			t.Fatalf("%d rows of %+v do not come back", len(rows), name)
		}
		for i, r := range rows {
			if p.Has(i, Null) != r.flags[Null] || !name.Wide && p.Cell(i) != r.cell.Int64() {
				t.Fatalf("row %d of %d reads wrongly", i, len(rows))
			}
		}
	})
}

func TestWeightedSharesGiveTheFloorOrTheCeiling(t *testing.T) {
	low64 := func(x *big.Int) uint64 { return new(big.Int).And(x, new(big.Int).SetUint64(math.MaxUint64)).Uint64() }
	forEachColumn(func(random *rand.Rand, name token.Page, rows []row) {
		shifts := []int{0}
		if name.Wide {
			shifts = []int{0, 1, 17, 63, 64}
		}
		second := masks(name, len(rows))
		first := hide(second, rows)
		for _, shift := range shifts {
			const before = 5
			weight := random.Int64N(2001) - 1000
			sums := slices.Repeat([]uint64{before}, len(rows)+1)
			first.Accumulate(sums, weight, shift, false)
			second.Accumulate(sums, weight, shift, true)
			for i, r := range rows {
				floor := new(big.Int).Rsh(r.cell, uint(shift))
				exact := new(big.Int).Lsh(floor, uint(shift)).Cmp(r.cell) == 0
				want := before + uint64(weight)*low64(floor)
				if sums[i] != want && (exact || sums[i] != want+uint64(weight)) {
					t.Fatalf("%d·(%v >> %d) added %d", weight, r.cell, shift, sums[i]-before)
				}
			}
			if sums[len(rows)] != before {
				t.Fatal("the next run's first row changed")
			}
		}
	})
}

func TestInsertJoinsRuns(t *testing.T) {
	forEachColumn(func(random *rand.Rand, name token.Page, rows []row) {
		whole := New(name, len(rows))
		cut := random.IntN(len(rows) + 1)
		for at, part := range [][]row{rows[:cut], rows[cut:]} {
			run := hide(New(name, len(part)), part)
			if len(part)%8 != 0 { // bits past the last row must not spill into the next run
				run.Set(len(part), Null)
			}
			whole.Insert(at*cut, run)
		}
		if !bytes.Equal(whole.Data, layOut(name, rows)) {
			t.Fatalf("%d rows of %+v, cut at %d, do not join", len(rows), name, cut)
		}
	})
}

func TestHideRowsSharesThoseRows(t *testing.T) {
	forEachColumn(func(random *rand.Rand, name token.Page, rows []row) {
		var lanes []int32
		var want []row
		for _, lane := range random.Perm(len(rows))[:len(rows)*2/3] {
			lanes = append(lanes, int32(lane))
			want = append(want, rows[lane])
		}
		stored, p := masks(name, len(lanes)), masks(name, len(lanes))
		stored.HideRows(hide(New(name, len(rows)), rows), lanes)
		p.Unmask(stored.Data)
		if !bytes.Equal(p.Data, layOut(name, want)) {
			t.Fatalf("%d of %d rows of %+v do not come back", len(lanes), len(rows), name)
		}
	})
}

func TestSomeMasksAreThoseOfTheWholePage(t *testing.T) {
	for _, name := range []token.Page{narrow, wide, token.Places} {
		for _, rows := range [][]int{{}, {0}, {7, 8, 999}, rand.New(rand.NewPCG(1, 1)).Perm(1000)[:100]} {
			run := token.Run{ID: token.ID{9}, Rows: 400, Unread: 600}
			whole, some := Masks(nil, maskKey, name, run), MasksAt(maskKey, name, run, rows)
			size := whole.cellSize()
			for i, row := range rows {
				if !bytes.Equal(some.Data[i*size:][:size], whole.Data[row*size:][:size]) {
					t.Fatalf("row %d of page %v has another cell", row, name)
				}
				for flag := range Flag(whole.flags()) {
					if some.Has(i, flag) != whole.Has(row, flag) {
						t.Fatalf("row %d of page %v has another flag %d", row, name, flag)
					}
				}
			}
		}
	}
}

func TestExtentsMakeAPageOfTheFirstRows(t *testing.T) {
	forEachColumn(func(_ *rand.Rand, name token.Page, rows []row) {
		read := len(rows) / 16 * 8 // whole bytes of flags, so that there is no junk
		whole := layOut(name, rows)
		var got []byte
		for _, e := range Extents(name, token.Run{Rows: read, Unread: len(rows) - read}) {
			got = append(got, whole[e.From:][:e.Size]...)
		}
		if !bytes.Equal(got, layOut(name, rows[:read])) {
			t.Errorf("the first %d of %d rows differ", read, len(rows))
		}
	})
}

// Stored tables open only while the masks stay as they are.
func TestMasksAreTheKeystreamOfTheirPageAndRun(t *testing.T) {
	run := token.Run{ID: token.ID{4}, Rows: 5}
	mac := hmac.New(sha256.New, maskKey[:])
	mac.Write(slices.Concat([]byte("blindrank/v1/page"), wide.ID[:], run.ID[:]))
	cipher, err := aes.NewCipher(mac.Sum(nil))
	if err != nil {
		t.Fatal(err)
	}
	var want []byte
	for counter := range byte(6) {
		block := [aes.BlockSize]byte{aes.BlockSize - 1: counter}
		cipher.Encrypt(block[:], block[:])
		want = append(want, block[:]...)
	}
	used := bytes.Repeat([]byte{0xff}, 200)
	for _, buffer := range [][]byte{nil, used} {
		if got := Masks(buffer, maskKey, wide, run); !bytes.Equal(got.Data, want[:5*16+3]) {
			t.Errorf("with a buffer of %d bytes, the masks are %x", len(buffer), got.Data)
		}
	}
}
