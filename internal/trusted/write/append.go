package write

import (
	"context"

	"blindrank/internal/trusted/fetch"
	"blindrank/internal/trusted/foreign"
	"blindrank/internal/trusted/query"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/shadow"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/splice"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// append runs a plain INSERT or a COPY, which meets no stored rows and so never
// starts again. Its rows pass through the sidecar, and wait to be shuffled.
func (w *Writer) append(ctx context.Context, b *query.Bound, t *schema.Table, run splice.Runner) (read *fetch.Read, tag string, err error) {
	copies := b.Tree.GetCopyStmt() != nil
	if copies { // binding it has locked nothing
		if t, err = w.tx.LockTable(ctx, t.OID, sidecar.RowExclusive); err != nil {
			return nil, "", err
		}
	}
	if read, err = fetch.Plan(ctx, w.tx, b); err != nil {
		return nil, "", err
	}

	writer := w.tx.Vault.Writer(t)
	defer writer.Abandon()
	events := foreign.NewEvents(&w.tx.Scratch, t)
	events.Bulk = copies
	var claims txn.Claims
	added := 0
	add := func(row vault.Row) error {
		added++
		claims.Add(t, row)
		if err := events.Add(shadow.Edit{New: &row}, false); err != nil {
			return err
		}
		return writer.Insert(ctx, row)
	}
	_, err = splice.Read(ctx, w.tx, read, func(spliced *splice.Statement) (string, error) {
		return "", shadow.Append(ctx, w.tx, t, func() (err error) {
			tag, err = run(spliced)
			return err
		}, add)
	})
	if err != nil {
		return nil, "", err
	}

	if err := w.tx.Claim(ctx, t, claims); err != nil {
		return nil, "", err
	}
	if err := writer.Queue(ctx); err != nil {
		return nil, "", err
	}
	w.tx.Wrote(t, added, 0)
	return read, tag, w.Keys.EnforceNew(ctx, events)
}
