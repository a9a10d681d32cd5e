package retrieve

import (
	"context"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/twoparty/pir"
)

func TestWarmFetchesLookAlike(t *testing.T) {
	r := newRig(t, ample, ample)
	array := r.add(small, 30000, 1, 1, 500)
	if cold := r.fetch(array, 32, 5); cold.Rounds != 2 || cold.read != 30502 {
		t.Errorf("a cold fetch took %+v", cold)
	}
	none := r.fetch(array, 32)
	if none.Rounds != 1 || none.read != 0 || none.clientBytes > 8000 || len(none.shapes) != 1 {
		t.Errorf("a warm fetch took %+v", none)
	}
	if some := r.fetch(array, 32, 30501, 0, 30000, 30001); !reflect.DeepEqual(some, none) {
		t.Errorf("four items took %+v, and none %+v", some, none)
	}
}

func TestSeveralArraysTakeOneRoundTrip(t *testing.T) {
	r := newRig(t, ample, ample)
	large, tiny := r.add(small, 3000, 3000), r.add(small, 3, 4)
	for _, rounds := range []int64{3, 1} {
		r.requests = nil
		a, verifyA := r.want(large, 16, 5999, 1)
		b, verifyB := r.want(tiny, 16, 6, 2)
		c, verifyC := r.want(large, 4, 1, 7)
		empty, _ := r.want(r.add(small), 16)
		cost, err := r.servers().Items(t.Context(), []Want{b, a, empty, c})
		check(t, err)
		verifyA()
		verifyB()
		verifyC()
		if len(r.requests) != 1 || cost.Rounds != rounds {
			t.Errorf("%d requests, %+v", len(r.requests), cost)
		}
	}
}

func TestSmallArraysNeedNoS2(t *testing.T) {
	r := newRig(t, ample, ample)
	r.stops[0]()
	array := r.add(func(i int) int { return 80 + (1<<20)*(i/99) }, 100)
	for _, count := range []int{16, 64} {
		if o := r.fetch(array, count, 3, 98); o.clientBytes > 16<<10 {
			t.Errorf("%d items took %+v", count, o)
		}
	}
	r.fetch(array, 16, 99, 0)
}

func TestOversizeItemsShowOnlyTheirPaddedNumber(t *testing.T) {
	r := newRig(t, ample, ample)
	array := r.add(func(i int) int {
		if i%100 == 0 {
			return 4112 << (i / 100 % 2)
		}
		return 80
	}, 4000, 4000)
	r.fetch(array, 16)
	if o := r.fetch(array, 16, 1, 2, 3); len(o.shapes) != 1 || o.clientBytes > 4000 {
		t.Errorf("ordinary items took %+v", o)
	}
	three, four := r.fetch(array, 16, 0, 1, 4100, 7900), r.fetch(array, 16, 200, 400, 600, 800)
	want := []pir.Shape{{Items: 8000, Count: 16}, {Items: 8000, Count: 4, Above: 80}}
	if !slices.Equal(three.shapes, want) || !reflect.DeepEqual(three, four) {
		t.Errorf("three oversize items took %+v, and four %+v", three, four)
	}
}

func TestManyItems(t *testing.T) {
	r := newRig(t, ample, ample)
	random := rand.New(rand.NewPCG(1, 2))
	o := r.fetch(r.add(small, 20000, 20000), 1024, random.Perm(40000)[:1000]...)
	if len(o.shapes) != 1 || o.clientBytes > 250_000 {
		t.Errorf("a thousand items took %+v", o)
	}
	if testing.Short() {
		return // an answer is too wide only at 16 MiB
	}
	wide := r.add(func(int) int { return 256<<10 + 16 }, 130)
	if o := r.fetch(wide, 64, random.Perm(130)[:40]...); len(o.shapes) != 3 || o.shapes[2].Count != 32 {
		t.Errorf("wide items took %+v", o)
	}
}

func TestSmallCachesKeepWhatFits(t *testing.T) {
	const partBytes = 4000 * 80
	r := newRig(t, 2.5*partBytes, 1.5*partBytes)
	array := r.add(small, 4000, 4000, 4000, 4000)
	r.fetch(array, 16, 0)
	for index := range 3 {
		o := r.fetch(array, 16, index, 5000, 15999)
		if o.read != 8000 || o.Bytes/partBytes != 3 {
			t.Errorf("with two parts in S1 and one in S2, a fetch took %+v", o)
		}
	}
	other := r.add(small, 4000)
	r.fetch(other, 16, 1)
	if o := r.fetch(other, 16, 1); o.read != 0 || o.Rounds != 1 {
		t.Errorf("another array found no room: %+v", o)
	}
	r = newRig(t, 1, 1)
	r.fetch(r.add(small, 3000, 3000), 16, 0, 3001)
}

