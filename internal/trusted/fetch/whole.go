package fetch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/colread"
	"blindrank/internal/trusted/demand"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/spool"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

var errRewritten = errors.New("its definition has changed since the transaction's snapshot")

// findFormer makes the tables that have been stored afresh, or given a column, since the
// transaction's snapshot be read whole, and reports whether there are any.
func (r *Read) findFormer() bool {
	r.former = map[*schema.Table]*txn.Former{}
	for _, access := range r.Accesses {
		for _, source := range access.Sources {
			former := r.tx.Former(source.Table)
			if former != nil || access.Lookups == nil && r.tx.LacksPages(source.Table) {
				r.former[source.Table] = former
				*access = plan.Access{Join: access.Join, Relations: access.Relations, TieBreaks: access.TieBreaks, Obstacle: errRewritten}
			}
		}
	}
	return len(r.former) > 0
}

// everything returns all the rows of a table.
func (r *Read) everything(ctx context.Context, source *plan.Source) (vault.Stream, error) {
	if r.Dry {
		return vault.Held(nil), nil
	}
	rows := r.tx.Vault.Stream(ctx, source.Snapshot)
	if former := r.former[source.Table]; former != nil {
		old, err := r.formerRows(ctx, source.Table, former)
		if err != nil {
			return vault.Stream{}, err
		}
		addedSince := func(row vault.Row) bool {
			return !slices.ContainsFunc(former.Copied, func(run token.Run) bool { return run.ID == row.Run })
		}
		rows = old.Then(rows.Where(addedSince))
	}
	return vault.Stream{Rows: rows.Rows, Each: func(visit vault.Visitor) error {
		fallbacks.Inc()
		r.Fetched += rows.Rows
		report, err := r.progress(source.Snapshot)
		if err != nil {
			return err
		}
		done := 0
		return rows.Each(func(row vault.Row) error {
			done++
			if report != nil && done%spool.MaxArrayRows == 0 {
				report(done)
			}
			return visit(row)
		})
	}}, nil
}

// sourceOf returns what one of the statement's relations reads.
func (r *Read) sourceOf(relation int) *plan.Source {
	for _, access := range r.Accesses {
		if n := slices.Index(access.Relations, relation); n >= 0 {
			return access.Sources[n]
		}
	}
	return nil
}

// HasChunks reports whether a relation's table has any columns that can be read alone.
func (r *Read) HasChunks(relation int) bool {
	_, chunked := colread.Bytes(r.sourceOf(relation).Snapshot, demand.Columns(r.Bound, relation))
	return chunked
}

// Columns returns some columns of those rows of a Whole part's table that pass q's filter.
// They have no handles. stated is the part of that filter that the statement alone decides, or nil.
func (r *Read) Columns(ctx context.Context, part Part, q colread.Query, stated *colread.Filter) vault.Stream {
	source := r.sourceOf(part.Relation)
	passing := func(rows vault.Stream) vault.Stream {
		return rows.Where(func(row vault.Row) bool { return q.Filter == nil || q.Filter.Passes(row.Values) })
	}
	if r.Dry || r.former[source.Table] != nil {
		return passing(part.Rows)
	}
	return vault.Stream{Rows: source.Rows, Each: func(visit vault.Visitor) (err error) {
		fallbacks.Inc()
		r.Fetched += source.Rows
		q.Progress, err = r.progress(source.Snapshot)
		if err != nil {
			return err
		}
		if stated != nil && worthPicking(source.Snapshot, q.Columns, stated.Columns) {
			rows, few, err := r.pick(ctx, source.Snapshot, stated, q.Progress)
			if err != nil {
				return err
			}
			if few {
				return passing(vault.Held(rows)).Each(visit)
			}
		}
		return colread.Each(ctx, r.tx.Vault, source.Snapshot, q, func(_ int, values schema.Row) error {
			return visit(vault.Row{Values: values})
		})
	}}
}

