package storage

import (
	"encoding/binary"
	"slices"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
)

const (
	// A block of narrow rows fills one heap page, and is read with no TOAST.
	inlineBlock = 8064
	// Wider rows would leave much of a page empty, so their blocks go to TOAST,
	// from which one row can still be read alone.
	narrowRow  = 1100
	toastBlock = 128 << 10
	holeSize   = 4
	// maxReach is how far past its first position a block may go. It bounds the search for one.
	maxReach = 127
)

// A block is sealed rows of one size, at ascending positions of one run. It is one
// tuple of a table of rows. A row of formats 1 and 2 is a block of one.
type block struct {
	run    token.ID
	first  int
	size   int     // of each row
	holes  []int32 // the positions that it skips, ascending; their rows have been purged
	sealed []byte
}

// blockColumns is what scanBlock reads, of a table of rows named b.
const blockColumns = `b.run, b.position, coalesce(b.size, length(b.sealed)), b.holes, b.sealed`

// scanBlock reads binary values. The block's rows are valid as long as those are.
func scanBlock(values [][]byte) (block, error) {
	start := asHandle(values)
	b := block{run: start.Run, first: start.Position, size: int(int32(binary.BigEndian.Uint32(values[2]))), sealed: values[4]}
	if b.size <= 0 {
		return b, errMissing
	}
	const arrayHeader, element = 20, 4 + holeSize // each element has its length before it
	for at := arrayHeader; at+element <= len(values[3]); at += element {
		b.holes = append(b.holes, int32(binary.BigEndian.Uint32(values[3][at+4:])))
	}
	return b, nil
}

// end returns the position after the block's last.
func (b *block) end() int { return b.first + len(b.sealed)/b.size + len(b.holes) }

// row returns the row at a position, or nil if the block does not have it.
func (b *block) row(position int) []byte {
	skipped, isHole := slices.BinarySearch(b.holes, int32(position))
	start := (position - b.first - skipped) * b.size
	if isHole || start < 0 || start+b.size > len(b.sealed) {
		return nil
	}
	return b.sealed[start : start+b.size : start+b.size]
}

// firstRow is block.row in SQL, for the first position of a span in spansAndBlocks. It
// gives NULL or no bytes for a row that is not there.
const firstRow = `CASE WHEN b.size IS NULL THEN CASE WHEN b.position = s.first THEN b.sealed END
	WHEN s.first <> ALL (b.holes)
	THEN substring(b.sealed FROM (s.first - b.position - width_bucket(s.first, b.holes)) * b.size + 1 FOR b.size) END`

// A packer puts rows into blocks. It must be given them in the order of their handles,
// and be cut wherever it passes over a row that stays in another block.
type packer struct {
	blocks []block
	open   bool // the last block may take more rows
}

func (p *packer) cut() { p.open = false }

func (p *packer) add(h enginewire.Handle, sealed []byte) {
	if !p.open || !p.blocks[len(p.blocks)-1].takes(h, len(sealed)) {
		p.blocks = append(p.blocks, block{run: h.Run, first: h.Position, size: len(sealed)})
		p.open = true
	}
	b := &p.blocks[len(p.blocks)-1]
	for hole := b.end(); hole < h.Position; hole++ {
		b.holes = append(b.holes, int32(hole))
	}
	if len(b.sealed) == b.size { // a second row is seldom the last
		b.sealed = slices.Grow(b.sealed, inlineBlock-min(b.size, inlineBlock))
	}
	b.sealed = append(b.sealed, sealed...)
}

func (b *block) takes(h enginewire.Handle, size int) bool {
	limit := inlineBlock
	if size > narrowRow {
		limit = toastBlock
	}
	holes := len(b.holes) + h.Position - b.end()
	return h.Run == b.run && size == b.size && h.Position <= b.first+maxReach && len(b.sealed)+size+holes*holeSize <= limit
}

// addBlocks stores blocks.
func (b *batch) addBlocks(table token.ID, blocks []block) {
	var runs []uuid
	var firsts, sizes []int32
	var sealed [][]byte
	for _, k := range blocks {
		if len(k.holes) > 0 { // arrays cannot be ragged
			b.Queue(`INSERT INTO `+rowsOf(table)+` (run, position, size, holes, sealed) VALUES ($1, $2, $3, $4, $5)`,
				uuid(k.run), k.first, k.size, k.holes, k.sealed)
			continue
		}
		runs = append(runs, k.run)
		firsts = append(firsts, int32(k.first))
		sizes = append(sizes, int32(k.size))
		sealed = append(sealed, k.sealed)
	}
	target := rowsOf(table) + ` (run, position, size, sealed)`
	c := b.copying(target, sealed)
	if c == nil {
		b.Queue(`INSERT INTO `+target+` SELECT unnest($1::uuid[]), unnest($2::integer[]), unnest($3::integer[]), unnest($4::bytea[])`,
			runs, firsts, sizes, sealed)
		return
	}
	for i := range sealed {
		c.row(4)
		c.uuid(runs[i])
		c.integer(firsts[i])
		c.integer(sizes[i])
		c.bytea(sealed[i])
	}
}
