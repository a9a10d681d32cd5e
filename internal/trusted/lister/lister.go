// Package lister builds a table's sorted lists, from the pages that storage has of its runs.
package lister

import (
	"bytes"
	"context"
	"slices"
	"strings"
	"sync"

	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/seal"
	"blindrank/internal/trusted/vault"
)

const (
	// A list has a sixteenth of its segment's rows, and a list of NULLs a quarter of that.
	listShare, nullListShare = 16, 64
	// Lists take space in proportion to listed times carried columns.
	maxListed, maxOrdered, maxHashed = 16, 32, 8
)

// Relist drops a table's stale sorted lists and, if it had any or at least that many rows
// have none, makes lists for those rows, in the open transaction. It holds one segment's
// listed columns in memory: up to 140 MB.
func Relist(ctx context.Context, v *vault.Vault, s *vault.Snapshot, atLeast int) error {
	stale, groups := s.Relisting(atLeast)
	if err := v.Retire(ctx, s.ID, stale); err != nil {
		return err
	}
	for _, group := range groups {
		if err := build(ctx, v, group); err != nil {
			return err
		}
	}
	return nil
}

// A lister builds one segment.
type lister struct {
	*vault.Vault
	*vault.Snapshot
	lanes   int
	segment vault.Segment
	places  page.Page              // of every lane
	entries [][]int32              // each list's lanes, in order
	blocks  []token.Run            // by list, and then by level
	read    map[token.ID]page.Page // the listed columns, between sorting and storing
	unsent  *enginewire.PageRange  // is sent while the next is made
	spare   [][]byte               // the memory of the blocks' pages that were sent last
	room    sortingRoom
}

// build makes and stores one segment, of all a snapshot's runs.
func build(ctx context.Context, v *vault.Vault, s *vault.Snapshot) error {
	l := &lister{Vault: v, Snapshot: s, lanes: s.Rows + len(s.Dead), read: map[token.ID]page.Page{}}
	l.segment = vault.Segment{ID: token.RandomID(), Rows: s.Rows}
	for _, run := range s.Runs {
		l.segment.Runs = append(l.segment.Runs, run.ID)
	}
	carried, listed := l.chooseColumns()
	if len(listed) == 0 {
		return nil
	}
	if err := l.readPlaces(ctx); err != nil {
		return err
	}
	var sorting sync.WaitGroup // of one column, while the next is read
	for _, column := range listed {
		cells, err := l.plain(ctx, token.Page{ID: v.Keys.ColumnID(s.Table.Number, s.Table.Layouts.Salted(column.Number))})
		sorting.Wait()
		if err != nil {
			return err
		}
		l.read[cells.ID] = cells
		sorting.Go(func() { l.sort(&column, cells) })
	}
	sorting.Wait()
	return l.store(ctx, carried)
}

// chooseColumns notes the columns that entries carry, which are the table's first.
// It returns their pages, and those of them that get lists.
func (l *lister) chooseColumns() (carried []token.Page, listed []schema.Column) {
	idOf := func(c schema.Column) token.ID {
		return l.Keys.ColumnID(l.Table.Number, l.Table.Layouts.Salted(c.Number))
	}
	var ordered, hashed int
	for _, column := range l.Table.Columns {
		kind := cell.Of(&column).Kind
		switch {
		case kind == cell.Hashed && hashed < maxHashed:
			hashed++
		case kind.Ordered() && ordered < maxOrdered:
			ordered++
		default:
			continue
		}
		l.segment.Carried = append(l.segment.Carried, column.Number)
		carried = append(carried, token.Page{ID: idOf(column)})
		if kind.Wide() {
			carried = append(carried, token.Page{ID: l.Keys.ValueID(l.Table.Number, l.Table.Layouts.Salted(column.Number)), Wide: true})
		}
		if vault.Listable(column) && len(listed) < maxListed {
			listed = append(listed, column)
		}
	}
	// S1 sees the order of the work, which must not be that of the columns.
	slices.SortFunc(listed, func(a, b schema.Column) int { return strings.Compare(idOf(a).String(), idOf(b).String()) })
	slices.SortFunc(carried, func(a, b token.Page) int { return bytes.Compare(a.ID[:], b.ID[:]) })
	return carried, listed
}

// plain returns one page of the whole segment, unmasked.
func (l *lister) plain(ctx context.Context, name token.Page) (page.Page, error) {
	if whole, ok := l.read[name.ID]; ok {
		delete(l.read, name.ID)
		return whole, nil
	}
	stored := func(run token.Run) bool { return name != token.Places || run.Placed }
	request := enginewire.PageRange{Table: l.ID, Page: name.ID}
	for _, run := range l.Runs {
		if stored(run) {
			request.Runs = append(request.Runs, run.ID)
		}
	}
	var reply enginewire.PageRange
	if err := l.Do(ctx, engineclient.Call{Kind: enginewire.KindReadPages, Request: &request, Reply: &reply}); err != nil {
		return page.Page{}, err
	}
	whole, start := page.New(name, l.lanes), 0
	var masks page.Page
	for _, run := range l.Runs {
		masks = l.Masks(masks.Data, name, run)
		if stored(run) {
			if len(reply.Data) == 0 || len(reply.Data[0]) != masks.Size() {
				return whole, seal.ErrAltered
			}
			masks.Unmask(reply.Data[0])
			reply.Data = reply.Data[1:]
		}
		whole.Insert(start, masks)
		start += run.Rows
	}
	return whole, nil
}

// readPlaces gives each row's priority its lane, as its entries will have them.
func (l *lister) readPlaces(ctx context.Context) error {
	priorities, err := l.plain(ctx, token.Places)
	if err != nil {
		return err
	}
	l.places = page.New(token.Places, l.lanes)
	for lane := range l.lanes {
		l.places.Hide(lane, int64(lane)<<token.LaneShift|priorities.Cell(lane)&maxPriority)
	}
	return nil
}

// store writes every page of every block, and then the header.
func (l *lister) store(ctx context.Context, carried []token.Page) error {
	for list := range l.entries {
		blocks := l.Blocks(&l.segment, list)
		l.blocks = append(l.blocks, blocks[:]...)
	}
	l.spare = make([][]byte, len(l.blocks))
	l.read[token.Places.ID] = l.places
	for _, name := range append(carried, token.Places) {
		whole, err := l.plain(ctx, name)
		if err != nil {
			return err
		}
		if err := l.put(ctx, whole); err != nil {
			return err
		}
	}
	if err := l.flush(ctx); err != nil {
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

// put makes every block's part of a page of the segment, while it sends the page before.
// The caller flushes the last.
func (l *lister) put(ctx context.Context, whole page.Page) error {
	request := &enginewire.PageRange{Table: l.ID, Page: whole.ID}
	sent := make(chan error)
	go func() { sent <- l.flush(ctx) }()
	for i, block := range l.blocks {
		masks := l.Masks(l.spare[i], whole.Page, block)
		list, level := i/vault.Levels, i%vault.Levels
		masks.HideRows(whole, l.entries[list][l.segment.Lists[list].Depth(level):][:block.Rows])
		request.Runs = append(request.Runs, block.ID)
		request.Data = append(request.Data, masks.Data)
	}
	err := <-sent
	if l.unsent != nil {
		l.spare = l.unsent.Data
	}
	l.unsent = request
	return err
}

func (l *lister) flush(ctx context.Context) error {
	if l.unsent == nil {
		return nil
	}
	return l.Do(ctx, engineclient.Call{Kind: enginewire.KindPutPages, Request: l.unsent})
}
