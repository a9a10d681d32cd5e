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
	references := foreign.NewReferences(t, copies)
	var claims txn.Claims
	added := 0
	add := func(row schema.Row) error {
		added++
		references.Add(row)
		claims.Add(t, row)
		return writer.Add(ctx, row)
	}
	_, err = splice.Read(ctx, w.tx, read, func(spliced *splice.Statement) (string, error) {
		return "", shadow.Append(ctx, w.tx, t, func() (err error) {
			tag, err = run(spliced)
			return err
		}, add)
	})
	if err != nil {
		return nil, "", shadow.DescribeDuplicate(ctx, w.tx, t, err)
	}

	if err := w.tx.Claim(ctx, t, claims); err != nil {
		return nil, "", err
	}
	if err := writer.Flush(ctx); err != nil {
		return nil, "", shadow.DescribeDuplicate(ctx, w.tx, t, err)
	}
	w.tx.Wrote(t, added, 0)
	return read, tag, w.Keys.EnforceNew(ctx, references)
}
