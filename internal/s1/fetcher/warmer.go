package fetcher

import (
	"context"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"blindrank/internal/platform/service"
	"blindrank/internal/protocol/token"
)

// maxSeen bounds the parts that a warmer remembers having heard of.
const maxSeen = 1 << 16

// A warmer warms one owner at a time, in the background.
type warmer struct {
	wake chan struct{}
	stop func() // waits for it

	mutex   sync.Mutex
	pending map[token.ID]warming // by owner
	seen    map[token.ID]bool
}

type warming struct {
	due  time.Time
	tidy bool
}

type warmFunc func(ctx context.Context, owner token.ID, tidy bool) error

func startWarmer(ctx context.Context, warm warmFunc) *warmer {
	ctx, cancel := service.UntilStopping(ctx)
	var running sync.WaitGroup
	w := &warmer{wake: make(chan struct{}, 1), pending: map[token.ID]warming{}, seen: map[token.ID]bool{}}
	w.stop = func() {
		cancel()
		running.Wait()
	}
	running.Go(func() { w.run(ctx, warm) })
	return w
}

// isNew reports whether a part has not been asked about before.
func (w *warmer) isNew(part token.ID) bool {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.seen[part] {
		return false
	}
	if len(w.seen) == maxSeen {
		clear(w.seen)
	}
	w.seen[part] = true
	return true
}

// schedule has an owner warmed after a delay, in place of any time set before.
func (w *warmer) schedule(owner token.ID, delay time.Duration, tidy bool) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.pending[owner] = warming{due: time.Now().Add(delay), tidy: tidy || w.pending[owner].tidy}
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

func (w *warmer) run(ctx context.Context, warm warmFunc) {
	for ctx.Err() == nil {
		owner, tidy, wait := w.next()
		if wait > 0 {
			select {
			case <-w.wake:
			case <-time.After(wait):
			case <-ctx.Done():
			}
			continue
		}
		// A fetch brings whatever is left out, and reports what keeps it from that.
		if err := warm(ctx, owner, tidy); err != nil {
			zerolog.Ctx(ctx).Debug().Err(err).Msg("stopped filling the caches")
		}
	}
}

// next takes an owner that is due, or else says how long it will be until one is.
func (w *warmer) next() (owner token.ID, tidy bool, wait time.Duration) {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	wait = time.Hour
	for owner, pending := range w.pending {
		wait = min(wait, time.Until(pending.due))
		if wait <= 0 {
			delete(w.pending, owner)
			return owner, pending.tidy, 0
		}
	}
	return owner, false, wait
}
