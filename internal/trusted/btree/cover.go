package btree

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"sort"

	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/vault"
)

// Trees returns a table's B-trees.
//
// Each carries the table's primary key, if that is one short column. It is how most
// statements break ties, which can then be settled without fetching the rows that tie.
func Trees(t *schema.Table) (trees []*schema.Tree) {
	id, hasID := shortKey(t)
	for _, tree := range t.Trees {
		if hasID && !tree.Unique && !slices.ContainsFunc(tree.Keys, func(key schema.TreeKey) bool { return key.Column == id.Column }) {
			tree.Keys = append(slices.Clip(tree.Keys), id)
			tree.Uses = slices.Compact(slices.Sorted(slices.Values(append(slices.Clip(tree.Uses), id.Column))))
		}
		trees = append(trees, &tree)
	}
	return trees
}

// shortKey returns a table's primary key, if that is one column of a fixed size.
func shortKey(t *schema.Table) (key schema.TreeKey, ok bool) {
	for _, tree := range t.Trees {
		isPrimary := func(unique schema.UniqueKey) bool { return unique.Primary && unique.Name == tree.Name }
		if len(tree.Keys) == 1 && slices.ContainsFunc(t.UniqueKeys, isPrimary) {
			return tree.Keys[0], t.Columns[t.Index(tree.Keys[0].Column)].Size > 0
		}
	}
	return key, false
}

// digest covers all that decides a tree's entries and their order. It leaves out the
// index's name and OID, so a piece outlasts a rename and a restart.
func digest(t *schema.Table, tree *schema.Tree) token.ID {
	h := sha256.New()
	for _, key := range tree.Keys {
		_, _ = fmt.Fprintf(h, "%d %q %t %t,", key.Column, key.Collation, key.Descending, key.NullsFirst)
		if key.Column == 0 {
			_, _ = fmt.Fprintf(h, "%q %q,", key.SQL, key.TypeSQL)
		}
	}
	_, _ = fmt.Fprintf(h, "%d %q %q,", tree.Sorted, tree.Predicate, tree.Basis)
	if tree.Computed() {
		_, _ = fmt.Fprint(h, tree.Uses, t.List(tree.Uses, "%s"))
	}
	return token.ID(h.Sum(nil))
}

// A piece is a stored piece, as one snapshot sees it.
type piece struct {
	*vault.Piece
	firstPage int   // with the tree's pieces laid end to end
	starts    []int // of each of its runs, in its own lanes
	places    []int // of each of its runs, in the snapshot's lanes; −1 for one that it does not cover
}

// cover returns a tree's pieces, and which of them covers each run that is not loose.
func cover(s *vault.Snapshot, tree *schema.Tree) (pieces []*piece, covering map[token.ID]*piece) {
	places := map[token.ID]int{}
	for i, start := range (&token.Table{Runs: s.Runs}).Starts()[:len(s.Runs)] {
		places[s.Runs[i].ID] = start
	}
	id, pages := digest(s.Table, tree), 0
	covering = map[token.ID]*piece{}
	for _, stored := range s.Pieces {
		if stored.Tree != id {
			continue
		}
		p := &piece{Piece: stored, firstPage: pages, starts: (&token.Table{Runs: stored.Runs}).Starts()}
		for _, run := range stored.Runs {
			// A commit that was given up on can leave two pieces for one run.
			place, present := places[run.ID]
			if present && covering[run.ID] == nil {
				covering[run.ID] = p
			} else {
				place = -1
			}
			p.places = append(p.places, place)
		}
		pieces = append(pieces, p)
		pages += stored.Pages
	}
	return pieces, covering
}

// liveLane returns where one of the piece's lanes is in a snapshot, if its row is still there.
func (p *piece) liveLane(s *vault.Snapshot, own int) (lane int, live bool) {
	run := sort.SearchInts(p.starts[:len(p.Runs)], own+1) - 1
	lane = p.places[run] + own - p.starts[run]
	_, dead := slices.BinarySearch(s.Dead, lane)
	return lane, p.places[run] >= 0 && !dead
}

// Loose returns the runs of a snapshot that none of a tree's pieces covers.
func Loose(s *vault.Snapshot, tree *schema.Tree) *vault.Snapshot {
	_, covering := cover(s, tree)
	return s.Only(func(run token.Run) bool { return covering[run.ID] == nil })
}
