package cryptodpool

import (
	"context"
	"errors"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"blindrank/internal/keys/keytest"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/transport"
	"blindrank/internal/protocol/cryptodwire"
	"blindrank/internal/twoparty/mpc"
	"blindrank/internal/twoparty/ot"
)

// A peer plays S2 in queries of one AND gate, and counts what it is asked.
type peer struct {
	links, filledLinks, filledBatches atomic.Int64
	// filling is told of each step, and then frozen is awaited.
	filling   chan struct{}
	frozen    sync.RWMutex
	undecided sync.RWMutex // awaited before each token's verdict
	die       atomic.Bool  // at the next step
}

const queryBatches = 20

func gate(p *mpc.Party) error {
	x := mpc.NewBits(queryBatches * ot.Batch)
	p.And(x, x, x)
	return p.Err()
}

func (s *peer) serve(_ context.Context, conn *transport.Conn) (err error) {
	s.links.Add(1)
	var party *mpc.Party
	countLink := sync.OnceFunc(func() { s.filledLinks.Add(1) })
	for err == nil {
		kind, payload, readErr := conn.Read()
		var network cryptodwire.Network
		var step cryptodwire.Fill
		switch {
		case readErr != nil:
			return readErr
		case kind == cryptodwire.KindOpen:
			if err = errors.Join(codec.Decode(payload, &network), conn.Write(cryptodwire.KindVerdict, &cryptodwire.Verdict{})); err == nil {
				party, err = mpc.NewParty(network.Source(), mpc.S2, conn)
			}
		case kind == cryptodwire.KindFill:
			countLink()
			select {
			case s.filling <- struct{}{}:
			default:
			}
			s.frozen.RLock()
			if s.die.Swap(false) {
				conn.Close()
			}
			s.frozen.RUnlock()
			err = errors.Join(codec.Decode(payload, &step), party.Fill(mpc.Stock(step)))
			s.filledBatches.Add(int64(step.Short[mpc.S1]))
		case len(payload) > len(codec.Append(nil, new(cryptodwire.Request))): // only empty tokens are accepted
			err = conn.Write(cryptodwire.KindVerdict, &cryptodwire.Verdict{Refusal: "a bad token", State: "28000"})
			for err == nil {
				_, _, err = conn.Read()
			}
		default:
			s.undecided.RLock()
			err = errors.Join(conn.Write(cryptodwire.KindVerdict, &cryptodwire.Verdict{}), gate(party))
			s.undecided.RUnlock()
			party.Finish()
		}
	}
	return err
}

func newPool(t *testing.T, options Options) (*Pool, *peer) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &peer{filling: make(chan struct{}, 1)}
	var served sync.WaitGroup
	keys := keytest.New(t)
	served.Go(func() {
		_ = transport.Serve(t.Context(), listener, cryptodwire.Protocol(keys.Cryptod.FromEngine), s.serve)
	})
	cryptods, err := transport.NewPeers(listener.Addr().String(), cryptodwire.Protocol(keys.Engine.ToCryptod))
	if err != nil {
		t.Fatal(err)
	}
	pool := New(cryptods, options, 64)
	t.Cleanup(func() { pool.Close(); served.Wait() })
	return pool, s
}

func query(t *testing.T, pool *Pool, compute func(*mpc.Party) error) Cost {
	cost, err := pool.Run(t.Context(), cryptodwire.KindRank, nil, compute)
	if err != nil {
		t.Error(err)
	}
	return cost
}

// overlap runs n queries, of which the first few wait until all of those hold a link.
func overlap(t *testing.T, pool *Pool, n, few int) {
	var arrived atomic.Int64
	var queries sync.WaitGroup
	all := make(chan struct{})
	for range n {
		queries.Go(func() {
			query(t, pool, func(p *mpc.Party) error {
				if arrived.Add(1) == int64(few) {
					close(all)
				}
				<-all
				return gate(p)
			})
		})
	}
	queries.Wait()
}

func (s *peer) wantFilled(t *testing.T, batches int64) {
	t.Helper()
	for deadline := time.Now().Add(cryptodwire.Stall); s.filledBatches.Load() < batches && time.Now().Before(deadline); {
		time.Sleep(time.Millisecond)
	}
	time.Sleep(25 * idlePause)
	if got := s.filledBatches.Load(); got != batches {
		t.Fatalf("%d batches were filled, want %d", got, batches)
	}
}

func TestOneLinkIsFilledWithWhatAQueryUsed(t *testing.T) {
	pool, s := newPool(t, Options{})
	overlap(t, pool, 3, 3)
	s.wantFilled(t, queryBatches)
	query(t, pool, gate) // takes the stock, whichever link has it
	s.wantFilled(t, 2*queryBatches)
	if links := s.filledLinks.Load(); links != 1 {
		t.Errorf("%d links were filled", links)
	}
}

func TestHoldDefersFilling(t *testing.T) {
	pool, s := newPool(t, Options{})
	release, refused := pool.Hold()
	if refused != nil {
		t.Fatal(refused)
	}
	query(t, pool, gate)
	s.wantFilled(t, 0)
	release()
	s.wantFilled(t, queryBatches)
}

func TestATokenDoesNotWaitForItsVerdict(t *testing.T) {
	pool, s := newPool(t, Options{NoPool: true})
	s.undecided.Lock()
	query(t, pool, func(p *mpc.Party) error {
		s.undecided.Unlock()
		return gate(p)
	})
}

func TestARefusalIsReportedAndNotRetried(t *testing.T) {
	pool, s := newPool(t, Options{NoPool: true})
	query(t, pool, gate)
	_, err := pool.Run(t.Context(), cryptodwire.KindRank, []byte{1}, gate)
	if err == nil || !strings.Contains(err.Error(), "cryptod refused: a bad token") || s.links.Load() != 1 {
		t.Errorf("got %v, on link %d", err, s.links.Load())
	}
	query(t, pool, gate)
}

func TestNoPoolFillsNothing(t *testing.T) {
	pool, s := newPool(t, Options{NoPool: true})
	query(t, pool, gate)
	s.wantFilled(t, 0)
}

func TestPeerFreezesOrDiesWhileFilling(t *testing.T) {
	for _, dies := range []bool{false, true} {
		pool, s := newPool(t, Options{})
		s.frozen.Lock()
		s.die.Store(dies)
		want := query(t, pool, gate)
		<-s.filling
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		if _, err := pool.Run(ctx, cryptodwire.KindRank, nil, gate); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("with the peer frozen: %v", err)
		}
		cancel()

		// The next query is already waiting, so the step under way must be the last.
		next := make(chan Cost)
		go func() {
			next <- query(t, pool, func(p *mpc.Party) error {
				if filled := s.filledBatches.Load(); filled > queryBatches/4 {
					t.Errorf("the query waited for %d batches", filled)
				}
				return gate(p)
			})
		}()
		for pool.quiet() {
			time.Sleep(time.Millisecond)
		}
		s.frozen.Unlock()
		if got := <-next; got != want || (s.links.Load() == 2) != dies {
			t.Errorf("dies = %v: the next query cost %+v, not %+v, on link %d", dies, got, want, s.links.Load())
		}
	}
}

func TestWANLinksAreBounded(t *testing.T) {
	if testing.Short() {
		t.Skip("sets up Ferret on every link")
	}
	pool, s := newPool(t, Options{Network: cryptodwire.WAN, NoPool: true})
	overlap(t, pool, maxWANLinks+3, maxWANLinks)
	if links := s.links.Load(); links != maxWANLinks {
		t.Errorf("%d links were opened", links)
	}
}
