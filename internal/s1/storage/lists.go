package storage

import (
	"context"
	"slices"

	"blindrank/internal/protocol/enginewire"
)

// ReadPages returns the pages that a range names.
func (s *Session) ReadPages(ctx context.Context, r *enginewire.PageRange) (enginewire.PageRange, error) {
	extents := make([]extent, len(r.Runs))
	for i, run := range r.Runs {
		extents[i] = extent{run, r.Page, allBytes}
	}
	err := s.readExtents(ctx, r.Table, extents, func(_ int, data []byte) error {
		r.Data = append(r.Data, slices.Clone(data))
		return nil
	})
	return *r, err
}

// PutPages stores pages of the blocks of sorted lists.
func (s *Session) PutPages(ctx context.Context, r *enginewire.PageRange) error {
	b := s.newBatch()
	b.addPages(r.Table, uuids(r.Runs[:len(r.Data)]), slices.Repeat([]uuid{r.Page}, len(r.Data)), r.Data)
	return s.send(ctx, b)
}

// PutPiecePages stores pages of a piece of a B-tree index.
func (s *Session) PutPiecePages(ctx context.Context, p *enginewire.PiecePages) error {
	var pages packer
	for i, sealed := range p.Sealed {
		pages.add(enginewire.Handle{Run: p.Piece, Position: p.First + i}, sealed)
	}
	b := s.newBatch()
	b.addBlocks(p.Table, pages.blocks)
	return s.send(ctx, b)
}

// PutSegment stores the header of some sorted lists, or of a piece.
func (s *Session) PutSegment(ctx context.Context, segment *enginewire.Segment) error {
	return s.exec(ctx, `INSERT INTO blindrank.runs (table_id, id, size, sealed, blocks, index_pages) VALUES ($1, $2, 0, $3, $4, $5)`,
		uuid(segment.Table), uuid(segment.Run.ID), segment.Sealed, uuids(segment.Blocks), segment.IndexPages)
}
