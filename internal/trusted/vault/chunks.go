package vault

import (
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/trusted/chunk"
	"blindrank/internal/trusted/seal"
)

const (
	// A run of fewer rows has no chunks, and is read by rows.
	minChunkRows = 128
	// maxChunkBytes bounds the values in all of a run's chunks. Only compaction can gather
	// more, and the widest columns then go without.
	maxChunkBytes = 64 << 20
)

// dropWidest keeps the chunks that are being built within maxChunkBytes.
func (w *pageWriter) dropWidest() {
	for w.chunkBytes > maxChunkBytes {
		widest, most := 0, 0
		for i, b := range w.chunks {
			if b != nil && b.Bytes() > most {
				widest, most = i, b.Bytes()
			}
		}
		w.chunks[widest] = nil
		w.chunkBytes -= most
	}
}

// sealChunks adds the chunks to the run's pages, and their sizes to its header.
func (w *pageWriter) sealChunks() {
	if w.chunks == nil {
		return
	}
	keys := w.vault.Keys
	table := keys.RelationID(w.table.Number)
	cipher := keys.Chunks(table, w.run.ID)
	w.header.Chunks = make([]int, len(w.chunks))
	for i, b := range w.chunks {
		if b == nil {
			continue
		}
		number := w.header.Columns[i]
		sealed := cipher.SealInPlace(number, b.Pack(seal.RowOverhead))
		w.pages = append(w.pages, enginewire.Record{ID: keys.ChunkID(table, number), Data: sealed})
		w.header.Chunks[i] = len(sealed)
	}
}

func (w *pageWriter) startChunks() {
	if w.run.Rows < minChunkRows {
		return
	}
	for _, column := range w.table.Columns {
		size := column.Size
		if column.Enum { // its binary form is its label
			size = -1
		}
		w.chunks = append(w.chunks, chunk.NewBuilder(w.run.Rows, size))
	}
}

// Chunk returns the sealed size of a column's chunk in one of Runs, or 0 if it has none.
// added is set if the column is newer than the run, and so has its Missing value throughout.
func (s *Snapshot) Chunk(run, column int) (size int, added bool) {
	h := s.headers[s.Runs[run].ID]
	if h == nil {
		return 0, false
	}
	i := slices.Index(h.Columns, column)
	if i < 0 || h.Chunks == nil {
		return 0, i < 0
	}
	return h.Chunks[i], false
}

// outdated reports whether a run is worth writing again as it is: it is of a format that
// had no chunks, or has those and the pages of a column that has been dropped.
func (s *Snapshot) outdated(h *header) bool {
	if h == nil {
		return false
	}
	unchunked := h.Rows >= minChunkRows && len(h.Chunks) < len(h.Columns)
	return unchunked || slices.ContainsFunc(h.Columns, func(number int) bool { return s.Table.Index(number) < 0 })
}
