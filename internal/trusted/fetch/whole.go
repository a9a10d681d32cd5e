package fetch

import (
	"context"
	"errors"
	"slices"

	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/token"
	"blindrank/internal/trusted/history"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

var errRewritten = errors.New("its definition has changed since the transaction's snapshot")

// findFormer makes the tables that have been stored afresh since the transaction's
// snapshot be read whole, and reports whether there are any.
func (r *Read) findFormer() bool {
	r.former = map[*schema.Table]*txn.Former{}
	for _, access := range r.Accesses {
		for _, source := range access.Sources {
			if former := r.tx.Former(source.Table); former != nil {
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
		return rows.Each(visit)
	}}, nil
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
