package pir

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/codec/codectest"
)

func seeded() (*rand.Rand, *rand.ChaCha8) {
	source := rand.NewChaCha8([32]byte{1})
	return rand.New(source), source
}

// randomItems makes n items, whose sizes are drawn from a list.
func randomItems(n int, sizes ...int) [][]byte {
	random, source := seeded()
	items := make([][]byte, n)
	for i := range items {
		items[i] = make([]byte, sizes[random.IntN(len(sizes))])
		_, _ = source.Read(items[i])
	}
	return items
}

// pack cuts items into blocks of at most so many, which have been through the codec.
func pack(t testing.TB, items [][]byte, most int) (blocks []*Block, sizes Sizes) {
	var p Packer
	sizes = Sizes{}
	for i, item := range items {
		p.Add(item)
		if p.Full() || (i+1)%most == 0 || i == len(items)-1 {
			b := new(Block)
			if err := codec.Decode(codec.Append(nil, p.Take()), b); err != nil {
				t.Fatal(err)
			}
			blocks = append(blocks, b)
			sizes.Count(b)
		}
	}
	return blocks, sizes
}

func sum(t testing.TB, q *Question, server Server, blocks []*Block, width int) []byte {
	var received Query
	if err := codec.Decode(codec.Append(nil, &q.Query), &received); err != nil {
		t.Fatal(err)
	}
	pass, err := NewPass(&received, server, q.Seeds[server], width)
	if err != nil {
		t.Fatal(err)
	}
	for _, b := range blocks {
		if err := pass.Add(b); err != nil {
			t.Fatal(err)
		}
	}
	sums, err := pass.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return sums
}

func retrieve(t testing.TB, q *Question, atS1, atS2 []*Block, width int) ([][]byte, error) {
	sums := sum(t, q, S1, atS1, width)
	for i, b := range sum(t, q, S2, atS2, width) {
		sums[i] ^= b
	}
	return q.Open(sums, width)
}

func same(padded, item []byte) bool {
	return bytes.Equal(bytes.TrimRight(padded, "\x00"), bytes.TrimRight(item, "\x00"))
}

func TestRetrieves(t *testing.T) {
	random, _ := seeded()
	for _, c := range []struct {
		items, count, wanted, perBlock int
		sizes                          []int
	}{
		{1, 1, 1, 1, []int{80}},
		{2, 16, 2, 1, []int{16}},
		{129, 3, 3, 50, []int{80, 100}},
		{257, 32, 0, 1000, []int{144}},
		{5000, 19, 19, 7, []int{80, 80, 80, 80, 80, 80, 80, 80, 80, 272}},
		{2*window + 77, 32, 31, 40000, []int{80}},
		{1500, 16, 16, 1500, []int{20000}},
		{4000, 300, 300, 999, []int{48}},
		{window + 1, 256, 256, 3001, []int{80, 80, 80, 80, 80, 80, 80, 80, 80, 272}},
		{9000, 4096, 4000, 9000, []int{100}},
	} {
		t.Run(fmt.Sprint(c.count, " of ", c.items), func(t *testing.T) {
			items := randomItems(c.items, c.sizes...)
			blocks, sizes := pack(t, items, c.perBlock)
			indexes := random.Perm(c.items)[:c.wanted]
			if c.wanted > 0 && !slices.Contains(indexes, c.items-1) {
				indexes[0] = c.items - 1
			}
			got, err := retrieve(t, Ask(Shape{Items: c.items, Count: c.count}, indexes), blocks, blocks, sizes.Width(0))
			if err != nil {
				t.Fatal(err)
			}
			for i, index := range indexes {
				if !same(got[i], items[index]) {
					t.Fatalf("item %d came out wrong", index)
				}
			}
		})
	}
}

func TestLongItemsTakeASecondQuery(t *testing.T) {
	items := randomItems(3000, 80)
	items[7], items[2999] = randomItems(1, 1040)[0], randomItems(1, 1<<20)[0]
	blocks, sizes := pack(t, items, 2500)
	width := sizes.Width(0)
	if width != 80 {
		t.Fatalf("the first width is %d", width)
	}
	indexes := []int{2999, 8, 7}
	first, err := retrieve(t, Ask(Shape{Items: 3000, Count: 4}, indexes), blocks, blocks, width)
	if err != nil || first[0] != nil || !same(first[1], items[8]) || first[2] != nil {
		t.Fatalf("the first query: %v", err)
	}
	second, err := retrieve(t, Ask(Shape{Items: 3000, Count: 4, Above: width}, indexes), blocks, blocks, sizes.Width(width))
	if err != nil || !same(second[0], items[2999]) || second[1] != nil || !same(second[2], items[7]) {
		t.Fatalf("the second query: %v", err)
	}
}

