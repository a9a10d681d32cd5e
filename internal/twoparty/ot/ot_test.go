package ot

import (
	"bytes"
	"errors"
	"math/bits"
	"math/rand/v2"
	"testing"
	"time"
)

type pipe struct{ in, out chan []byte }

func (p pipe) Send(m []byte) error { p.out <- bytes.Clone(m); return nil }
func (p pipe) Recv(m []byte) error { copy(m, <-p.in); return nil }

func newPipe() (pipe, pipe) {
	a, b := make(chan []byte, 1), make(chan []byte, 1)
	return pipe{a, b}, pipe{b, a}
}

var sources = map[string]Source{"SoftSpoken": SoftSpoken, "Ferret": Ferret}

// A mailbox holds the one message that a batch may take.
type mailbox struct {
	message         []byte
	messages, bytes int
}

func (m *mailbox) Send(b []byte) error {
	m.message, m.messages, m.bytes = append(m.message[:0], b...), m.messages+1, m.bytes+len(b)
	return nil
}

func (m *mailbox) Recv(b []byte) error { copy(b, m.message); return nil }

// A pair is both ends of a stream, run by one goroutine.
type pair struct {
	s       *Sender
	r       *Receiver
	inOrder [2]*stream // the end that sends comes first
	mailbox
}

func newPair(t testing.TB, source Source) *pair {
	t.Helper()
	a, b := newPipe()
	senders := make(chan *Sender)
	go func() {
		s, err := NewSender(a, source)
		if err != nil {
			t.Error(err)
		}
		senders <- s
	}()
	r, err := NewReceiver(b, source)
	if err != nil {
		t.Fatal(err)
	}
	p := &pair{s: <-senders, r: r}
	p.inOrder = [2]*stream{&r.stream, &p.s.stream}
	if source == Ferret {
		p.inOrder = [2]*stream{&p.s.stream, &r.stream}
	}
	return p
}

func (p *pair) step(t testing.TB, step func(*stream, Link) error) {
	for _, end := range p.inOrder {
		if err := step(end, &p.mailbox); err != nil {
			t.Fatal(err)
		}
	}
}

func checkTransfers(t *testing.T, source Source) {
	p := newPair(t, source)
	s, r := p.s, p.r
	p.step(t, (*stream).Stock)
	p.step(t, (*stream).Stock)
	seen := map[Seed]bool{}
	for range 3 {
		var (
			choices        Bits
			m0, m1, chosen Words
		)
		p.step(t, (*stream).Next) // twice from the stock, and then afresh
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

func TestReceiverGetsTheChosenMessage(t *testing.T) {
	for name, source := range sources {
		t.Run(name, func(t *testing.T) { checkTransfers(t, source) })
	}
}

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
		if _, err := NewSender(b, SoftSpoken); !errors.Is(err, errBadPoint) {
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

// benchmarkExtend times each end apart, as it makes batches and hashes them.
func benchmarkExtend(b *testing.B) {
	for _, name := range []string{"SoftSpoken", "Ferret"} {
		b.Run(name, func(b *testing.B) {
			p, m0, m1 := newPair(b, sources[name]), new(Words), new(Words)
			spent := map[*stream]time.Duration{}
			for b.Loop() {
				p.step(b, func(end *stream, link Link) error {
					start := time.Now()
					err := end.Next(link)
					if end == &p.r.stream {
						p.r.Words(m0)
					} else {
						p.s.Words(m0, m1)
					}
					spent[end] += time.Since(start)
					return err
				})
			}
			transfers := float64(b.N) * Batch
			b.ReportMetric(transfers/1e6/spent[&p.r.stream].Seconds(), "receiver-MOT/s")
			b.ReportMetric(transfers/1e6/spent[&p.s.stream].Seconds(), "sender-MOT/s")
			b.ReportMetric(8*float64(p.bytes)/transfers, "bits/OT")
		})
	}
}

func BenchmarkExtend(b *testing.B) { benchmarkExtend(b) }
