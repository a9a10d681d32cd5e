package retrieve

import (
	"bytes"
	"context"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/fetcher"
	"blindrank/internal/s2/cryptod"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/twoparty/pir"
)

const ample = 1 << 30

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A store is a fetcher.Source in memory.
type store struct {
	mutex  sync.Mutex
	arrays map[token.ID]pir.Array
	parts  map[token.ID][][]byte
	read   atomic.Int64 // items
}

func (s *store) Read(_ context.Context, array pir.Array, visit func([]byte) error) error {
	for _, item := range s.items(array) {
		s.read.Add(1)
		if err := visit(item); err != nil {
			return err
		}
	}
	return nil
}

func (s *store) List(_ context.Context, owner token.ID) (pir.Array, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return pir.Array{Owner: owner, Parts: s.arrays[owner].Parts}, nil
}

func (s *store) items(array pir.Array) (items [][]byte) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	for _, part := range array.Parts {
		items = append(items, s.parts[part.ID]...)
	}
	return items
}

// add stores an array with parts of some lengths. size gives each item's, by its index.
func (s *store) add(size func(index int) int, lengths ...int) pir.Array {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	random := rand.NewChaCha8([32]byte{byte(len(s.arrays))})
	array, index := pir.Array{Owner: token.RandomID()}, 0
	for _, length := range lengths {
		part := pir.Part{ID: token.RandomID(), Items: length}
		for range length {
			item := make([]byte, size(index))
			_, _ = random.Read(item)
			s.parts[part.ID] = append(s.parts[part.ID], item)
			index++
		}
		array.Parts = append(array.Parts, part)
	}
	s.arrays[array.Owner] = array
	return array
}

func small(int) int { return 80 }

// A rig is a real fetcher and real cryptods, with a call in place of the proxy's link.
type rig struct {
	t testing.TB
	*store
	keys     keytest.Keys
	fetcher  *fetcher.Fetcher
	cryptods *transport.Peers
	stops    []func() // of each cryptod

	mutex    sync.Mutex
	requests []enginewire.PrivateFetch // as S1 got them
	bytes    int                       // on the proxy's link
}

// newRig takes the size of the engine's cache, and of each cryptod's.
func newRig(t testing.TB, engineCache int64, cryptodCaches ...int64) *rig {
	r := &rig{t: t, keys: keytest.New(t), store: &store{arrays: map[token.ID]pir.Array{}, parts: map[token.ID][][]byte{}}}
	var addresses []string
	for _, bytes := range cryptodCaches {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		check(t, err)
		addresses = append(addresses, listener.Addr().String())
		ctx, cancel := context.WithCancel(t.Context())
		var served sync.WaitGroup
		served.Go(func() { _ = cryptod.Serve(ctx, listener, r.keys.Cryptod, bytes) })
		r.stops = append(r.stops, func() {
			cancel()
			served.Wait()
		})
		t.Cleanup(served.Wait)
	}
	var err error
	r.cryptods, err = transport.NewPeers(strings.Join(addresses, ","), cryptodwire.Protocol(r.keys.Engine.ToCryptod))
	check(t, err)
	r.fetcher = r.newFetcher(r.store, engineCache)
	return r
}

func (r *rig) newFetcher(source fetcher.Source, cacheBytes int64) *fetcher.Fetcher {
	f := fetcher.New(r.t.Context(), r.cryptods, source, cacheBytes)
	r.t.Cleanup(f.Close)
	return f
}

func (r *rig) servers() Servers {
	return Servers{Do: r.do, SealForS2: func(kind transport.Kind, m codec.Message) []byte {
		return token.Seal(cryptodwire.KeyFor(kind, r.keys.Proxy.Token, r.keys.Proxy.Mask), m)
	}}
}

func (r *rig) do(ctx context.Context, call engineclient.Call) error {
	call.Prepare()
	var request enginewire.PrivateFetch
	if err := r.carry(call.Request, &request); err != nil {
		return err
	}
	r.mutex.Lock()
	r.requests = append(r.requests, request)
	r.mutex.Unlock()
	reply, err := r.fetcher.Fetch(ctx, r.store, &request, func(row enginewire.Row) error {
		var rows enginewire.Rows
		if err := r.carry(&enginewire.Rows{row}, &rows); err != nil {
			return err
		}
		return call.OnRow(rows[0])
	})
	if err != nil {
		return err
	}
	return r.carry(&reply, call.Reply)
}

func (r *rig) carry(from, to codec.Message) error {
	encoded := codec.Append(nil, from)
	r.mutex.Lock()
	r.bytes += len(encoded)
	r.mutex.Unlock()
	return codec.Decode(encoded, to)
}

// want returns a Want that takes only the stored items for authentic, and fails the
// test unless it is given all of them.
func (r *rig) want(array pir.Array, count int, indexes ...int) (w Want, verify func()) {
	items, opened := r.items(array), make([]bool, len(indexes))
	w = Want{Array: array, Indexes: indexes, Count: count, Open: func(place int, item []byte) error {
		if !bytes.Equal(bytes.TrimRight(item, "\x00"), bytes.TrimRight(items[indexes[place]], "\x00")) {
			return seal.ErrAltered
		}
		opened[place] = true
		return nil
	}}
	return w, func() {
		r.t.Helper()
		if place := slices.Index(opened, false); place >= 0 {
			r.t.Errorf("item %d never came", indexes[place])
		}
	}
}

// An outcome is what one fetch took.
type outcome struct {
	enginewire.Cost
	shapes      []pir.Shape // of each query
	clientBytes int
	read        int64 // items, from the store
}

func (r *rig) fetch(array pir.Array, count int, indexes ...int) outcome {
	r.t.Helper()
	r.requests, r.bytes = nil, 0
	before := r.read.Load()
	want, verify := r.want(array, count, indexes...)
	cost, err := r.servers().Items(r.t.Context(), []Want{want})
	check(r.t, err)
	verify()
	o := outcome{Cost: cost, clientBytes: r.bytes, read: r.read.Load() - before}
	for _, request := range r.requests {
		o.shapes = append(o.shapes, request.Retrievals[0].Query.Shape)
	}
	return o
}
