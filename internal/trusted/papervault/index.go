// Package papervault stores the paper's indexes through a vault, and has the servers query them.
package papervault

import (
	"bytes"
	"context"
	"maps"
	"math"
	"slices"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/codec"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
)

// A Spec is what to build one of the paper's indexes from.
type Spec struct {
	ID, Table token.ID
	ForJoins  bool // a secjoin index, and not a sectopk one
	Options   sectopk.Options
	Metadata  []byte // the caller's, kept sealed and padded
	Handles   []enginewire.Handle
	// Columns hold a value for each handle, in the same order.
	Columns []sectopk.Attribute
	// OnProgress, if set, hears how many list entries are stored.
	OnProgress func(enginewire.Progress)
}

// An Index is the sealed description of one of the paper's indexes. It never changes.
type Index struct {
	Metadata []byte

	forJoins bool
	covered  enginewire.Covered
	secret   sectopk.Secret
}

const indexVersion uint8 = 1

// Code implements codec.Message.
func (x *Index) Code(c *codec.Codec) {
	version := indexVersion
	codec.Byte(c, &version)
	c.Require(version == indexVersion)
	c.Bytes(&x.Metadata)
	c.Bool(&x.forJoins)
	x.covered.Code(c)
	x.secret.Code(c)
}

// Rows returns the number of rows that the index covers.
func (x *Index) Rows() int { return x.secret.Rows }

// Build is the paper's Enc. It needs an open transaction, which the caller
// must roll back, at least to a savepoint, if it fails.
func Build(ctx context.Context, v *vault.Vault, spec *Spec) error {
	if !v.InTransaction() {
		return sqlerr.New(sqlerr.NoActiveTransaction, "Begin a transaction first.", "an index is built only within a transaction")
	}
	index := Index{Metadata: spec.Metadata, forJoins: spec.ForJoins, covered: enginewire.Covered{Table: spec.Table, Build: token.RandomID()}}
	relation := sectopk.Relation{Attributes: spec.Columns}
	var err error
	index.covered.Runs, relation.Rows, err = number(spec.Handles)
	if err != nil {
		return err
	}
	store := func(chunk *sectopk.Chunk, done, total int64) error {
		err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindPutChunk, Request: &enginewire.Chunk{Build: index.covered.Build, Chunk: *chunk}})
		if err == nil && spec.OnProgress != nil {
			spec.OnProgress(enginewire.Progress{Done: done, Total: total})
		}
		return err
	}
	var secret *sectopk.Secret
	if spec.ForJoins {
		secret, err = sectopk.EncForJoins(ctx, &relation, spec.Options, v.Keys.JoinSeed(), store)
	} else {
		secret, err = sectopk.Enc(ctx, &relation, spec.Options, store)
	}
	if err != nil {
		return err
	}
	index.secret = *secret
	stored := enginewire.Index{ID: spec.ID, Table: spec.Table, Build: index.covered.Build, Sealed: v.Keys.Seal(seal.IndexHeader, spec.ID, &index)}
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindPutIndex, Request: &stored})
}

// number lays the handles' runs end to end, in the order of their IDs, and
// returns each handle's place in them.
func number(handles []enginewire.Handle) (runs []token.Run, numbers []uint32, err error) {
	sizes, starts, total := map[token.ID]int{}, map[token.ID]int{}, 0
	for _, h := range handles {
		sizes[h.Run] = max(sizes[h.Run], h.Position+1)
	}
	byID := func(a, b token.ID) int { return bytes.Compare(a[:], b[:]) }
	for _, id := range slices.SortedFunc(maps.Keys(sizes), byID) {
		runs = append(runs, token.Run{ID: id, Rows: sizes[id]})
		starts[id] = total
		total += sizes[id]
		if total > math.MaxInt32 {
			return nil, nil, sqlerr.New(sqlerr.ProgramLimitExceeded, "Rank the table without this index.", "the table is too large for this kind of index")
		}
	}
	for _, h := range handles {
		numbers = append(numbers, uint32(starts[h.Run]+h.Position))
	}
	return runs, numbers, nil
}

// Open returns an index's description, or nil if there is none.
func Open(ctx context.Context, v *vault.Vault, id token.ID) (*Index, error) {
	var stored enginewire.Index
	if err := v.Do(ctx, engineclient.Call{Kind: enginewire.KindReadIndex, Request: &id, Reply: &stored}); err != nil {
		return nil, err
	}
	if len(stored.Sealed) == 0 {
		return nil, nil
	}
	index := new(Index)
	if err := v.Keys.Open(seal.IndexHeader, id, stored.Sealed, index); err != nil {
		return nil, err
	}
	return index, nil
}
