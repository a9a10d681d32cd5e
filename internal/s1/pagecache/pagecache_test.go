package pagecache_test

import (
	"bytes"
	"slices"
	"testing"

	"blindrank/internal/protocol/page"
	"blindrank/internal/protocol/token"
	"blindrank/internal/s1/pagecache"
)

// stored returns a page whose bytes depend on its run, less any unread rows.
func stored(name token.Page, run token.Run) page.Page {
	whole := page.New(name, run.Rows+run.Unread)
	for i := range whole.Data {
		whole.Data[i] = run.ID[0] + byte(i*7)
	}
	p := page.Page{Rows: run.Rows, Page: name}
	for _, e := range page.Extents(name, run) {
		p.Data = append(p.Data, whole.Data[e.From:][:e.Size]...)
	}
	return p
}

func TestOnlyWhatIsLackingIsRead(t *testing.T) {
	name := token.Page{ID: token.ID{9}, Wide: true}
	var read []byte
	pages := pagecache.New(1 << 20).Over(func(table *token.Table, name token.Page, visit func(int, page.Page)) error {
		for i, run := range table.Runs {
			read = append(read, run.ID[0])
			p := stored(name, run)
			visit(i, p)
			clear(p.Data) // as storage uses its buffer again
		}
		return nil
	})
	run := func(id byte, rows int) token.Run { return token.Run{ID: token.ID{id}, Rows: rows, Unread: 100 - rows} }
	for _, step := range []struct {
		runs []token.Run
		read []byte
	}{
		{[]token.Run{run(1, 100), run(2, 30)}, []byte{1, 2}},
		{[]token.Run{run(3, 100), run(1, 13), run(2, 100)}, []byte{3, 2}}, // a part of a page is not kept
		{[]token.Run{run(2, 100), run(3, 64)}, nil},
	} {
		read = nil
		right := 0
		err := pages(&token.Table{Runs: step.runs}, name, func(i int, p page.Page) {
			if bytes.Equal(p.Data, stored(name, step.runs[i]).Data) {
				right++
			}
		})
		if err != nil || right != len(step.runs) || !slices.Equal(read, step.read) {
			t.Errorf("of %v, %d were right and %v were read: %v", step.runs, right, read, err)
		}
	}
}
