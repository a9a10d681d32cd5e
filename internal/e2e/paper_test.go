package e2e

import (
	"context"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"

	"blindrank/internal/paper/sectopk"
	"blindrank/internal/platform/sqlerr"
	"blindrank/internal/protocol/enginewire"
	"blindrank/internal/protocol/token"
	"blindrank/internal/tools/sample"
	"blindrank/internal/tools/stack"
	"blindrank/internal/trusted/engineclient"
	"blindrank/internal/trusted/papervault"
	"blindrank/internal/trusted/vault"
)

// A paperRig drives the real daemons through a vault, below SQL.
type paperRig struct {
	*vault.Vault
	storage *pgx.Conn
}

func TestPaperBelowSQL(t *testing.T) {
	running := must(stack.Start(ctx, stack.Config{Dir: filepath.Join(t.TempDir(), "data"), Bin: binDir, Log: io.Discard}))(t)
	defer running.Stop()
	r := paperRig{must(running.Vault())(t), must(pgx.Connect(ctx, running.StorageURL()))(t)}
	defer r.Close()
	defer func() { _ = r.storage.Close(ctx) }()

	t.Run("lifecycle", r.lifecycle)
	t.Run("cancel", r.cancel)
	t.Run("example", r.example)
	t.Run("3072 bits", r.longKey)
	t.Run("heart", r.real("heart", "chol", "thalach", "trestbps"))
	t.Run("diabetes", r.real("diabetes", "num_lab_procedures", "num_medications", "time_in_hospital"))
}

var insecureIndex = sectopk.Options{InsecureKeyBits: 256}

// patients is the paper's example: Bob, Celvin, David, Emma and Flora.
func (r paperRig) patients(t *testing.T, options sectopk.Options) *sample.Table {
	table := must(sample.Store(ctx, r.Vault, []int64{196, 201, 248, 267, 223}, []int64{166, 160, 142, 112, 127}))(t)
	table.Spec.Options = options
	return table
}

func (r paperRig) blocks(t *testing.T) (count int) {
	check(t, r.storage.QueryRow(ctx, `SELECT count(*) FROM blindrank.index_blocks`).Scan(&count))
	return count
}

func topTwo(t *testing.T, table *sample.Table, index *papervault.Index, method sectopk.Method) {
	t.Helper()
	q := table.Sum(method, 2, 2)
	q.P = 1
	var depths []int64
	rows, cost, err := table.Top(ctx, index, q, func(p enginewire.Progress) { depths = append(depths, p.Done) })
	check(t, err)
	if !slices.Equal(rows, []int{2, 3}) || cost.Depth != 4 || !slices.Equal(depths, []int64{1, 2, 3}) || cost.ANDs*cost.Rounds*cost.Bytes == 0 {
		t.Errorf("%v: rows %v, not David and Emma at depth 4: cost %+v after depths %v", method, rows, cost, depths)
	}
}

// TestSecTopKFromSQL runs the same example at 2048 bits.
func (r paperRig) example(t *testing.T) {
	table := r.patients(t, insecureIndex)
	index := must(table.Reindex(ctx))(t)
	for _, method := range []sectopk.Method{sectopk.Full, sectopk.Elim, sectopk.Batch} {
		topTwo(t, table, index, method)
	}
}

func (r paperRig) longKey(t *testing.T) {
	table := r.patients(t, sectopk.Options{KeyBits: 3072})
	topTwo(t, table, must(table.Reindex(ctx))(t), sectopk.Batch)
}

func (r paperRig) real(name string, columns ...string) func(*testing.T) {
	return func(t *testing.T) {
		table := must(sample.Store(ctx, r.Vault, must(sample.ReadCSV(filepath.Join(dataDir(t), name+".csv.gz"), columns...))(t)...))(t)
		index := must(table.Reindex(ctx))(t)
		_, cost, err := table.Top(ctx, index, table.Sum(sectopk.Batch, 5, 3), nil)
		check(t, err)
		if cost.Depth < 5 || cost.Depth > int64(index.Rows()) {
			t.Errorf("halted at depth %d of %d", cost.Depth, index.Rows())
		}
	}
}

