package btree

import (
	"context"
	"encoding/binary"
	"math/bits"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
)

const (
	// pageSize is what a page is padded to. Only a longer entry, alone, makes one larger.
	pageSize = 4096
	// An entry starts with its lane in four bytes, and its priority in three.
	entryHeader = 7
	// batchPages go to storage in one request.
	batchPages = 1024
)

// An Entry is a row of an index.
type Entry struct {
	Lane     int
	Priority uint32
	Key      schema.Row
}

func appendEntry(dst []byte, e Entry) []byte {
	dst = binary.BigEndian.AppendUint32(dst, uint32(e.Lane))
	dst = append(dst, byte(e.Priority>>16), byte(e.Priority>>8), byte(e.Priority))
	return e.Key.Append(dst)
}

// decodePage returns the entries of a page that has so many.
func decodePage(tree *schema.Tree, page []byte, count int) (entries []Entry, err error) {
	for range count {
		if len(page) < entryHeader {
			return nil, codec.ErrMalformed
		}
		e := Entry{Lane: int(binary.BigEndian.Uint32(page)), Priority: binary.BigEndian.Uint32(page[3:]) & maxPriority}
		if e.Key, page, err = decodeKey(tree, page[entryHeader:]); err != nil {
			return nil, err
		}
		entries = append(entries, e)
	}
	return entries, nil
}

// A writer seals and stores the pages of a new piece.
type writer struct {
	vault  *vault.Vault
	piece  vault.Piece
	cipher *seal.Rows
	page   []byte // that is being filled
	entry  []byte
	unsent enginewire.PiecePages
}

func newWriter(v *vault.Vault, j job) *writer {
	id := token.RandomID()
	return &writer{
		vault:  v,
		piece:  vault.Piece{ID: id, Tree: digest(j.runs.Table, j.tree), Runs: j.runs.Runs, Rows: j.runs.Rows},
		cipher: v.Keys.Rows(j.runs.ID, id),
		unsent: enginewire.PiecePages{Table: j.runs.ID, Piece: id},
	}
}

// add takes the entries in order.
func (w *writer) add(ctx context.Context, e Entry) error {
	w.entry = appendEntry(w.entry[:0], e)
	if len(w.page) > 0 && len(w.page)+len(w.entry) > pageSize {
		if err := w.endPage(ctx); err != nil {
			return err
		}
	}
	if len(w.page) == 0 {
		w.piece.Directory = append(w.piece.Directory, vault.Line{First: e.Key.Append(nil)})
	}
	w.piece.Directory[len(w.piece.Directory)-1].Entries++
	w.page = append(w.page, w.entry...)
	return nil
}

func (w *writer) endPage(ctx context.Context) error {
	w.page = append(w.page, make([]byte, seal.Padded(len(w.page), pageSize)-len(w.page))...)
	w.unsent.Sealed = append(w.unsent.Sealed, w.cipher.Seal(w.piece.Pages, w.page))
	w.page = w.page[:0]
	w.piece.Pages++
	if len(w.unsent.Sealed) < batchPages {
		return nil
	}
	return w.send(ctx)
}

func (w *writer) send(ctx context.Context) error {
	err := w.vault.Do(ctx, engineclient.Call{Kind: enginewire.KindPutPiecePages, Request: &w.unsent})
	w.unsent.First, w.unsent.Sealed = w.piece.Pages, nil
	return err
}

// finish adds empty pages up to the padded number, and stores the header.
func (w *writer) finish(ctx context.Context) error {
	for w.piece.Pages < paddedPages(len(w.piece.Directory)) {
		if err := w.endPage(ctx); err != nil {
			return err
		}
	}
	if err := w.send(ctx); err != nil {
		return err
	}
	return w.vault.PutPiece(ctx, w.unsent.Table, &w.piece)
}

// paddedPages rounds up to three significant bits, which adds under a quarter.
func paddedPages(pages int) int {
	step := 1 << max(0, bits.Len(uint(pages))-3)
	return max(1, (pages+step-1)/step*step)
}
