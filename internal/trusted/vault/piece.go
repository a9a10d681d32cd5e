package vault

import (
	"context"

	"blindrank/internal/platform/codec"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/retrieve"
	"blindrank/internal/trusted/seal"
)

// A Piece is the sealed description of one B-tree's entries for some runs. Package btree
// builds and reads it. It never changes.
type Piece struct {
	ID    token.ID
	Pages int // that are stored, with the padding

	Tree token.ID // a digest of the index's definition
	Runs []token.Run
	Rows int // that were live
	// Directory has a line for each page that has entries, in order.
	Directory []Line
}

// A Line is a page's first key, and its number of entries.
type Line struct {
	First   []byte
	Entries int
}

// Code implements codec.Message.
func (p *Piece) Code(c *codec.Codec) {
	c.Int(&p.Pages)
	p.Tree.Code(c)
	codec.List(c, &p.Runs, (*token.Run).Code)
	c.Int(&p.Rows)
	codec.List(c, &p.Directory, func(line *Line, c *codec.Codec) {
		c.Bytes(&line.First)
		c.Int(&line.Entries)
	})
}

// PutPiece stores the description of a piece whose pages are stored.
func (v *Vault) PutPiece(ctx context.Context, table token.ID, p *Piece) error {
	header := enginewire.Header{Table: table, Run: token.Run{ID: p.ID}, IndexPages: p.Pages, Sealed: v.Keys.Seal(seal.PieceHeader, p.ID, p)}
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindPutSegment, Request: &enginewire.Segment{Header: header}})
}

// Retire drops some of a table's segments or pieces. They stay readable until a purge.
func (v *Vault) Retire(ctx context.Context, table token.ID, ids enginewire.IDs) error {
	if len(ids) == 0 {
		return nil
	}
	request := enginewire.Merge{Header: enginewire.Header{Table: table}, Replaces: ids}
	return v.Do(ctx, engineclient.Call{Kind: enginewire.KindMerge, Request: &request})
}

// Retrieve fetches items privately.
func (v *Vault) Retrieve(ctx context.Context, wants ...retrieve.Want) (enginewire.Cost, error) {
	return retrieve.Servers{Do: v.Do, SealForS2: v.sealForS2}.Items(ctx, wants)
}

// Only returns a snapshot of those of the runs that are wanted, with no lists or pieces.
func (s *Snapshot) Only(wanted func(token.Run) bool) *Snapshot {
	part := &Snapshot{Table: s.Table, ID: s.ID, merged: s.merged, headers: s.headers, stats: s.stats}
	for _, one := range s.split() {
		if wanted(one.Runs[0]) {
			part.add(one.Runs[0], one.Dead)
		}
	}
	return part
}

// LaneOf returns the snapshot's lane for one of a part that Only has given.
func (s *Snapshot) LaneOf(part *Snapshot, lane int) int {
	runs := part.Runs
	for ; lane >= runs[0].Rows; runs = runs[1:] {
		lane -= runs[0].Rows
	}
	for i := 0; s.Runs[i].ID != runs[0].ID; i++ {
		lane += s.Runs[i].Rows
	}
	return lane
}
