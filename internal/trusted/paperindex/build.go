package paperindex

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"slices"

	"blindrank/internal/paper/ehl"
	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/trusted/cell"
	"blindrank/internal/trusted/papervault"
	"blindrank/internal/trusted/plan"
	"blindrank/internal/trusted/schema"
	"blindrank/internal/trusted/sidecar"
	"blindrank/internal/trusted/txn"
	"blindrank/internal/trusted/vault"
)

// Build builds those of a table's indexes that are missing or stale.
func Build(ctx context.Context, tx *txn.Tx, table uint32) error {
	return refresh(ctx, tx, table, func(schema.Index) bool { return false })
}

// Reindex builds indexes afresh: all of some tables', or else the one that the
// statement names.
func Reindex(ctx context.Context, tx *txn.Tx, tables []uint32) error {
	if len(tables) == 0 {
		named, table, err := tx.NamedIndex(ctx)
		if table == 0 {
			return err
		}
		return refresh(ctx, tx, table, func(index schema.Index) bool { return index.OID == named })
	}
	for _, table := range tables {
		if err := refresh(ctx, tx, table, func(schema.Index) bool { return true }); err != nil {
			return err
		}
	}
	return nil
}

// refresh builds those of a table's indexes that are missing, stale or forced.
func refresh(ctx context.Context, tx *txn.Tx, table uint32, forced func(schema.Index) bool) error {
	t, err := tx.LockTable(ctx, table, sidecar.AccessShare)
	if err != nil || !t.HasPaperIndex() {
		return err
	}
	snapshot := tx.Vault.Snapshot(t)
	if err := tx.Load(ctx, snapshot); err != nil {
		return err
	}
	for _, index := range t.Indexes {
		switch {
		case index.Paper == nil:
		case forced(index):
			_, err = build(ctx, tx, snapshot, index)
		default:
			_, err = Open(ctx, tx, snapshot, index)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// digest identifies the rows of a snapshot.
func digest(snapshot *vault.Snapshot) []byte {
	sum := sha256.Sum256(fmt.Append(nil, snapshot.Runs, snapshot.Dead))
	return sum[:]
}

// Open returns an index of just a snapshot's rows. An index never changes, so if
// the table has been written since, it is built again.
func Open(ctx context.Context, tx *txn.Tx, snapshot *vault.Snapshot, index schema.Index) (*papervault.Index, error) {
	stored, err := papervault.Open(ctx, tx.Vault, tx.Vault.Keys.RelationID(index.Paper.Number))
	if err != nil || stored != nil && bytes.Equal(stored.Metadata, digest(snapshot)) {
		return stored, err
	}
	return build(ctx, tx, snapshot, index)
}

var ehlKinds = map[string]ehl.Kind{"plus": ehl.Plus, "bits": ehl.Bits}

func build(ctx context.Context, tx *txn.Tx, snapshot *vault.Snapshot, index schema.Index) (*papervault.Index, error) {
	spec := &papervault.Spec{
		ID: tx.Vault.Keys.RelationID(index.Paper.Number), Table: snapshot.ID, ForJoins: index.Paper.Method == "secjoin",
		Metadata: digest(snapshot), OnProgress: tx.Progress("encrypted %d of %d list entries"),
		Options: sectopk.Options{KeyBits: index.Paper.KeyBits, EHL: ehlKinds[index.Paper.EHL]},
	}
	if err := readColumns(ctx, tx, snapshot, index, spec); err != nil {
		return nil, err
	}
	if err := tx.BeginStorage(ctx); err != nil {
		return nil, err
	}
	if err := tx.Vault.DropIndex(ctx, spec.ID); err != nil {
		return nil, err
	}
	if err := papervault.Build(ctx, tx.Vault, spec); err != nil {
		return nil, err
	}
	return papervault.Open(ctx, tx.Vault, spec.ID)
}

// readColumns gives spec the rows' handles, and their values in the index's columns.
func readColumns(ctx context.Context, tx *txn.Tx, snapshot *vault.Snapshot, index schema.Index, spec *papervault.Spec) error {
	source := plan.NewSource(snapshot, tx.Vault.Keys) // a statement's own numbers its columns within a join
	var columns []*plan.Column
	var values []func(schema.Row) (int64, bool)
	for _, number := range slices.Compact(slices.Sorted(slices.Values(index.Columns))) {
		column := source.Columns()[source.Table.Index(number)]
		if kind := column.Cells.Kind; !kind.Ordered() && (kind != cell.Hashed || !spec.ForJoins) {
			return sqlerr.Unsupported("List numbers, dates or times, or for secjoin also text or uuid keys.",
				"an index USING %s cannot hold column %q of type %s", index.Paper.Method, column.Name, column.TypeName)
		}
		columns = append(columns, column)
		values = append(values, column.IndexValues())
		spec.Columns = append(spec.Columns, sectopk.Attribute{ID: column.ID()})
	}
	tx.Notice(fmt.Sprintf("encrypting index %q: %d rows, under a %d-bit key", index.Name, source.Rows, index.Paper.KeyBits))
	return tx.Vault.ReadAll(ctx, snapshot, func(row vault.Row) error {
		spec.Handles = append(spec.Handles, row.Handle)
		for i, column := range columns {
			a := &spec.Columns[i]
			value, present := values[i](row.Values)
			a.Values = append(a.Values, value)
			a.Nulls = append(a.Nulls, !present)
			if spec.ForJoins {
				a.Keys = append(a.Keys, column.JoinKey(row.Values))
			}
		}
		return nil
	})
}
