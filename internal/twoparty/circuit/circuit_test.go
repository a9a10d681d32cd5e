package circuit_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"blindrank/internal/twoparty/circuit"
	"blindrank/internal/twoparty/mpc"
	rig "blindrank/internal/twoparty/twopartytest"
)

// A script builds a circuit from a seed, and works out each wire in the clear beside it.
type script struct {
	*circuit.Circuit
	*rand.Rand
	role  mpc.Role
	words int
}

// A known is a wire and its value.
type known struct {
	wire  circuit.Wire
	clear []uint64
}

func (s script) plane(word func(i int) uint64) []uint64 {
	plane := make([]uint64, s.words)
	for i := range plane {
		plane[i] = word(i)
	}
	return plane
}

// input returns a random wire that only owner knows, or a shared one if that is negative.
func (s script) input(owner circuit.Side) known {
	random := func(int) uint64 { return s.Uint64() }
	shares := [2][]uint64{s.plane(random), s.plane(random)}
	wire := s.Input(shares[s.role])
	if owner >= 0 {
		return known{s.ShareOf(owner, wire), shares[owner]}
	}
	return known{wire, s.plane(func(i int) uint64 { return shares[0][i] ^ shares[1][i] })}
}

func (s script) scalar() known {
	shares := [2]uint64{s.Uint64N(2), s.Uint64N(2)}
	return known{s.Scalar(shares[s.role] == 1), s.plane(func(int) uint64 { return -(shares[0] ^ shares[1]) })}
}

// check runs what build returns on both servers, and returns its cost.
func check(t *testing.T, servers *rig.Servers, seed uint64, words int, build func(script) []known) mpc.Cost {
	t.Helper()
	var outputs [2][]known
	var shares [2][][]uint64
	var costs [2]mpc.Cost
	err := servers.Each(func(role mpc.Role) error {
		p := servers.Parties[role]
		s := script{p.Circuit(words), rand.New(rand.NewPCG(seed, 0)), role, words}
		outputs[role] = build(s)
		var wires []circuit.Wire
		for _, k := range outputs[role] {
			wires = append(wires, k.wire)
		}
		shares[role] = s.Run(wires...)
		costs[role] = p.Finish()
		return p.Err()
	})
	if err != nil || costs[0] != costs[1] {
		t.Fatalf("seed %d: %v, at the costs %+v", seed, err, costs)
	}
	for j, want := range outputs[0] {
		mpc.Bits(shares[0][j]).Xor(shares[1][j])
		if !slices.Equal(shares[0][j], want.clear) {
			t.Fatalf("seed %d, %d words: output %d is wrong", seed, words, j)
		}
	}
	return costs[0]
}

func randomGates(s script) []known {
	all := []known{
		{circuit.Zero, s.plane(func(int) uint64 { return 0 })},
		{circuit.One, s.plane(func(int) uint64 { return ^uint64(0) })},
		s.input(-1), s.input(-1), s.input(-1), s.input(0), s.input(0), s.input(1), s.scalar(), s.scalar(), s.scalar(),
	}
	pick := func() known { return all[s.IntN(len(all))] }
	for range 25 {
		x, y := pick(), pick()
		switch s.IntN(4) {
		case 0:
			all = append(all, known{s.Not(x.wire), s.plane(func(i int) uint64 { return ^x.clear[i] })})
		case 1:
			all = append(all, known{s.Xor(x.wire, y.wire), s.plane(func(i int) uint64 { return x.clear[i] ^ y.clear[i] })})
		case 2:
			all = append(all, known{s.And(x.wire, y.wire), s.plane(func(i int) uint64 { return x.clear[i] & y.clear[i] })})
		default:
			var wires []circuit.Wire
			want := all[1].clear
			for range s.IntN(6) {
				z := pick()
				wires = append(wires, z.wire)
				want = s.plane(func(i int) uint64 { return want[i] & z.clear[i] })
			}
			all = append(all, known{s.All(wires...), want})
		}
	}
	return all[s.IntN(len(all)):]
}

func TestRandomGatesMatchPlaintext(t *testing.T) {
	servers := rig.Connect(t)
	for seed := range uint64(rig.Cases(500)) {
		check(t, servers, seed, []int{0, 1, 2, 17, 130}[seed%5], randomGates)
	}
}

func TestSlabsChangeNoAnswer(t *testing.T) {
	servers := rig.Connect(t)
	whole := check(t, servers, 0, 100, carryOf(20, true))
	circuit.LimitMemory(t, 50_000)
	if cut := check(t, servers, 0, 100, carryOf(20, true)); cut.Rounds <= whole.Rounds {
		t.Errorf("in slabs it took %d flights, and whole %d", cut.Rounds, whole.Rounds)
	}
	for seed := range uint64(rig.Cases(100)) {
		check(t, servers, seed, 100, randomGates)
	}
}

// addition returns two random numbers, and the carry into each bit of their sum and
// out of the last. Most bits pass a carry on, so that the low ones matter.
func (s script) addition(width int, private bool) (a, b []known, carries [][]uint64) {
	carries = [][]uint64{make([]uint64, s.words)}
	for j := range width {
		x := s.input(-1)
		y := s.plane(func(i int) uint64 { return ^x.clear[i] ^ s.Uint64()&s.Uint64()&s.Uint64()&s.Uint64() })
		a, b = append(a, x), append(b, known{s.ShareOf(1, s.Input(y)), y})
		if private {
			a[j].wire = s.ShareOf(0, s.Input(x.clear))
		}
		carries = append(carries, s.plane(func(i int) uint64 { return x.clear[i]&y[i] | carries[j][i]&(x.clear[i]|y[i]) }))
	}
	return a, b, carries
}

func wiresOf(number []known) (wires []circuit.Wire) {
	for _, k := range number {
		wires = append(wires, k.wire)
	}
	return wires
}

func carryOf(width int, private bool) func(script) []known {
	return func(s script) []known {
		a, b, carries := s.addition(width, private)
		return []known{{s.Carry(wiresOf(a), wiresOf(b)), carries[width]}}
	}
}

func sumOf(width int, private bool) func(script) []known {
	return func(s script) (sum []known) {
		a, b, carries := s.addition(width, private)
		for j, wire := range s.Add(wiresOf(a), wiresOf(b)) {
			sum = append(sum, known{wire, s.plane(func(i int) uint64 { return a[j].clear[i] ^ b[j].clear[i] ^ carries[j][i] })})
		}
		return sum
	}
}

func TestCarriesAndSumsOfEveryWidth(t *testing.T) {
	servers := rig.Connect(t)
	for width := 1; width <= 100; width++ {
		if testing.Short() && width > 14 && width%16 > 1 {
			continue
		}
		for _, private := range []bool{false, true} {
			check(t, servers, 0, 4, carryOf(width, private))
			check(t, servers, 0, 4, sumOf(width, private))
		}
	}
}

func TestManyLanesTradeFlightsForTransfers(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	servers := rig.Connect(t)
	for _, c := range []struct {
		words, width       int
		flights, transfers int64
	}{
		{128, 13, 5, 20}, {128, 32, 6, 51}, {128, 64, 7, 105},
		{2048, 13, 7, 18}, {2048, 24, 7, 38}, {8192, 17, 9, 24},
	} {
		cost := check(t, servers, 0, c.words, carryOf(c.width, true))
		if transfers := 2 * cost.ANDs / int64(64*c.words); cost.Rounds > c.flights || transfers > c.transfers {
			t.Errorf("%+v took %d flights, and %d transfers a lane", c, cost.Rounds, transfers)
		}
	}
	check(t, servers, 0, 2048, sumOf(5, false))
}
