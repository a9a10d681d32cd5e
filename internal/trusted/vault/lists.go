package vault

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
)

const (
	// A list has a sixteenth of its segment's rows.
	listShare = 16
	// MinListed is the fewest rows that are worth lists.
	MinListed  = 2048
	maxSegment = 1 << token.LaneBits
	// Lists take space in proportion to listed times carried columns.
	maxListed, maxOrdered, maxHashed = 16, 32, 8
)

// Relist drops a table's stale sorted lists and, if at least that many rows have
// none, makes lists for them, in the open transaction. It holds one segment's
// listed columns in memory: up to 140 MB.
func (v *Vault) Relist(ctx context.Context, s *Snapshot, atLeast int) (err error) {
	runs, segments := s.split(), slices.Clone(s.Segments)
	unlisted := s.Rows
	for _, segment := range segments {
		for _, i := range segment.runs {
			unlisted -= runs[i].Rows
		}
	}
	stale := s.stale
	build := unlisted >= max(atLeast, MinListed) && slices.ContainsFunc(s.Table.Columns, listable)
	// Small segments are built again with the new rows, so that there are few.
	slices.SortFunc(segments, func(a, b *Segment) int { return cmp.Compare(a.Rows, b.Rows) })
	for ; build && len(segments) > 0 && segments[0].Rows <= 2*unlisted && segments[0].Rows+unlisted <= maxSegment; segments = segments[1:] {
		stale, unlisted = append(stale, segments[0].ID), unlisted+segments[0].Rows
	}
	if len(stale) > 0 {
		err = v.Do(ctx, engineclient.Call{Kind: enginewire.KindMerge, Request: &enginewire.Merge{Header: enginewire.Header{Table: s.ID}, Replaces: stale}})
	}
	groups := []*Snapshot{{Table: s.Table, ID: s.ID}}
	for i := 0; i < len(runs) && build; i++ {
		if slices.ContainsFunc(segments, func(kept *Segment) bool { return slices.Contains(kept.runs, i) }) {
			continue
		}
		if groups[len(groups)-1].lanes+runs[i].lanes > maxSegment {
			groups = append(groups, &Snapshot{Table: s.Table, ID: s.ID})
		}
		groups[len(groups)-1].add(runs[i].Runs[0], runs[i].Dead)
	}
	for _, group := range groups {
		if err == nil && group.Rows >= MinListed {
			err = v.list(ctx, group)
		}
	}
	return err
}

func listable(c schema.Column) bool {
	kind := cell.Of(&c).Kind
	return kind.Ordered() && kind != cell.Boolean
}

// A lister builds one segment.
type lister struct {
	*Vault
	*Snapshot
	segment Segment
	entries [][]int32 // each list's lanes, in order
	blocks  []token.Run
	read    map[token.ID]page.Page // the listed columns, between sorting and storing
	unsent  *enginewire.PageRange  // goes while the next is made
}

func (v *Vault) list(ctx context.Context, s *Snapshot) error {
	l := &lister{Vault: v, Snapshot: s, read: map[token.ID]page.Page{}}
	l.segment = Segment{ID: token.RandomID(), Rows: s.Rows, Length: s.Rows / listShare / 64 * 64}
	for _, run := range s.Runs {
		l.segment.Runs = append(l.segment.Runs, run.ID)
	}
	var carried []token.Page
	var ordered, hashed int
	for _, column := range s.Table.Columns {
		order, kind := token.Page{ID: v.Keys.ColumnID(s.Table.Number, column.Number)}, cell.Of(&column).Kind
		switch {
		case kind == cell.Hashed && hashed < maxHashed:
			hashed++
		case kind.Ordered() && ordered < maxOrdered:
			ordered++
		default:
			continue
		}
		if l.segment.Carried, carried = append(l.segment.Carried, column.Number), append(carried, order); kind.Wide() {
			carried = append(carried, token.Page{ID: v.Keys.ValueID(s.Table.Number, column.Number), Wide: true})
		}
	}
	// S1 sees the order of the work, which must not be that of the columns.
	listed := slices.DeleteFunc(slices.Clone(s.Table.Columns), func(c schema.Column) bool {
		return !listable(c) || !slices.Contains(l.segment.Carried, c.Number)
	})
	listed = listed[:min(len(listed), maxListed)]
	slices.SortFunc(listed, func(a, b schema.Column) int {
		return byID(v.Keys.ColumnID(s.Table.Number, a.Number), v.Keys.ColumnID(s.Table.Number, b.Number))
	})
	slices.SortFunc(carried, func(a, b token.Page) int { return byID(a.ID, b.ID) })
	var sorting sync.WaitGroup // of one column, while the next is read
	for i, column := range listed {
		cells, err := l.plain(ctx, token.Page{ID: v.Keys.ColumnID(s.Table.Number, column.Number)})
		if sorting.Wait(); err != nil {
			return err
		}
		l.read[cells.ID] = cells
		sorting.Go(func() { l.sort(&listed[i], cells) })
	}
	if sorting.Wait(); len(listed) == 0 {
		return nil
	}
	return l.store(ctx, carried)
}

func byID(a, b token.ID) int { return bytes.Compare(a[:], b[:]) }

