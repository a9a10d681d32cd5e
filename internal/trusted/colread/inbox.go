package colread

import (
	"cmp"
	"context"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/seal"
)

// An inbox holds at most a few batches that have come and are not yet opened. A batch is
// one chunk, or many rows.
const (
	batches    = 16
	batchBytes = 16 << 10
)

// An inbox takes in an answer while its reader is busy.
type inbox struct {
	arrived chan []enginewire.Row
	batch   []enginewire.Row // what is left of the one being read
	err     error            // of the call, once arrived is closed
	cancel  context.CancelFunc
}

// receive starts a call. The inbox must be closed.
func receive(ctx context.Context, call func(context.Context, func(enginewire.Row) error) error) *inbox {
	ctx, cancel := context.WithCancel(ctx)
	in := &inbox{arrived: make(chan []enginewire.Row, batches), cancel: cancel}
	go func() {
		defer close(in.arrived)
		var batch []enginewire.Row
		size := 0
		in.err = call(ctx, func(row enginewire.Row) error {
			batch = append(batch, row)
			size += len(row.Sealed)
			if size >= batchBytes {
				in.arrived <- batch
				batch, size = nil, 0
			}
			return nil
		})
		if len(batch) > 0 {
			in.arrived <- batch
		}
	}()
	return in
}

// next returns the next row or chunk, which must be there.
func (in *inbox) next() (enginewire.Row, error) {
	if len(in.batch) == 0 {
		in.batch = <-in.arrived
	}
	if len(in.batch) == 0 {
		return enginewire.Row{}, cmp.Or(in.err, error(seal.ErrAltered))
	}
	row := in.batch[0]
	in.batch = in.batch[1:]
	return row, nil
}

// finish waits for the answer's end, which must be next.
func (in *inbox) finish() error {
	if len(in.batch) > 0 || len(<-in.arrived) > 0 {
		return seal.ErrAltered
	}
	return in.err
}

// close stops the call, if it still runs, and waits for it.
func (in *inbox) close() {
	in.cancel()
	for range in.arrived {
	}
}
