package vault

import (
	"bytes"
	"context"
	"maps"
	"math"
	"slices"

	"blindrank/internal/codec"
	"blindrank/internal/s1"
	"blindrank/internal/seal"
	"blindrank/internal/sectopk"
	"blindrank/internal/sqlerr"
	"blindrank/internal/token"
)

// An IndexSpec is what to build one of the paper's indexes from.
type IndexSpec struct {
	ID, Table token.ID
	ForJoins  bool // a secjoin index, and not a sectopk one
	Options   sectopk.Options
	Metadata  []byte // the caller's, kept sealed and padded
	Handles   []s1.Handle
	// Columns hold a value for each handle, in the same order.
	Columns []sectopk.Attribute
	// OnProgress, if set, hears how many list entries are stored.
	OnProgress func(s1.Progress)
}

// An Index is the sealed description of one of the paper's indexes. It never changes.
type Index struct {
	Metadata []byte

	forJoins bool
	covered  s1.Covered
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

// BuildIndex is the paper's Enc. It needs an open transaction, which the caller
// must roll back, at least to a savepoint, if it fails.
func (v *Vault) BuildIndex(ctx context.Context, spec *IndexSpec) error {
	if !v.InTransaction() {
		return sqlerr.New(sqlerr.NoActiveTransaction, "Begin a transaction first.", "an index is built only within a transaction")
	}
	index := Index{Metadata: spec.Metadata, forJoins: spec.ForJoins, covered: s1.Covered{Table: spec.Table, Build: token.RandomID()}}
	relation := sectopk.Relation{Attributes: spec.Columns}
	var err error
	if index.covered.Runs, relation.Rows, err = number(spec.Handles); err != nil {
		return err
	}
	store := func(chunk *sectopk.Chunk, done, total int64) error {
		err := v.Do(ctx, s1.Call{Kind: s1.KindPutChunk, Request: &s1.Chunk{Build: index.covered.Build, Chunk: *chunk}})
		if err == nil && spec.OnProgress != nil {
			spec.OnProgress(s1.Progress{Done: done, Total: total})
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
	stored := s1.Index{ID: spec.ID, Table: spec.Table, Build: index.covered.Build, Sealed: v.Keys.Seal(seal.IndexHeader, spec.ID, &index)}
	return v.Do(ctx, s1.Call{Kind: s1.KindPutIndex, Request: &stored})
}

// number lays the handles' runs end to end, in the order of their IDs, and
// returns each handle's place in them.
func number(handles []s1.Handle) (runs []token.Run, numbers []uint32, err error) {
	sizes, starts, total := map[token.ID]int{}, map[token.ID]int{}, 0
	for _, h := range handles {
		sizes[h.Run] = max(sizes[h.Run], h.Position+1)
	}
	for _, id := range slices.SortedFunc(maps.Keys(sizes), func(a, b token.ID) int { return bytes.Compare(a[:], b[:]) }) {
		runs, starts[id] = append(runs, token.Run{ID: id, Rows: sizes[id]}), total
		if total += sizes[id]; total > math.MaxInt32 {
			return nil, nil, sqlerr.New(sqlerr.ProgramLimitExceeded, "Rank the table without this index.", "the table is too large for this kind of index")
		}
	}
	for _, h := range handles {
		numbers = append(numbers, uint32(starts[h.Run]+h.Position))
	}
	return runs, numbers, nil
}

// Index returns an index's description, or nil if there is none.
func (v *Vault) Index(ctx context.Context, id token.ID) (*Index, error) {
	var stored s1.Index
	if err := v.Do(ctx, s1.Call{Kind: s1.KindReadIndex, Request: &id, Reply: &stored}); err != nil || len(stored.Sealed) == 0 {
		return nil, err
	}
	index := new(Index)
	if err := v.Keys.Open(seal.IndexHeader, id, stored.Sealed, index); err != nil {
		return nil, err
	}
	return index, nil
}

// DropIndex deletes an index, if it is there.
func (v *Vault) DropIndex(ctx context.Context, id token.ID) error {
	return v.Do(ctx, s1.Call{Kind: s1.KindDropIndex, Request: &id})
}