// plain returns one page of the whole segment, unmasked.
func (l *lister) plain(ctx context.Context, name token.Page) (page.Page, error) {
	if whole, ok := l.read[name.ID]; ok {
		delete(l.read, name.ID)
		return whole, nil
	}
	request := enginewire.PageRange{Table: l.ID, Page: name.ID, Runs: l.segment.Runs}
	var stored enginewire.PageRange
	if err := l.Do(ctx, engineclient.Call{Kind: enginewire.KindReadPages, Request: &request, Reply: &stored}); err != nil {
		return page.Page{}, err
	}
	whole, start := page.New(name, l.lanes), 0
	var masks page.Page
	for i, run := range l.Runs {
		if masks = page.Masks(masks.Data, l.proxy.Mask, name, run); i >= len(stored.Data) || len(stored.Data[i]) != masks.Size() {
			return whole, seal.ErrAltered
		}
		masks.Unmask(stored.Data[i])
		whole.Insert(start, masks)
		start += run.Rows
	}
	return whole, nil
}

// sort adds a column's two lists.
func (l *lister) sort(column *schema.Column, cells page.Page) {
	type entry struct {
		cell int64
		lane int32
	}
	finite, dead := cell.Of(column).Finite(), l.Dead
	var special []int32
	values := make([]entry, 0, l.Rows)
	for lane := range l.lanes {
		switch c := cells.Cell(lane); {
		case len(dead) > 0 && dead[0] == lane:
			dead = dead[1:]
		case cells.Has(lane, page.Null) || c < finite.Min || c > finite.Max:
			special = append(special, int32(lane))
		default:
			values = append(values, entry{c, int32(lane)})
		}
	}
	// Only the two ends need sorting. A sample finds cuts well inside them.
	ascending := func(a, b entry) int { return cmp.Compare(a.cell, b.cell) }
	var sample []entry
	for i := 0; i < len(values); i += 32 {
		sample = append(sample, values[i])
	}
	slices.SortFunc(sample, ascending)
	if cut := (l.segment.Length/32 + 16) * 5 / 4; 2*cut < len(sample) {
		var low, high []entry
		for _, e := range values {
			if e.cell <= sample[cut].cell {
				low = append(low, e)
			} else if e.cell >= sample[len(sample)-cut].cell {
				high = append(high, e)
			}
		}
		if min(len(low), len(high)) > l.segment.Length {
			values = append(low, high...)
		}
	}
	slices.SortFunc(values, ascending)

	for _, descending := range []bool{false, true} {
		list, lanes := List{Column: column.Number, Descending: descending}, slices.Clone(special)
		for i := 0; len(lanes) <= l.segment.Length; i++ {
			lanes = append(lanes, values[i].lane)
		}
		for level := range list.Beyond {
			if i := l.segment.depth(level+1) - len(special); i >= 0 {
				list.Beyond[level] = Bound{values[i].cell, true}
			}
		}
		l.segment.Lists, l.entries = append(l.segment.Lists, list), append(l.entries, lanes[:l.segment.Length])
		slices.Reverse(values)
	}
}

// store writes every page of every block, and then the header.
func (l *lister) store(ctx context.Context, carried []token.Page) error {
	for list := range l.entries {
		blocks := l.blocksOf(&l.segment, list)
		l.blocks = append(l.blocks, blocks[:]...)
	}
	for _, name := range carried {
		whole, err := l.plain(ctx, name)
		if err == nil {
			err = l.put(ctx, name, func(block page.Page, lanes []int32) { block.HideRows(whole, lanes) })
		}
		if err != nil {
			return err
		}
	}
	levels := make([]uint8, l.lanes)
	for list, entries := range l.entries {
		for lane := range levels {
			levels[lane] = token.Levels
		}
		for level := range token.Levels {
			for _, lane := range entries[l.segment.depth(level):l.segment.depth(level+1)] {
				levels[lane] = uint8(level)
			}
		}
		err := l.put(ctx, l.levelPage(l.Table, l.segment.Lists[list]), func(block page.Page, lanes []int32) {
			block.HideNumbers(func(i int) uint64 { return uint64(levels[lanes[i]]) })
		})
		if err != nil {
			return err
		}
	}
	err := l.put(ctx, l.lanePage(l.Table), func(block page.Page, lanes []int32) {
		block.HideNumbers(func(i int) uint64 { return uint64(lanes[i]) })
	})
	if err == nil {
		err = l.flush(ctx)
	}
	if err != nil {
		return err
	}
	request := enginewire.Segment{Header: enginewire.Header{
		Table: l.ID, Run: token.Run{ID: l.segment.ID}, Sealed: l.Keys.Seal(seal.SegmentHeader, l.segment.ID, &l.segment),
	}}
	for _, block := range l.blocks {
		request.Blocks = append(request.Blocks, block.ID)
	}
	return l.Do(ctx, engineclient.Call{Kind: enginewire.KindPutSegment, Request: &request})
}

// put stores one page of every block, which hide makes from its masks.
func (l *lister) put(ctx context.Context, name token.Page, hide func(block page.Page, lanes []int32)) error {
	request, sent := &enginewire.PageRange{Table: l.ID, Page: name.ID}, make(chan error)
	go func() { sent <- l.flush(ctx) }()
	for i, block := range l.blocks {
		masks := page.Masks(nil, l.proxy.Mask, name, block)
		hide(masks, l.entries[i/token.Levels][l.segment.depth(i%token.Levels):][:block.Rows])
		request.Runs, request.Data = append(request.Runs, block.ID), append(request.Data, masks.Data)
	}
	err := <-sent
	l.unsent = request
	return err
}

func (l *lister) flush(ctx context.Context) error {
	if l.unsent == nil {
		return nil
	}
	return l.Do(ctx, engineclient.Call{Kind: enginewire.KindPutPages, Request: l.unsent})
}
