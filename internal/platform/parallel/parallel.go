// Package parallel spreads independent steps over all cores.
package parallel

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
)

// errPanic leaves out the panic's value, which could hold a secret.
var errPanic = errors.New("a parallel step panicked")

// For calls step for each i in [0, n), and returns when no call is running.
// Once ctx ends or a step panics it starts no more, and returns an error.
func For(ctx context.Context, n int, step func(i int)) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			defer func() {
				if recover() != nil {
					stop(errPanic)
				}
			}()
			for ctx.Err() == nil {
				i := int(next.Add(1)) - 1
				if i >= n {
					return
				}
				step(i)
			}
		})
	}
	workers.Wait()
	return context.Cause(ctx)
}