func (r paperRig) lifecycle(t *testing.T) {
	table := r.patients(t, insecureIndex)
	spec := &table.Spec
	gone := func(when string) {
		t.Helper()
		if index := must(papervault.Open(ctx, r.Vault, spec.ID))(t); index != nil || r.blocks(t) != 0 {
			t.Errorf("%s, the index or its blocks are there", when)
		}
	}
	if err := papervault.Build(ctx, r.Vault, spec); !sqlerr.Is(err, sqlerr.NoActiveTransaction) {
		t.Errorf("outside a transaction: %v", err)
	}
	check(t, r.Begin(ctx, enginewire.Begin))
	check(t, papervault.Build(ctx, r.Vault, spec))
	topTwo(t, table, must(papervault.Open(ctx, r.Vault, spec.ID))(t), sectopk.Batch)
	r.Rollback(ctx)
	gone("after a rollback")

	var last enginewire.Progress
	spec.Metadata, spec.OnProgress = []byte("covered runs"), func(p enginewire.Progress) { last = p }
	old := must(table.Reindex(ctx))(t)
	var inClear bool
	check(t, r.storage.QueryRow(ctx, `SELECT position($1 IN sealed) > 0 FROM blindrank.indexes`, spec.Metadata).Scan(&inClear))
	if string(old.Metadata) != "covered runs" || inClear || last != (enginewire.Progress{Done: 20, Total: 20}) {
		t.Errorf("metadata %q, in the clear: %v; progress %+v", old.Metadata, inClear, last)
	}
	blocks, index := r.blocks(t), must(table.Reindex(ctx))(t)
	if _, _, err := table.Top(ctx, old, table.Sum(sectopk.Batch, 2, 2), nil); !sqlerr.Is(err, "40001") || r.blocks(t) != blocks {
		t.Errorf("the lists that a rebuild replaced are still there: %v", err)
	}
	for _, k := range []int{0, 5, 1 << 40} {
		q := table.Sum(sectopk.Batch, k, 2)
		q.Terms[0].Weight = -3
		_, _, err := table.Top(ctx, index, q, nil)
		check(t, err)
	}
	for range 2 {
		check(t, r.DropIndex(ctx, spec.ID))
		gone("after a drop")
	}
	must(table.Reindex(ctx))(t)
	check(t, r.Do(ctx, engineclient.Call{Kind: enginewire.KindDropTable, Request: &spec.Table}))
	gone("after the table's drop")

	empty := must(sample.Store(ctx, r.Vault, nil))(t)
	empty.Spec.Options = insecureIndex
	_, _, err := empty.Top(ctx, must(empty.Reindex(ctx))(t), empty.Sum(sectopk.Full, 3, 1), nil)
	check(t, err)
}

// The query would run for hours, so this ends only if both servers stop.
func (r paperRig) cancel(t *testing.T) {
	var up, down []int64
	for i := range int64(2000) {
		up, down = append(up, i), append(down, -i)
	}
	table := must(sample.Store(ctx, r.Vault, up, down))(t)
	table.Spec.Options = insecureIndex
	index := must(table.Reindex(ctx))(t)

	check(t, r.Begin(ctx, enginewire.Begin))
	r.Savepoint()
	stopped, stop := context.WithCancel(ctx)
	if _, _, err := table.Top(stopped, index, table.Sum(sectopk.Full, 5, 2), func(enginewire.Progress) { stop() }); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled query: %v", err)
	}
	stop()
	r.RollbackTo(ctx, 1)

	stopped, stop = context.WithCancel(ctx)
	defer stop()
	other := table.Spec
	other.ID, other.OnProgress = token.RandomID(), func(enginewire.Progress) { stop() }
	if err := papervault.Build(stopped, r.Vault, &other); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled build: %v", err)
	}
	r.RollbackTo(ctx, 1)

	_, _, err := table.Top(ctx, index, table.Sum(sectopk.Batch, 5, 2), nil)
	check(t, err)
	check(t, r.Commit(ctx))
}
