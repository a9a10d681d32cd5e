package vault

import (
	"context"
	"encoding/binary"
	"maps"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/bitmap"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/shuffle"
)

const (
	// maxDeleted is the most handles and tags in one request.
	maxDeleted = 1 << 16
	// maxTaken bounds the tags that may pass from one row to another. Any more are
	// deleted, and then stored again.
	maxTaken = 1 << 16
)

// removals is what a Writer deletes. A tag that a new row needs stays, and is pointed at it.
type removals struct {
	dead bitmap.Set[token.ID]
	// freed has the tags that their rows' new versions do not keep, each after its key's
	// index in two bytes. It is shuffled, so no request says when a row came.
	freed *shuffle.Shuffler
	// taken has the other tags of new rows, and whether a deleted row has left each.
	taken map[token.ID]bool
}

// Remove deletes a row. It and Replace should come before any Insert. Flush fails with
// SQLSTATE 40001 if another transaction got to the row first.
func (w *Writer) Remove(old Row) error {
	w.kill(old)
	for k, key := range w.keys {
		if err := w.free(k, key.tag(key.identity(old))); err != nil {
			return err
		}
	}
	return nil
}

// Replace deletes a row, and copies its new version.
func (w *Writer) Replace(ctx context.Context, old, successor Row) error {
	w.kill(old)
	successor = Row{Values: successor.Values, Keys: successor.Keys}
	if slices.ContainsFunc(w.keys, Unique.nullable) {
		successor.origin = old.firstVersion()
	}
	kept := make([]byte, len(w.keys))
	for k, key := range w.keys {
		was, is := key.identity(old), key.identity(successor)
		if was == is {
			kept[k] = 1
			continue
		}
		w.take(key.tag(is))
		if err := w.free(k, key.tag(was)); err != nil {
			return err
		}
	}
	return w.add(ctx, successor, kept)
}

func (w *Writer) kill(old Row) {
	if w.dead == nil {
		w.dead = bitmap.Set[token.ID]{}
		w.taken = map[token.ID]bool{}
	}
	w.dead.Add(old.Run, old.Position)
}

func (w *Writer) free(k int, tag token.ID) error {
	if w.freed == nil {
		w.freed = shuffle.New(shuffleMemory)
	}
	return w.freed.Add(append(binary.BigEndian.AppendUint16(nil, uint16(k)), tag[:]...))
}

func (w *Writer) take(tag token.ID) {
	if len(w.taken) < maxTaken {
		w.taken[tag] = false
	}
}

// A deletion is a request that is being filled.
type deletion struct {
	*Writer
	request *enginewire.Delete
	size    int
}

// makeRoom starts a request, and first sends one that is full.
func (d *deletion) makeRoom(ctx context.Context) error {
	if d.size == maxDeleted {
		if err := d.vault.Do(ctx, d.call()); err != nil {
			return err
		}
		d.size = 0
	}
	if d.size == 0 {
		d.request = &enginewire.Delete{Table: d.id}
		for _, key := range d.keys {
			d.request.Tags = append(d.request.Tags, enginewire.Tags{Key: key.tagger.ID})
		}
	}
	d.size++
	return nil
}

func (d *deletion) call() engineclient.Call {
	for k, tags := range d.request.Tags {
		d.request.Tags[k].Tags = sorted(tags.Tags)
	}
	return engineclient.Call{Kind: enginewire.KindDelete, Request: d.request}
}

func (d *deletion) addTag(ctx context.Context, record []byte) error {
	k, tag := binary.BigEndian.Uint16(record), token.ID(record[2:])
	if _, wanted := d.taken[tag]; wanted {
		d.taken[tag] = true
		return nil
	}
	if err := d.makeRoom(ctx); err != nil {
		return err
	}
	d.request.Tags[k].Tags = append(d.request.Tags[k].Tags, tag)
	return nil
}

// queueRemovals deletes the rows, and then their tags. It leaves its last request queued.
func (w *Writer) queueRemovals(ctx context.Context) error {
	if w.dead == nil {
		return nil
	}
	d := deletion{Writer: w}
	for _, run := range slices.SortedFunc(maps.Keys(w.dead), byID) {
		for position := range w.dead.Positions(run) {
			if err := d.makeRoom(ctx); err != nil {
				return err
			}
			d.request.Handles = append(d.request.Handles, enginewire.Handle{Run: run, Position: position})
		}
	}
	if w.freed != nil {
		if err := w.freed.Drain(func(record []byte) error { return d.addTag(ctx, record) }); err != nil {
			return err
		}
	}
	w.queue(d.call(), d.size <= maxSureRows)
	return nil
}
