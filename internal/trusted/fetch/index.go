package fetch

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"blindrank/internal/trusted/btree"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/vault"
)

// An indexRead is a read of one index, under way.
type indexRead struct {
	*Read
	*plan.IndexRead
	source *plan.Source
	reader *btree.Reader
	loose  *vault.Snapshot
}

func (r *Read) openIndex(access *plan.Access) *indexRead {
	source, x := access.Sources[0], access.Index
	return &indexRead{
		Read: r, IndexRead: x, source: source,
		reader: btree.NewReader(r.tx.Vault, r.tx.Conn, source.Snapshot, x.Tree), loose: btree.Loose(source.Snapshot, x.Tree),
	}
}

// byIndex returns an access's rows, unless its index turns out to be no way to get them.
func (r *Read) byIndex(ctx context.Context, access *plan.Access) (rows vault.Stream, served bool, err error) {
	x := r.openIndex(access)
	if x.Limited {
		rows, err = x.first(ctx, access)
	} else {
		rows, err = x.all(ctx, access.Ordered)
	}
	r.spend(x.reader.Cost)
	if errors.Is(err, btree.ErrTooMany) {
		x.Chosen = false
		x.Reason = fmt.Sprintf("too many rows of index %q tie, or fail the rest of the filter", x.Tree.Name)
		return vault.Stream{}, false, nil
	}
	return rows, err == nil, err
}

// all returns the rows in the query's ranges, and the loose ones.
func (x *indexRead) all(ctx context.Context, byPriority bool) (vault.Stream, error) {
	entries, err := x.reader.All(ctx, x.Ranges)
	if err != nil {
		return vault.Stream{}, err
	}
	count := plan.Padded(int64(len(entries)))
	if len(entries) > maxHeld {
		return x.stream(ctx, x.source, lanesOf(entries), count).Then(x.tx.Vault.Stream(ctx, x.loose)), nil
	}
	found, loose, err := x.rows(ctx, entries, count)
	if err != nil {
		return vault.Stream{}, err
	}
	return x.arrange(ctx, entries, found, loose, byPriority)
}

// first returns rows that include the first that pass the statement's filter.
func (x *indexRead) first(ctx context.Context, access *plan.Access) (vault.Stream, error) {
	mostTied := maxHeld
	x.reader.Most = maxEntries
	if ranksOnServers(access) { // which heavy ties do not slow
		mostTied, x.reader.Most = fewRows, fewEntries
	}
	wanted := x.Rows + int64(x.Skipped)
	for k := plan.Padded(wanted); ; k *= 4 {
		if k > maxHeld || x.Residual != "" && k > smallK {
			return vault.Stream{}, btree.ErrTooMany
		}
		entries, complete, err := x.reader.First(ctx, x.Query, k, x.Unsettled)
		if err != nil {
			return vault.Stream{}, err
		}
		if len(entries) > k+mostTied {
			return vault.Stream{}, btree.ErrTooMany
		}
		found, loose, err := x.rows(ctx, entries, max(k, plan.Padded(int64(len(entries)))))
		if err != nil {
			return vault.Stream{}, err
		}
		passing, err := x.passing(found)
		if err != nil {
			return vault.Stream{}, err
		}
		if complete || passing >= wanted {
			x.spare[access] = int64(x.Skipped) + max(0, passing-wanted)
			if complete {
				x.spare[access] = int64(x.source.Rows)
			}
			return x.arrange(ctx, entries, found, loose, !x.Unordered)
		}
		x.Retries++
	}
}

// passing has the sidecar count the rows that pass the rest of the filter.
func (x *indexRead) passing(rows []vault.Row) (int64, error) {
	if x.Residual == "" {
		return int64(len(rows)), nil
	}
	if !spool.Fits(x.source.Table, len(rows)) {
		return 0, btree.ErrTooMany
	}
	array, err := spool.Array(x.source.Table, vault.Held(rows))
	if err != nil {
		return 0, err
	}
	params := slices.Concat(x.Bound.Params, []query.Param{array})
	_, counts, err := x.Bound.Evaluate(fmt.Sprintf("SELECT pg_catalog.count(*) FROM pg_catalog.unnest($%d) WHERE %s", len(params), x.Residual), params)
	if err != nil {
		return 0, err
	}
	return schema.Integer(counts[0]), nil
}

func lanesOf(entries []btree.Entry) (lanes []int) {
	for _, e := range entries {
		lanes = append(lanes, e.Lane)
	}
	return lanes
}

// rows fetches those of some entries, and all the loose ones, in one round trip.
func (x *indexRead) rows(ctx context.Context, entries []btree.Entry, count int) (found, loose []vault.Row, err error) {
	picks := []vault.Pick{{Snapshot: x.loose, Count: x.loose.Rows}}
	for n := range x.loose.Rows {
		picks[0].Lanes = append(picks[0].Lanes, x.loose.LiveLane(n))
	}
	if x.loose.Rows < x.source.Rows {
		picks = append(picks, vault.Pick{Snapshot: x.source.Snapshot, Lanes: lanesOf(entries), Count: count})
	}
	rows, err := x.fetch(ctx, picks...)
	if err != nil {
		return nil, nil, err
	}
	return slices.Concat(rows[1:]...), rows[0], nil
}

// arrange returns the rows in the order in which their ties are to fall: by priority, or
// else as the index has them. The loose ones then come first, as they are the same for every page.
func (x *indexRead) arrange(ctx context.Context, entries []btree.Entry, found, loose []vault.Row, byPriority bool) (vault.Stream, error) {
	rows := slices.Concat(loose, found)
	if !byPriority {
		return vault.Held(rows), nil
	}
	priorities, err := x.tx.Vault.Priorities(ctx, x.loose)
	if err != nil {
		return vault.Stream{}, err
	}
	type placed struct {
		btree.Entry
		row vault.Row
	}
	var all []placed
	for n, row := range loose {
		all = append(all, placed{btree.Entry{Lane: x.source.LaneOf(x.loose, x.loose.LiveLane(n)), Priority: uint32(priorities[n])}, row})
	}
	for i, row := range found {
		all = append(all, placed{entries[i], row})
	}
	slices.SortFunc(all, func(a, b placed) int { return btree.ByPriority(a.Entry, b.Entry) })
	for i := range all {
		rows[i] = all[i].row
	}
	return vault.Held(rows), nil
}
