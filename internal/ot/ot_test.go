package ot

import (
	"bytes"
	"errors"
	"math/bits"
	"math/rand/v2"
	"testing"
)

type pipe struct{ in, out chan []byte }

func (p pipe) Send(m []byte) error { p.out <- bytes.Clone(m); return nil }
func (p pipe) Recv(m []byte) error { copy(m, <-p.in); return nil }

func newPipe() (pipe, pipe) {
	a, b := make(chan []byte, 1), make(chan []byte, 1)
	return pipe{a, b}, pipe{b, a}
}

func newPair(t testing.TB) (*Sender, *Receiver) {
	t.Helper()
	a, b := newPipe()
	senders := make(chan *Sender)
	go func() {
		s, err := NewSender(a)
		if err != nil {
			t.Error(err)
		}
		senders <- s
	}()
	r, err := NewReceiver(b)
	if err != nil {
		t.Fatal(err)
	}
	return <-senders, r
}

func checkTransfers(t *testing.T) {
	s, r := newPair(t)
	seen := map[Seed]bool{}
	for range 3 {
		var (
			c              Correction
			choices        Bits
			m0, m1, chosen Words
		)
		r.Extend(&c)
		s.Extend(&c)
		r.Choices(&choices)
		r.Words(&chosen)
		s.Words(&m0, &m1)
		ones, equal := 0, 0
		for i := range Batch {
			choice := choices[i/64] >> (i % 64) & 1
			ones += int(choice)
			if chosen[i] != [2]uint32{m0[i], m1[i]}[choice] || r.Seed(i) != s.Seeds(i)[choice] {
				t.Fatalf("transfer %d delivered the wrong message", i)
			}
			equal += 32 - bits.OnesCount32(m0[i]^m1[i])
			for _, seed := range s.Seeds(i) {
				if seen[seed] {
					t.Fatalf("transfer %d repeats a message", i)
				}
				seen[seed] = true
			}
		}
		// Both bounds are over ten standard deviations wide.
		if ones < Batch/2-500 || ones > Batch/2+500 {
			t.Errorf("%d of %d choices are 1", ones, Batch)
		}
		if equal < 16*Batch-3000 || equal > 16*Batch+3000 {
			t.Errorf("the two messages agree in %d of %d bits", equal, 32*Batch)
		}
	}
}

func TestReceiverGetsTheChosenMessage(t *testing.T) { checkTransfers(t) }

func TestPuncturedTreeLacksOnlyTheHole(t *testing.T) {
	for hole := range leaves {
		var pairs [depth][2]block
		var chosen [depth]block
		for l := range pairs {
			pairs[l] = [2]block{randomBlock(), randomBlock()}
			chosen[l] = pairs[l][1-hole>>l&1]
		}
		full, sums := growTree(pairs[:])
		for y, leaf := range punctureTree(chosen[:], sums, hole) {
			if known := leaf == full[y^hole]; known != (y != 0) {
				t.Errorf("hole %d: leaf %d known = %v", hole, y^hole, known)
			}
		}
	}
}

func TestBaseOTRejectsInvalidPoints(t *testing.T) {
	for _, fill := range []byte{0, 0xff} { // the identity, and no point at all
		a, b := newPipe()
		a.out <- bytes.Repeat([]byte{fill}, pointSize)
		if _, err := NewSender(b); !errors.Is(err, errBadPoint) {
			t.Errorf("point of %#x bytes: got %v", fill, err)
		}
	}
}

func TestPortableTransposeMovesEveryBit(t *testing.T) {
	m, out := new(matrix), new([Batch]block)
	random := rand.NewChaCha8([32]byte{1})
	for tile := range m {
		for j := range m[tile] {
			_, _ = random.Read(m[tile][j][:])
		}
	}
	transposePortable(out, m)
	for i := range Batch {
		for j := range kappa {
			if want := int(m[i/256][j][i%256/8] >> (i % 8) & 1); out[i].bit(j) != want {
				t.Fatalf("row %d of transfer %d", j, i)
			}
		}
	}
}

func benchmarkExtend(b *testing.B) {
	s, r := newPair(b)
	c, m0, m1 := new(Correction), new(Words), new(Words)
	for _, end := range []struct {
		name string
		step func()
	}{
		{"receiver", func() { r.Extend(c); r.Words(m0) }},
		{"sender", func() { s.Extend(c); s.Words(m0, m1) }},
	} {
		b.Run(end.name, func(b *testing.B) {
			for b.Loop() {
				end.step()
			}
			b.ReportMetric(float64(b.N)*Batch/1e6/b.Elapsed().Seconds(), "MOT/s")
		})
	}
}

func BenchmarkExtend(b *testing.B) { benchmarkExtend(b) }