func TestDamagedCachesAreRefreshed(t *testing.T) {
	r := newRig(t, ample, ample)
	array := r.add(small, 3000, 3000)
	stored := r.parts[array.Parts[1].ID]
	stored[7][0] ^= 1
	r.fetch(array, 64, 3007) // both caches now have what is about to be wrong
	stored[7][0] ^= 1
	if o := r.fetch(array, 64, 3007); len(o.shapes) != 2 || !r.requests[1].Refresh {
		t.Errorf("with both caches damaged, a fetch took %+v", o)
	}

	stored[7][0] ^= 1
	r.fetcher = r.newFetcher(r.store, ample) // only S2's copy differs from the store's
	if o := r.fetch(array, 64); len(o.shapes) != 2 {
		t.Errorf("with S2's cache damaged, a fetch took %+v", o)
	}
	if o := r.fetch(array, 64, 3007); len(o.shapes) != 1 || o.Rounds != 1 {
		t.Errorf("after that, a fetch took %+v", o)
	}

	r.requests = nil
	hopeless := Want{Array: array, Indexes: []int{1}, Count: 16, Open: func(int, []byte) error { return seal.ErrAltered }}
	_, err := r.servers().Items(t.Context(), []Want{hopeless})
	if !sqlerr.Is(err, sqlerr.DataCorrupted) || len(r.requests) != 2 {
		t.Errorf("damaged storage gave %v, after %d requests", err, len(r.requests))
	}
}

func TestFailsOverToAnotherCryptod(t *testing.T) {
	r := newRig(t, ample, ample, ample)
	array := r.add(small, 3000)
	r.fetch(array, 16, 1)
	r.stops[0]()
	if o := r.fetch(array, 16, 2); o.Rounds != 2 {
		t.Errorf("the second cryptod was not filled: %+v", o)
	}
	r.stops[1]()
	want, _ := r.want(array, 16, 3)
	if _, err := r.servers().Items(t.Context(), []Want{want}); !sqlerr.Is(err, sqlerr.ConnectionFailure) {
		t.Errorf("with no cryptod: %v", err)
	}
}

func TestS2RunsOnlyWhatWasSealedAndOnce(t *testing.T) {
	r := newRig(t, ample, ample)
	array := r.add(small, 3000)
	r.fetch(array, 16, 1)
	_, err := r.fetcher.Fetch(t.Context(), r.store, &r.requests[0], nil)
	if !sqlerr.Is(err, sqlerr.ConnectionFailure) {
		t.Errorf("a second run: %v", err)
	}
	q := pir.Ask(pir.Shape{Items: 3000, Count: 16}, nil)
	request := enginewire.PrivateFetch{Retrievals: []enginewire.Retrieval{{Request: pir.Request{Array: array, Query: q.Query}}}}
	request.ForS2 = r.servers().SealForS2(cryptodwire.KindFetch, &cryptodwire.Seeds{{Digest: r.requests[0].Retrievals[0].Digest()}})
	if _, err := r.fetcher.Fetch(t.Context(), r.store, &request, nil); !sqlerr.Is(err, sqlerr.InvalidAuthorization) {
		t.Errorf("another query than was sealed: %v", err)
	}
}

func TestConcurrentFetchesReadOnce(t *testing.T) {
	r := newRig(t, ample, ample)
	array := r.add(small, 9000, 9000)
	var fetches sync.WaitGroup
	for i := range 20 {
		fetches.Go(func() {
			want, verify := r.want(array, 16, i, 17999-i)
			if _, err := r.servers().Items(t.Context(), []Want{want}); err != nil {
				t.Error(err)
			}
			verify()
		})
	}
	fetches.Wait()
	if read := r.read.Load(); read != 18000 {
		t.Errorf("%d items were read", read)
	}
}

func TestCancelling(t *testing.T) {
	r := newRig(t, ample, ample)
	array := r.add(small, 3000)
	r.fetch(array, 16, 1)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	want, _ := r.want(array, 16, 3)
	if _, err := r.servers().Items(ctx, []Want{want}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	r.fetch(array, 16, 2)
}

// lacks asks cryptod which parts it is missing.
func (r *rig) lacks(array pir.Array) (missing cryptodwire.Missing) {
	conn, err := r.cryptods.Dial(r.t.Context())
	check(r.t, err)
	defer conn.Close()
	check(r.t, conn.Write(cryptodwire.KindOffer, &cryptodwire.Offer{Array: array}))
	check(r.t, cryptodwire.Expect(conn, cryptodwire.KindMissing, &missing))
	return missing
}

func (r *rig) awaitLacking(array pir.Array, want ...bool) {
	r.t.Helper()
	for start := time.Now(); !slices.Equal(r.lacks(array), want); time.Sleep(20 * time.Millisecond) {
		if time.Since(start) > 20*time.Second {
			r.t.Fatalf("cryptod lacks %v, and should lack %v", r.lacks(array), want)
		}
	}
}

func TestCachesFillAndEmptyInTheBackground(t *testing.T) {
	if testing.Short() {
		t.Skip("takes a second or more")
	}
	t.Parallel()
	r := newRig(t, ample, ample)
	ranked, loaded := r.add(small, 5000, 10), r.add(small, 5000)
	r.fetcher.Foresee(ranked.Owner, ranked.Parts[0])
	r.awaitLacking(ranked, false, false)
	if o := r.fetch(ranked, 16, 1); o.Rounds != 1 || o.read != 0 {
		t.Errorf("a fetch took %+v", o)
	}

	r.store.mutex.Lock()
	r.arrays[ranked.Owner] = pir.Array{Parts: ranked.Parts[1:]}
	r.store.mutex.Unlock()
	r.fetcher.Wrote(ranked.Owner, 0, true)
	r.fetcher.Wrote(loaded.Owner, 5000, false)
	r.awaitLacking(ranked, true, false)
	r.awaitLacking(loaded, false)
}