func TestWidth(t *testing.T) {
	for _, c := range []struct {
		sizes Sizes
		want  int
	}{
		{Sizes{80: 1}, 80},
		{Sizes{80: 4, 1 << 20: 1}, 80},
		{Sizes{80: 1000, 528: 1, 1040: 1}, 528},
		{Sizes{80: 500, 4112: 500, 16400: 3, 32784: 1}, 16400},
	} {
		if got := c.sizes.Width(0); got != c.want {
			t.Errorf("%v: got %d, want %d", c.sizes, got, c.want)
		}
	}
}

func TestBlocksKeepTheirItems(t *testing.T) {
	items := randomItems(500, 80, 80, 80, 80, 100, 100, 4112)
	blocks, _ := pack(t, items, 200)
	for _, b := range blocks {
		if b.size != 112 {
			t.Errorf("the common size is %d", b.size)
		}
		_ = b.Each(func(item []byte) error {
			if !same(item, items[0]) {
				t.Fatalf("with %d items left, one is wrong", len(items))
			}
			items = items[1:]
			return nil
		})
	}
	if len(items) > 0 {
		t.Errorf("%d items are missing", len(items))
	}
}

func TestDamageShowsInPadding(t *testing.T) {
	items := randomItems(1000, 80)
	sound, _ := pack(t, items, 1000)
	items[500][3] ^= 1
	damaged, _ := pack(t, items, 1000)
	_, err := retrieve(t, Ask(Shape{Items: 1000, Count: 64}, nil), sound, damaged, 80)
	if !errors.Is(err, ErrDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestPassChecksItsInput(t *testing.T) {
	q := Ask(Shape{Items: 10, Count: 2}, []int{1})
	for _, width := range []int{0, 81, maxAnswer} {
		if _, err := NewPass(&q.Query, S1, q.Seeds[S1], width); err == nil {
			t.Errorf("a width of %d was taken", width)
		}
	}
	blocks, _ := pack(t, randomItems(7, 80), 7)
	pass, _ := NewPass(&q.Query, S1, q.Seeds[S1], 80)
	if err := pass.Add(blocks[0]); err != nil {
		t.Fatal(err)
	}
	if _, err := pass.Finish(); err == nil {
		t.Error("too few items were taken")
	}
	if pass.Add(blocks[0]) == nil {
		t.Error("too many items were taken")
	}
}

// Every bit that a server is sent or computes must be a fair coin, whatever is wanted.
func TestViewsLookRandom(t *testing.T) {
	const trials, items = 2000, 600
	blocks, _ := pack(t, randomItems(1, 16), 1)
	blocks = slices.Repeat(blocks, items)
	for _, indexes := range [][]int{nil, {0}, {items - 1}} {
		var ones []int
		for range trials {
			q := Ask(Shape{Items: items, Count: 1}, indexes)
			view := slices.Concat(q.Salt[:], q.Corrections, sum(t, q, S2, blocks, 16))
			for server, seed := range q.Seeds {
				k := keys{tree: treeFor(items), generator: q.generator(), roots: seed.roots(Server(server), 1), corrections: q.Corrections}
				output := make([]node, ceilDiv(items, nodeBits))
				k.evaluate(output, 0, 0)
				for _, n := range output {
					view = append(view, make([]byte, nodeSize)...)
					n.put(view[len(view)-nodeSize:])
				}
			}
			ones = append(ones, make([]int, 8*len(view)-len(ones))...)
			for i := range ones {
				ones[i] += int(view[i/8] >> (i % 8) & 1)
			}
		}
		for i, n := range ones {
			if math.Abs(float64(n)-trials/2) > 3.5*math.Sqrt(trials) { // seven standard deviations
				t.Fatalf("wanting %v, bit %d was set %d times in %d", indexes, i, n, trials)
			}
		}
	}
}

func TestOutputsDifferAtOnePoint(t *testing.T) {
	const items = 1000
	for point := 0; point < items; point += 37 {
		q := Ask(Shape{Items: items, Count: 1}, []int{point})
		var outputs [2][8]node
		for server, seed := range q.Seeds {
			k := keys{tree: treeFor(items), generator: q.generator(), roots: seed.roots(Server(server), 1), corrections: q.Corrections}
			k.evaluate(outputs[server][:3], 0, 0)
			k.evaluate(outputs[server][3:], 0, 3)
		}
		index, word, shift := locate(uint(point))
		outputs[S1][index][word] ^= 1 << shift
		if outputs[S1] != outputs[S2] {
			t.Fatalf("point %d", point)
		}
	}
}

// By Hall's theorem a placement fails only if some s items have all their seats in
// s − 1 buckets. This adds up the probabilities of all such events.
func TestBucketsSuffice(t *testing.T) {
	logChoose := func(n, k int) float64 {
		a, _ := math.Lgamma(float64(n + 1))
		b, _ := math.Lgamma(float64(k + 1))
		c, _ := math.Lgamma(float64(n - k + 1))
		return a - b - c
	}
	for count := minBatch; count <= MaxCount; count += 1 << (bits.Len(uint(count)) - 4) {
		buckets, failure := bucketsFor(count), 0.0
		for s := choices + 1; s <= count; s++ {
			confined := logChoose(s-1, choices) - logChoose(buckets, choices)
			failure += math.Exp(logChoose(count, s) + logChoose(buckets, s-1) + float64(s)*confined)
		}
		if math.Log2(failure) > -40 {
			t.Fatalf("%d items in %d buckets fail with probability 2^%.1f", count, buckets, math.Log2(failure))
		}
	}
}

func TestDealerIsFair(t *testing.T) {
	q := &Query{Shape: Shape{Items: 1 << 18, Count: minBatch}}
	d, seats := newDealer(q), make([][choices]seat, q.Items)
	if err := d.deal(seats); err != nil {
		t.Fatal(err)
	}
	for _, s := range seats {
		if s[0].bucket == s[1].bucket || s[0].bucket == s[2].bucket || s[1].bucket == s[2].bucket {
			t.Fatalf("an item has the seats %v", s)
		}
	}
	mean := float64(choices*q.Items) / float64(q.Slots())
	if least := float64(slices.Min(d.loads)); least < mean-5*math.Sqrt(mean) {
		t.Errorf("a bucket has %v items, and the mean is %v", least, mean)
	}
}

func TestMatchMovesItemsOrFails(t *testing.T) {
	first, second := [choices]seat{{0, 0}, {1, 0}, {3, 0}}, [choices]seat{{0, 1}, {1, 1}, {2, 1}}
	places, ok := match([][choices]seat{first, second, second, second}, 4)
	if !ok || places[0] != (place{3, 0}) {
		t.Errorf("got %v, %v", places, ok)
	}
	if _, ok := match([][choices]seat{second, second, second, second}, 4); ok {
		t.Error("four items were put in three buckets")
	}
}

func FuzzMessages(f *testing.F) {
	blocks, _ := pack(f, [][]byte{{1}, {2}, {3}, bytes.Repeat([]byte{4}, 200)}, 4)
	codectest.Fuzz(f, blocks[0], &Ask(Shape{Items: 300, Count: 2}, nil).Query)
}

// BenchmarkPass is one server's work on a million items of 80 bytes.
func BenchmarkPass(b *testing.B) {
	const items = 1_000_000
	blocks, _ := pack(b, randomItems(items, 80), 1<<16)
	for _, count := range []int{16, 32, 128, 256, 1024, 16384} {
		shape := Shape{Items: items, Count: count}
		b.Run(fmt.Sprint("server/", count), func(b *testing.B) {
			q := Ask(shape, []int{1})
			for b.Loop() {
				sum(b, q, S2, blocks, 80)
			}
			b.ReportMetric(float64(len(q.Corrections)), "B-up")
			b.ReportMetric(float64(80*q.Slots()), "B-down")
		})
		b.Run(fmt.Sprint("proxy/", count), func(b *testing.B) {
			indexes := rand.Perm(items)[:count]
			for b.Loop() {
				Ask(shape, indexes)
			}
		})
	}
}