// worthPicking reports whether to read a filter's columns first, in the hope that few rows
// pass. It goes only by sizes that S1 knows.
func worthPicking(s *vault.Snapshot, wanted, tested []int) bool {
	const leastSaving = 2 << 20
	all, _ := colread.Bytes(s, wanted)
	first, _ := colread.Bytes(s, tested)
	return all-first >= max(3*first, leastSaving)
}

// pickedRows is how many rows the servers see fetched after a filter, however few have passed.
func pickedRows(s *vault.Snapshot) int {
	few := min(s.Rows/256, 512)
	few = max(few, s.Rows/1024)
	return plan.Padded(int64(min(few, maxHeld)))
}

// pick reads a filter's columns, and fetches the rows that pass if they are few.
func (r *Read) pick(ctx context.Context, s *vault.Snapshot, filter *colread.Filter, progress func(int)) (rows []vault.Row, few bool, err error) {
	pick := vault.Pick{Snapshot: s, Count: pickedRows(s)}
	q := colread.Query{Columns: filter.Columns, Filter: filter, Progress: progress}
	// It reads to the end, as stopping early would show where the rows lie.
	err = colread.Each(ctx, r.tx.Vault, s, q, func(lane int, _ schema.Row) error {
		if len(pick.Lanes) <= pick.Count {
			pick.Lanes = append(pick.Lanes, lane)
		}
		return nil
	})
	if err != nil || len(pick.Lanes) > pick.Count {
		return nil, false, err
	}
	fetched, err := r.fetch(ctx, pick)
	if err != nil {
		return nil, false, err
	}
	return fetched[0], true, nil
}

// progress returns a reporter of a table's rows read so far, or nil unless blindrank.progress is set.
func (r *Read) progress(s *vault.Snapshot) (func(rows int), error) {
	interval, err := r.tx.Inspection.ParseProgress()
	if interval == 0 {
		return nil, err
	}
	last := r.Planned
	return func(rows int) {
		if time.Since(last) >= interval {
			last = time.Now()
			r.tx.Notice(fmt.Sprintf("read %d of %d rows of table %q", rows, s.Rows, s.Table.Name))
		}
	}, nil
}

// wholeBytes returns about how many bytes it takes to read a relation's table whole.
func (r *Read) wholeBytes(relation int) int64 {
	s := r.sourceOf(relation).Snapshot
	if r.Bound.Relations[relation].Shadowed() { // it needs the rows' handles
		return int64(s.Rows) * colread.RowBytes(s.Table)
	}
	bytes, _ := colread.Bytes(s, demand.Columns(r.Bound, relation))
	return bytes
}

// WholeColumns words, for EXPLAIN, the columns that are needed of each table that is read whole.
func (r *Read) WholeColumns() string {
	var tables []string
	for _, access := range r.Accesses {
		if access.Obstacle == nil {
			continue
		}
		for n, relation := range access.Relations {
			t := access.Sources[n].Table
			var names []string
			for _, number := range demand.Columns(r.Bound, relation) {
				names = append(names, t.Columns[t.Index(number)].Name)
			}
			if text := fmt.Sprintf("%s (%s)", t.Name, strings.Join(names, ", ")); !slices.Contains(tables, text) {
				tables = append(tables, text)
			}
		}
	}
	return strings.Join(tables, ", ")
}

// formerRows returns the rows that a table had before a rewrite, with the columns that it has now.
func (r *Read) formerRows(ctx context.Context, t *schema.Table, former *txn.Former) (vault.Stream, error) {
	if former.Effect == history.Unreadable {
		return vault.Stream{}, sqlerr.New(sqlerr.SerializationFailure, "Run the transaction again.",
			"could not serialize access: a type in table %q has changed since the transaction's snapshot", t.Name)
	}
	snapshot := r.tx.Vault.Snapshot(former.Before)
	if err := r.tx.Load(ctx, snapshot); err != nil {
		return vault.Stream{}, err
	}
	return vault.Stream{Rows: snapshot.Rows, Each: func(visit vault.Visitor) error {
		return r.tx.Vault.ReadAll(ctx, snapshot, func(row vault.Row) error {
			return visit(vault.Row{Handle: row.Handle, Values: former.Convert(t, row.Values)})
		})
	}}, nil
}
